//! Changes to a packet's bytes and segments. Each gets all that it needs before it changes anything.

use std::ops::Range;

use odp_api::{Packet as _, Reason, Refused};

use super::{MAX_PACKET_LEN, Packet};
use crate::rte::{HEADROOM, MAX_SEGMENTS, Mbuf};

/// Beyond this many segments an appended packet is copied, so that many small ones make no long chain.
const MOST_JOINED: usize = 128;

#[inline]
pub fn span(part: &Range<usize>) -> Result<usize, Reason> {
    part.end.checked_sub(part.start).ok_or(Reason::OutOfRange)
}

/// Puts one chain before another, whose segments have been counted.
fn prepend(chain: &mut Mbuf, front: Mbuf) -> Result<(), Reason> {
    let rest = std::mem::replace(chain, front);
    chain.link(rest).map_err(|rest| (*chain = rest, Reason::TooLong).1)
}

impl Packet {
    #[inline]
    pub(crate) fn check_part(&self, offset: usize, len: usize) -> Result<(), Reason> {
        if offset.checked_add(len).is_some_and(|end| end <= self.len()) {
            Ok(())
        } else {
            Err(Reason::OutOfRange)
        }
    }

    #[inline]
    pub(super) fn check_growth(&self, len: usize) -> Result<(), Reason> {
        if len <= MAX_PACKET_LEN.saturating_sub(self.len()) { Ok(()) } else { Err(Reason::TooLong) }
    }

    /// The segment that a byte lies in, and its place there.
    pub(super) fn locate(&self, mut offset: usize) -> Result<(usize, usize), Reason> {
        let found = self.segments().position(|segment| {
            offset.checked_sub(segment.len()).map(|rest| offset = rest).is_none()
        });
        found.map(|segment| (segment, offset)).ok_or(Reason::OutOfRange)
    }

    pub(crate) fn pieces(
        &self,
        mut offset: usize,
        mut len: usize,
    ) -> Result<impl Iterator<Item = &[u8]>, Reason> {
        self.check_part(offset, len)?;
        Ok(self.segments().map_while(move |segment| {
            let rest = (len != 0).then(|| segment.get(offset..).unwrap_or_default())?;
            let piece = &rest[..rest.len().min(len)];
            (offset, len) = (offset.saturating_sub(segment.len()), len - piece.len());
            Some(piece)
        }))
    }

    pub(super) fn read_segments(&self, offset: usize, mut bytes: &mut [u8]) -> Result<(), Reason> {
        for piece in self.pieces(offset, bytes.len())? {
            bytes.split_off_mut(..piece.len()).unwrap_or_default().copy_from_slice(piece);
        }
        Ok(())
    }

