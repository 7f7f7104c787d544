//! Packets: network frames, held in one segment or, when long, in a chain of them.

use crate::{IntoEvent, Platform, Reason};

/// A frame from a [`PacketPool`](crate::PacketPool) or a port.
pub trait Packet<P: Platform>: IntoEvent<P> + TryFrom<P::Event, Error = P::Event> {
    /// The frame's length, over all segments.
    fn len(&self) -> usize;

    /// Whether the frame has no bytes.
    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The bytes of the first segment: the whole frame, unless it is longer than a segment.
    fn data(&self) -> &[u8];

    /// The bytes of the first segment for writing, or `None` if another packet shares them.
    fn data_mut(&mut self) -> Option<&mut [u8]>;

    /// The bytes of each segment in turn.
    fn segments(&self) -> impl Iterator<Item = &[u8]>;

    /// Fills `bytes` from the frame, starting at `offset`, across segments.
    fn read_at(&self, offset: usize, bytes: &mut [u8]) -> Result<(), Reason>;

    /// Overwrites part of the frame with `bytes`, across segments. A failure writes nothing.
    fn write_at(&mut self, offset: usize, bytes: &[u8]) -> Result<(), Reason>;

    /// A copy of the whole frame on the heap.
    fn to_vec(&self) -> Vec<u8> {
        self.segments().collect::<Vec<_>>().concat()
    }

    /// Starts loading the frame's first bytes into the cache.
    fn prefetch(&self);
}
