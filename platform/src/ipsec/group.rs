//! The packets at the front of a burst whose results go to the same place.

use odp_api::ipsec::{IpsecDirection, IpsecSaId, IpsecSas};
use odp_api::{Burst, Class, Reason};

use super::locate;
use super::sa::Sa;
use super::sa_queue::Operation;
use super::table::Reading;
use super::work::{BURST, Work};
use crate::event::Packet;
use crate::queue::Queue;

/// At least one packet. None of their SAs sends its last status event while this lives.
pub struct Group {
    /// Each packet's.
    sas: Burst<IpsecSaId, BURST>,
    /// One for each run of one SA.
    operations: Burst<Operation, BURST>,
}

/// Why a packet starts no group.
#[derive(Clone, Copy, PartialEq)]
pub enum Miss {
    NoSa,
    NoQueue,
}

impl From<Miss> for Reason {
    fn from(miss: Miss) -> Self {
        match miss {
            Miss::NoSa => Self::Destroyed,
            Miss::NoQueue => Self::WrongMode,
        }
    }
}

impl Group {
    /// There are packets, and the first has the place `first` in `sas`.
    pub fn gather(
        reading: &Reading,
        packets: &mut [Packet],
        direction: IpsecDirection,
        (sas, first): (IpsecSas, usize),
    ) -> Result<Self, Miss> {
        let mut group = Self { sas: Burst::new(), operations: Burst::new() };
        for (index, packet) in packets.iter_mut().take(BURST).enumerate() {
            let found = match sas {
                IpsecSas::Lookup if direction == IpsecDirection::Inbound => {
                    look_up(reading, packet)
                }
                _ => {
                    sas.of(first + index).and_then(|id| Some((id, reading.enabled(id, direction)?)))
                }
            };
            match group.add(found) {
                Ok(true) => {}
                Err(miss) if index == 0 => return Err(miss),
                _ => break,
            }
        }
        Ok(group)
    }

    /// Returns whether the SA's results go where the group's do.
    #[inline]
    fn add(&mut self, found: Option<(IpsecSaId, &Sa)>) -> Result<bool, Miss> {
        let (id, sa) = found.ok_or(Miss::NoSa)?;
        if self.sas.last() != Some(&id) {
            let operation = sa.queue.as_ref().ok_or(Miss::NoQueue)?.begin().ok_or(Miss::NoSa)?;
            let place = |one: &Operation| (one.queue(), one.class());
            if self.operations.first().is_some_and(|first| place(first) != place(&operation)) {
                return Ok(false);
            }
            self.operations.fill_from([operation]);
        }
        self.sas.fill_from([id]);
        Ok(true)
    }

    pub fn len(&self) -> usize {
        self.sas.len()
    }

    pub fn sas(&self) -> IpsecSas<'_> {
        IpsecSas::Each(&self.sas)
    }

    pub fn queue(&self) -> Queue {
        self.operations[0].queue()
    }

    pub fn class(&self) -> Option<Class> {
        self.operations[0].class()
    }

    /// Each packet's SA, with its operation.
    pub fn each(&self) -> impl Iterator<Item = (IpsecSaId, &Operation)> {
        let runs = self.sas.chunk_by(IpsecSaId::eq).zip(self.operations.iter());
        runs.flat_map(|(run, operation)| run.iter().map(move |&id| (id, operation)))
    }
}

#[inline]
fn look_up<'r>(reading: &'r Reading, packet: &mut Packet) -> Option<(IpsecSaId, &'r Sa)> {
    let mut work = Work::default();
    locate::headers(packet, false, &mut work).ok()?;
    locate::Finder::new(reading).look_up(packet, &work)
}