    /// Overwrites `len` bytes with the pieces, which have that many.
    pub(super) fn fill<'a>(
        &mut self,
        offset: usize,
        len: usize,
        mut from: impl Iterator<Item = &'a [u8]>,
    ) -> Result<(), Reason> {
        self.check_part(offset, len)?;
        let mut source: &[u8] = &[];
        for mut target in self.0.pieces_mut(offset, len).ok_or(Reason::Shared)? {
            while !target.is_empty() {
                source =
                    if source.is_empty() { from.next().ok_or(Reason::OutOfRange)? } else { source };
                let count = source.len().min(target.len());
                let now = source.split_off(..count).unwrap_or_default();
                target.split_off_mut(..count).unwrap_or_default().copy_from_slice(now);
            }
        }
        Ok(())
    }

    /// Copies `len` bytes from one place to another.
    #[inline]
    pub(super) fn shift(&mut self, from: usize, to: usize, len: usize) -> Result<(), Reason> {
        self.check_part(from.max(to), len)?;
        if let Some(data) = self.data_mut().filter(|data| from.max(to) + len <= data.len()) {
            data.copy_within(from..from + len, to);
            return Ok(());
        }
        self.shift_across_segments(from, to, len)
    }

    fn shift_across_segments(&mut self, from: usize, to: usize, len: usize) -> Result<(), Reason> {
        const STEP: usize = 1024;
        self.0.pieces_mut(to, len).map(drop).ok_or(Reason::Shared)?;
        let (mut buffer, steps) = ([0; STEP], len.div_ceil(STEP));
        for step in 0..steps {
            let at = STEP * if to > from { steps - 1 - step } else { step };
            let buffer = &mut buffer[..STEP.min(len - at)];
            self.read_at(from + at, buffer)?;
            self.write_at(to + at, buffer)?;
        }
        Ok(())
    }

    /// New segments from the packet's pool with `len` bytes, at most `most` of them. All are full but
    /// the last, or with `ahead` the first.
    #[inline]
    fn fresh(&self, len: usize, ahead: bool, most: usize) -> Result<Mbuf, Reason> {
        let mut chain = self.0.sibling().ok_or(Reason::PoolEmpty)?;
        let (size, headroom) = (chain.capacity(), usize::from(HEADROOM));
        if len <= size && most != 0 {
            let offset = headroom + if ahead { size - len } else { 0 };
            return chain.lay_out(offset, len).map(|()| chain).ok_or(Reason::Shared);
        }
        self.fresh_chain(chain, len, ahead, most)
    }

    /// The same for more than one segment, of which `chain` becomes the last.
    #[inline(never)]
    fn fresh_chain(
        &self,
        mut chain: Mbuf,
        len: usize,
        ahead: bool,
        most: usize,
    ) -> Result<Mbuf, Reason> {
        let new = || self.0.sibling().ok_or(Reason::PoolEmpty);
        let (size, headroom) = (chain.capacity(), usize::from(HEADROOM));
        let count = (size != 0)
            .then(|| len.div_ceil(size).max(1))
            .filter(|&count| count <= most)
            .ok_or(Reason::TooLong)?;
        let odd = len - (count - 1) * size;
        // From the back, so that each link takes constant time.
        for number in (0..count).rev() {
            let own = if number == if ahead { 0 } else { count - 1 } { odd } else { size };
            let mut front = if number == count - 1 { None } else { Some(new()?) };
            front
                .as_mut()
                .unwrap_or(&mut chain)
                .lay_out(headroom + if ahead { size - own } else { 0 }, own)
                .ok_or(Reason::Shared)?;
            front.map_or(Ok(()), |front| prepend(&mut chain, front))?;
        }
        Ok(chain)
    }

    /// A copy from the packet's own pool, with its metadata, which shares no bytes.
    #[cold]
    pub(crate) fn private_copy(&self) -> Result<Self, Reason> {
        let mut copy = Self(self.fresh(self.len(), false, MAX_SEGMENTS)?);
        copy.copy_from(0, self, 0..self.len())?;
        copy.copy_metadata(self);
        Ok(copy)
    }

    fn spare_segments(&self) -> usize {
        MAX_SEGMENTS.saturating_sub(self.0.segment_count())
    }

    /// Makes `chain` the packet, with the packet's metadata, and returns the old chain.
    #[inline]
    fn become_chain(&mut self, mut chain: Mbuf) -> Mbuf {
        chain.copy_metadata(&self.0);
        std::mem::replace(&mut self.0, chain)
    }

    pub(super) fn add_front(&mut self, len: usize) -> Result<(), Reason> {
        self.check_growth(len)?;
        if self.0.grow_head(len).is_some() {
            return Ok(());
        }
        // All in new segments, so that a header of up to a segment's size is in one piece.
        let front = self.fresh(len, true, self.spare_segments())?;
        let rest = self.become_chain(front);
        self.0.set_offsets_stale(true);
        if rest.len() == 0 { Ok(()) } else { self.0.link(rest).map_err(|_| Reason::TooLong) }
    }

    pub(super) fn add_back(&mut self, len: usize) -> Result<(), Reason> {
        self.check_growth(len)?;
        let own = len.min(self.tailroom());
        let more =
            (len > own).then(|| self.fresh(len - own, false, self.spare_segments())).transpose()?;
        self.0.grow_tail(own);
        more.map_or(Ok(()), |more| self.0.link(more).map_err(|_| Reason::TooLong))
    }

    pub(super) fn drop_front(&mut self, len: usize) -> Result<(), Reason> {
        let (segment, within) = if len == 0 { (0, 0) } else { self.locate(len)? };
        if let Some(rest) = self.0.cut(segment) {
            self.become_chain(rest);
            self.0.set_offsets_stale(true);
        }
        self.pull_head(within)
    }

    pub(super) fn drop_back(&mut self, len: usize) -> Result<(), Reason> {
        if len == 0 {
            return Ok(());
        }
        let kept =
            self.len().checked_sub(len).filter(|&kept| kept != 0).ok_or(Reason::OutOfRange)?;
        self.0.cut(self.locate(kept - 1)?.0 + 1);
        self.pull_tail(self.len() - kept)
    }

    /// Replaces a part by a gap of `len` bytes; one of the two is empty.
    pub(super) fn splice(&mut self, part: Range<usize>, len: usize) -> Result<(), Reason> {
        let network = self.stored_headers().and_then(|headers| headers.l3_offset);
        let network_stays = network.is_some_and(|network| usize::from(network) < part.start);
        let is_stale = self.0.offsets_are_stale() || !network_stays && part.len() != len;
        self.move_for_splice(part, len)?;
        self.0.set_offsets_stale(is_stale);
        Ok(())
    }

    fn move_for_splice(&mut self, part: Range<usize>, len: usize) -> Result<(), Reason> {
        let (start, gone) = (part.start, span(&part)?);
        self.check_part(start, gone).and(self.check_growth(len))?;
        let after = self.len() - part.end;
        if after == 0 {
            return self.add_back(len).and_then(|()| self.drop_back(gone));
        } else if self.0.pieces_mut(0, part.end).is_some() {
            // What stands before is usually a header, and shorter than the rest.
            self.add_front(len)?;
            return self.shift(len, gone, start).and_then(|()| self.drop_front(gone));
        }
        let mut copy = Self(self.fresh(start + len + after, false, MAX_SEGMENTS)?);
        copy.copy_from(0, self, 0..start)
            .and_then(|()| copy.copy_from(start + len, self, part.end..self.len()))?;
        self.become_chain(copy.0);
        Ok(())
    }

    pub(super) fn gather(&mut self, part: Range<usize>, align: usize) -> Result<(), Reason> {
        let len = span(&part)?;
        let first = self.pieces(part.start, len)?.find(|piece| !piece.is_empty());
        if !align.is_power_of_two() || align > 64 {
            return Err(Reason::OutOfRange);
        } else if first.is_none_or(|piece| piece.len() == len && piece.as_ptr().addr() % align == 0)
        {
            return Ok(());
        }
        if self.0.align_in_place(part.start, align) {
            return Ok(());
        }
        // A new segment begins with the part, or with all before it too if that fits.
        let mut middle = Self(self.0.sibling().ok_or(Reason::PoolEmpty)?);
        let (size, headroom) = (middle.0.capacity(), usize::from(HEADROOM));
        let before = if part.end <= size { part.start } else { 0 };
        let slack = (middle.data().as_ptr().addr() + before) % align;
        let own = (len <= size)
            .then(|| size.min(self.len() - part.start + before))
            .ok_or(Reason::TooLong)?;
        middle.0.lay_out(headroom - slack, own).ok_or(Reason::TooLong)?;
        let (start, end) = (part.start - before, part.start - before + own);
        if end < self.len() {
            middle
                .0
                .link(self.fresh(self.len() - end, false, MAX_SEGMENTS - 1)?)
                .map_err(|_| Reason::TooLong)?;
        }
        if start != 0 {
            prepend(&mut middle.0, self.fresh(start, false, MAX_SEGMENTS)?)?;
        }
        middle.copy_from(0, self, 0..self.len())?;
        self.become_chain(middle.0);
        Ok(())
    }

    /// Moves all bytes into the first segment, if it has the room. That stays the same mbuf.
    pub(crate) fn flatten(&mut self) -> bool {
        if self.data_mut().is_none() {
            return self.0.segment_count() == 1;
        }
        let Some(rest) = self.0.cut(1) else { return true };
        let rest = Self(rest);
        match self.0.grow_tail(rest.len()) {
            Some(room) => rest.read_at(0, room).is_ok(),
            None => (self.0.link(rest.0), false).1,
        }
    }

    /// Whether `other` can be appended as it is, with no copy.
    #[inline]
    pub(crate) fn can_link(&self, other: &Self) -> bool {
        self.0.mempool() == other.0.mempool()
            && !self.is_empty()
            && !other.is_empty()
            && self.0.segment_count() + other.0.segment_count() <= MOST_JOINED
            && self.check_growth(other.len()).is_ok()
    }

    #[inline]
    pub(super) fn join(&mut self, other: Self) -> Result<(), Refused<Self>> {
        if self.can_link(&other) {
            return self
                .0
                .link(other.0)
                .map_err(|other| Refused { item: Self(other), reason: Reason::TooLong });
        }
        self.join_by_copy(other)
    }

    #[inline(never)]
    fn join_by_copy(&mut self, other: Self) -> Result<(), Refused<Self>> {
        let (len, more) = (self.len(), other.len());
        let copied = self.add_back(more).and_then(|()| self.copy_from(len, &other, 0..more));
        copied.map_err(|reason| Refused { item: other, reason })
    }

    pub(super) fn split(&mut self, offset: usize) -> Result<Self, Reason> {
        let (segment, within) =
            self.locate(offset).ok().filter(|_| offset != 0).ok_or(Reason::OutOfRange)?;
        if within == 0 {
            return self.0.cut(segment).map(Self).ok_or(Reason::OutOfRange);
        }
        // Only the rest of the segment that is cut through is copied.
        let len = self.segments().nth(segment).map_or(0, <[u8]>::len) - within;
        let mut tail = Self(self.fresh(len, false, self.spare_segments() + segment + 1)?);
        tail.copy_from(0, self, offset..offset + len)?;
        self.0
            .cut(segment + 1)
            .map_or(Ok(()), |rest| tail.0.link(rest))
            .map_err(|_| Reason::TooLong)?;
        self.pull_tail(len).map(|()| tail)
    }
}
