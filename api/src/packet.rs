//! Packets: network frames, held in one segment or, when long, in a chain of them.
//!
//! A call that fails leaves the frame as it was. Bytes that a call adds hold whatever their last user
//! left. Calls that may move bytes or segments keep the metadata and the user area.
//!
//! No edit changes the stored [`Headers`]. One that adds or removes bytes before the network layer
//! leaves their offsets out of date, until headers are stored again. A port that inserts checksums
//! knows that, and parses such a frame afresh.

use std::ops::Range;

use crate::{
    Headers, IntoEvent, ParseParams, Platform, Pool as _, PoolId, Reason, Refused, Time, UserArea,
};

/// A frame from a [`PacketPool`](crate::PacketPool) or a port.
pub trait Packet<P: Platform>:
    IntoEvent<P> + TryFrom<P::Event, Error = P::Event> + UserArea
{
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
    fn segments(&self) -> impl Iterator<Item = &[u8]> + Clone;

    /// Fills `bytes` from the frame, starting at `offset`, across segments.
    fn read_at(&self, offset: usize, bytes: &mut [u8]) -> Result<(), Reason>;

    /// Overwrites part of the frame with `bytes`, across segments, unless another packet shares that part.
    fn write_at(&mut self, offset: usize, bytes: &[u8]) -> Result<(), Reason>;

    /// Overwrites part of the frame with part of another.
    fn copy_from(&mut self, offset: usize, other: &Self, part: Range<usize>) -> Result<(), Reason>;

    /// Copies part of the frame to `offset`. The two may overlap.
    fn copy_within(&mut self, part: Range<usize>, offset: usize) -> Result<(), Reason>;

    /// A copy of the whole frame on the heap.
    fn to_vec(&self) -> Vec<u8> {
        self.segments().collect::<Vec<_>>().concat()
    }

    /// Starts loading the frame's first bytes into the cache.
    fn prefetch(&self);

    /// The free bytes before the first segment's data; none if that is shared.
    fn headroom(&self) -> usize;

    /// The free bytes behind the last segment's data; none if that is shared.
    fn tailroom(&self) -> usize;

    /// Takes `len` bytes of the headroom into the frame, and returns them.
    fn push_head(&mut self, len: usize) -> Result<&mut [u8], Reason>;

    /// Leaves the first `len` bytes to the headroom. At least one of the segment's must remain.
    fn pull_head(&mut self, len: usize) -> Result<(), Reason>;

    /// Takes `len` bytes of the tailroom into the frame, and returns them.
    fn push_tail(&mut self, len: usize) -> Result<&mut [u8], Reason>;

    /// Leaves the last `len` bytes to the tailroom. At least one of the segment's must remain.
    fn pull_tail(&mut self, len: usize) -> Result<(), Reason>;

    /// Adds `len` bytes at the front, in new segments if need be.
    fn extend_head(&mut self, len: usize) -> Result<(), Reason>;

    /// Removes the first `len` bytes, with whole segments if need be. At least one must remain.
    fn truncate_head(&mut self, len: usize) -> Result<(), Reason>;

    /// Adds `len` bytes at the end, in new segments if need be.
    fn extend_tail(&mut self, len: usize) -> Result<(), Reason>;

    /// Removes the last `len` bytes, with whole segments if need be. At least one must remain.
    fn truncate_tail(&mut self, len: usize) -> Result<(), Reason>;

    /// Opens a gap of `len` bytes at `offset`.
    fn insert(&mut self, offset: usize, len: usize) -> Result<(), Reason>;

    /// Removes part of the frame. At least one byte must remain.
    fn remove(&mut self, part: Range<usize>) -> Result<(), Reason>;

    /// Makes a part lie in one segment, at an address that is a multiple of `align`, up to 64.
    fn make_contiguous(&mut self, part: Range<usize>, align: usize) -> Result<(), Reason>;

    /// Puts another frame behind this one: its segments if they are from the same pool, else a copy.
    fn append(&mut self, other: Self) -> Result<(), Refused<Self>>;

    /// Cuts the frame at `offset`, and returns the rest as a packet with no metadata. Neither is empty.
    fn split_off(&mut self, offset: usize) -> Result<Self, Reason>;

    /// A copy of the frame with its metadata, and with its user area as far as `pool` has room.
    fn copy(&self, pool: &P::PacketPool) -> Result<Self, Reason>;

    /// A copy of part of the frame, with no metadata.
    fn copy_part(&self, part: Range<usize>, pool: &P::PacketPool) -> Result<Self, Reason>;

    /// A packet with no metadata whose frame is this one's bytes from `offset` on, with no copy. While
    /// both exist, neither can write those segments; each can still put a head of its own before them.
    fn reference(&mut self, offset: usize) -> Result<Self, Reason>;

    /// Whether another packet shares any of its bytes.
    fn is_shared(&self) -> bool;

    /// Makes it as a new packet of `len` bytes is, within the segments that it has.
    fn reset(&mut self, len: usize) -> Result<(), Reason>;

    /// Clears the headers, flow hash, timestamp, input port, user value and flag, and checksum overrides.
    fn reset_metadata(&mut self);

    /// Takes on another packet's metadata, and its user area as far as there is room.
    fn copy_metadata(&mut self, other: &Self);

    /// The pool of its first segment; `None` if that is a host's which has not been wrapped.
    fn pool(&self) -> Option<P::PacketPool>;

    /// The id of that pool. Unlike a handle it has no count to change, so it suits the data path.
    fn pool_id(&self) -> Option<PoolId> {
        self.pool().map(|pool| pool.id())
    }

    /// The headers that are stored with the packet, or else those that parsing it as Ethernet finds
    /// now, with the results of its port's checksum checks. Nothing is parsed before this is called.
    fn headers(&self) -> Headers;

    /// Parses the frame, and stores the result.
    fn parse(&mut self, params: &ParseParams) -> Headers {
        let headers = Headers::parse(self.segments(), params);
        self.set_headers(headers);
        headers
    }

    /// Stores what [`headers`](Self::headers) gives for each packet, so that later calls only read it.
    /// It starts loading all the frames before it reads the first.
    #[inline]
    fn parse_burst(packets: &mut [Self]) {
        packets.iter().for_each(Self::prefetch);
        for packet in packets {
            packet.set_headers(packet.headers());
        }
    }

    /// Stores headers, as after a change to the frame.
    fn set_headers(&mut self, headers: Headers);

    /// Says for this packet whether a port that inserts checksums does so for the network layer and
    /// the transport layer; `None` leaves each as it was, at first to the port.
    fn override_checksum_insertion(&mut self, l3: Option<bool>, l4: Option<bool>);

    /// A number of the application's, such as a pointer. It starts as 0.
    fn user_value(&self) -> u64;

    /// Sets that number.
    fn set_user_value(&mut self, value: u64);

    /// The hash by which its port chose its input, or the one that was set.
    fn flow_hash(&self) -> Option<u32>;

    /// Sets or clears the flow hash.
    fn set_flow_hash(&mut self, hash: Option<u32>);

    /// When it was received, if its port takes [timestamps](field@crate::PktioConfig::timestamps), or the time that was set.
    fn timestamp(&self) -> Option<Time>;

    /// Sets or clears the timestamp.
    fn set_timestamp(&mut self, time: Option<Time>);

    /// The [index](crate::PktioInfo::index) of the port that received it.
    fn input_port(&self) -> Option<u16>;

    /// Sets or clears the input port.
    fn set_input_port(&mut self, index: Option<u16>);

    /// The control word of the VLAN tag that its port [took out](field@crate::PktioConfig::strip_vlan):
    /// the priority in its top 3 bits, and the VLAN in its low 12.
    fn stripped_vlan(&self) -> Option<u16> {
        None
    }
}
