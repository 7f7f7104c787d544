//! The stretches of memory that a DMA transfer reads and writes.

use odp_api::{Batch, Reason};

use super::packet::Packet;

/// Bytes that lie together.
#[derive(Clone, Copy)]
pub struct Span {
    /// The first of them.
    pub start: *mut u8,
    /// How many they are.
    pub len: usize,
}

/// What a transfer does with a span.
#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    /// It is a source.
    Read,
    /// It is a destination.
    Write,
}

impl Span {
    /// Adds the spans of a part of a packet, one for each segment. It may have added some when it fails.
    #[inline]
    pub fn of_packet(
        packet: &mut Packet,
        (offset, len): (usize, usize),
        access: Access,
        into: &mut Batch<Self>,
    ) -> Result<(), Reason> {
        let mut add = |start, len| into.push(Self { start, len }).or(Err(Reason::TooManySegments));
        if access == Access::Read {
            let mut pieces = packet.pieces(offset, len)?.filter(|piece| !piece.is_empty());
            return pieces.try_for_each(|piece| add(piece.as_ptr().cast_mut(), piece.len()));
        }
        packet.check_part(offset, len)?;
        let mut pieces = packet.0.pieces_mut(offset, len).ok_or(Reason::Shared)?;
        pieces.try_for_each(|piece| add(piece.as_mut_ptr(), piece.len()))
    }

    /// Cuts two lists of spans to the same lengths, and calls `copy(from, to, len)` for each pair.
    #[inline(always)]
    pub(crate) fn pair(
        from: &[Self],
        to: &[Self],
        mut copy: impl FnMut(*const u8, *mut u8, usize),
    ) {
        let mut sources = from.iter().copied();
        let mut source = Self { start: std::ptr::null_mut(), len: 0 };
        for mut target in to.iter().copied() {
            while target.len != 0 {
                while source.len == 0 {
                    let Some(next) = sources.next() else { return };
                    source = next;
                }
                let len = source.len.min(target.len);
                copy(source.start, target.start, len);
                (source, target) = (source.behind(len), target.behind(len));
            }
        }
    }

    /// What is left behind the first `len` bytes.
    #[inline(always)]
    fn behind(self, len: usize) -> Self {
        Self { start: self.start.wrapping_add(len), len: self.len - len }
    }
}
