//! ODP queues that stand for a NIC's queues: attaching them, and receiving and sending through them.

use std::ptr::NonNull;
use std::time::Duration;

use odp_api::{Batch, Burst, Reason};

use super::board::{BOARD, Level};
use super::receiver::Inlet;
use super::slot::{Port as Attachment, Slot, Tail};
use super::transmitter::Transmitter;
use super::{Queue, directory};
use crate::Event;
use crate::parts::Pass;
use crate::rte::{self, Word};

/// How long a stopping port may take none of its backlog before that is discarded.
pub const PATIENCE: Duration = Duration::from_millis(20);

impl Pass<'_, Tail> {
    /// Receives for a queue that is empty: straight into the caller's burst where it can, and else
    /// into the queue. Returns how many the burst got.
    #[inline]
    pub(super) fn receive(&mut self, into: &mut Batch<Event>) -> usize {
        let Attachment::Input(inlet) = self.port else { return 0 };
        // SAFETY: an attached port is started, and its receiver belongs to this gate alone.
        let receiver = unsafe { &mut *inlet.as_ref().bypass() };
        // SAFETY: as above, and the driver only adds packets.
        let mut receive =
            |into: &mut Batch<Event>| unsafe { receiver.receive(Event::as_mbufs(into)) };
        // With a small burst, a call to the driver for each event would be dear.
        if self.aggregators.is_none() && into.room() >= 8 && !self.queue().is_on_device() {
            return receive(into);
        } else if self.aggregators.is_none() || !self.collect_in_place(&mut receive) {
            let mut burst = Burst::<Event>::with_capacity(self.room());
            let count = receive(&mut burst);
            // SAFETY: the ring has a place for each packet, a port's aggregator takes packets, and
            // the burst forgets them.
            unsafe {
                match self.aggregators {
                    Some(_) => _ = self.collect(self.queue(), Event::words(&mut burst), true),
                    None if count != 0 => self.push(Event::words(&mut burst)),
                    None => {}
                }
                burst.disown(count);
            }
        }
        0
    }

    /// Sends what waits in an output queue's ring, and returns whether all has gone.
    ///
    /// Nobody enters such a queue's head, so the tail's gate covers both sides of the ring.
    fn flush(&mut self) -> bool {
        let Attachment::Output(transmitter) = self.port else { return self.len() == 0 };
        // SAFETY: an attached port is started, its output belongs to this gate alone, and the ring
        // holds only packets, which the driver takes over before the ring lets go of them.
        unsafe {
            loop {
                let front = self.ring.front();
                let (count, sent) = (front.len(), transmitter.as_ref().transmit(front));
                self.ring.skip(sent);
                if sent < count || self.len() == 0 {
                    return sent == count;
                }
            }
        }
    }
}

/// Sends an output queue's backlog, and keeps the board up with whether any remains.
pub(super) fn flush(tail: &mut Pass<'_, Tail>) -> bool {
    let (clear, index) = (tail.len() == 0 || tail.flush(), tail.queue().index());
    // For an output queue, `asleep` says that it is not among the backlogged.
    match (std::mem::replace(&mut tail.asleep, clear), clear) {
        (true, false) => BOARD.backlogged.insert(0, 0, index),
        (false, true) => BOARD.backlogged.remove(0, 0, index),
        _ => {}
    }
    clear
}

/// Gives every backlog another chance.
#[inline]
pub fn flush_backlogs() {
    let mut from = 0;
    while BOARD.backlogged.groups(0) != 0
        && let Some(index) = BOARD.backlogged.next(0, 0, from)
    {
        if let Some(mut tail) = Slot::at(index).tail.0.try_enter(1)
            && matches!(tail.port, Attachment::Output(_))
        {
            flush(&mut tail);
        }
        from = index + 1;
    }
}

/// Sends packets through an output queue, behind its backlog.
///
/// # Safety
/// The words are packets, of which the caller gives up as many as are taken.
#[inline]
pub(super) unsafe fn send(
    tail: &mut Pass<'_, Tail>,
    packets: &mut [Word],
) -> Result<usize, Reason> {
    let Attachment::Output(transmitter) = tail.port else { return Err(Reason::Stopped) };
    let clear = tail.asleep && tail.len() == 0 || flush(tail);
    // SAFETY: an attached port is started, and its output belongs to this gate alone.
    Ok(if clear { unsafe { transmitter.as_ref().transmit(packets) } } else { 0 })
}

impl Queue {
    /// Lets a receiver feed the queue.
    ///
    /// # Safety
    /// Until `detach` the port stays started, and nobody else uses the receiver.
    pub(crate) unsafe fn attach_input(self, inlet: &Inlet) -> Result<(), Reason> {
        let mut tail = self.tail()?;
        tail.port = Attachment::Input(NonNull::from(inlet));
        tail.list();
        Ok(())
    }

    /// Lets an output queue send.
    ///
    /// # Safety
    /// Until `detach` the port stays started, and nobody else uses the transmitter unless it is shared.
    pub(crate) unsafe fn attach_output(self, transmitter: &Transmitter) -> Result<(), Reason> {
        let mut tail = self.tail()?;
        debug_assert!(tail.level == Level::NONE);
        tail.port = Attachment::Output(NonNull::from(transmitter));
        flush(&mut tail);
        Ok(())
    }

    /// Cuts the queue off from its port. Returns how much of an output's backlog had to be discarded.
    pub(crate) fn detach(self) -> usize {
        let Ok(mut tail) = self.tail() else { return 0 };
        if !matches!(tail.port, Attachment::Output(_)) {
            tail.port = Attachment::None;
            tail.close_vectors(|_| true);
            return 0;
        }
        let (mut left, mut since) = (tail.len(), rte::now());
        while !flush(&mut tail) && rte::now() - since < PATIENCE {
            if tail.len() < left {
                (left, since) = (tail.len(), rte::now());
            }
        }
        tail.port = Attachment::None;
        drop(tail);
        directory::empty(self)
    }
}
