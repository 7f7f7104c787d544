//! A packet's bytes and segments.

use crate::event::{allocate, pool_of};
use crate::packet_meta::{settle, store_headers};
use crate::prelude::*;

/// The longest packet in C, whose layer offsets have 16 bits.
pub const MAX_LEN: u32 = u16::MAX as u32;

/// `more` as a length, if the packet may grow by it.
fn growth(packet: &Packet, more: u32) -> Result<usize, Reason> {
    (narrow(packet.len()).saturating_add(more) <= MAX_LEN)
        .then_some(more as usize)
        .ok_or(Reason::TooLong)
}

fn part(offset: u32, len: u32) -> std::ops::Range<usize> {
    offset as usize..offset as usize + len as usize
}

/// Where a byte lies, or the end of the last segment, and how many follow it there.
#[inline]
fn place(packet: &Packet, offset: usize) -> (*mut c_void, u32) {
    match packet.data().get(offset..).filter(|rest| !rest.is_empty() || offset == packet.len()) {
        Some(rest) => (rest.as_ptr().cast_mut().cast(), narrow(rest.len())),
        None => place_in_chain(packet, offset),
    }
}

#[inline]
fn tail(packet: &Packet) -> *mut c_void {
    place(packet, packet.len()).0
}

fn place_in_chain(packet: &Packet, mut offset: usize) -> (*mut c_void, u32) {
    let mut segments = packet.segments().peekable();
    while let Some(segment) = segments.next() {
        if offset < segment.len() || segments.peek().is_none() {
            return (
                segment.as_ptr().wrapping_add(offset).cast_mut().cast(),
                narrow(segment.len().saturating_sub(offset)),
            );
        }
        offset -= segment.len();
    }
    (null_mut(), 0)
}

/// Runs a change that keeps the bytes where they are, and returns whether the metadata has moved.
#[inline(always)]
fn reshape(
    pkt: &mut odp_packet_t,
    change: impl FnOnce(&mut Packet) -> Result<(), Reason>,
) -> Outcome<c_int> {
    let before = pkt.as_raw();
    change(settle(pkt))?;
    Ok((pkt.as_raw() != before).into())
}

#[inline]
fn report(packet: &Packet, offset: usize, data_ptr: &Out<*mut c_void>, seg_len: &Out<u32>) {
    let (address, len) = place(packet, offset);
    data_ptr.set(address);
    seg_len.set(len);
}

c_api! {
    fn odp_packet_alloc(pool: odp_pool_t, len: u32) -> odp_packet_t { pool.packets()?.alloc(len as usize)?.into() }
    fn odp_packet_alloc_multi(pool: odp_pool_t, len: u32, pkt: *mut odp_packet_t, num: c_int) -> c_int {
        let pool = pool.packets()?;
        allocate(pkt, num, |burst| pool.alloc_burst(len as usize, burst))
    }
    fn odprs_packet_free(pkt: odp_packet_t) { drop(pkt.take()) }
    fn odp_packet_reset(pkt: odp_packet_t, len: u32) -> c_int { (len != 0).then(|| pkt.reset(len as usize)).ok_or(Reason::OutOfRange)?.map(|()| 0)? }
    fn odprs_packet_reset_max_len(pkt: odp_packet_t) -> u32 { narrow(skin::packet_capacity(&pkt)) }
    fn odp_packet_reset_meta(pkt: odp_packet_t) { pkt.reset_metadata() }

    fn odprs_packet_headroom(pkt: odp_packet_t) -> u32 { narrow(skin::base_headroom(&pkt)) }
    fn odprs_packet_tailroom(pkt: odp_packet_t) -> u32 { narrow(pkt.tailroom()) }
    fn odprs_packet_push_head(pkt: odp_packet_t, len: u32) -> *mut c_void {
        settle(&mut pkt).push_head(len as usize).map(<[u8]>::as_mut_ptr).or_else(|reason| skin::push_base_head(&mut pkt, len as usize).ok_or(reason))?.cast()
    }
    fn odprs_packet_pull_head(pkt: odp_packet_t, len: u32) -> *mut c_void { settle(&mut pkt).pull_head(len as usize).map(|()| place(&pkt, 0).0)? }
    fn odprs_packet_push_tail(pkt: odp_packet_t, len: u32) -> *mut c_void { settle(&mut pkt).push_tail(len as usize)?.as_mut_ptr().cast() }
    fn odprs_packet_pull_tail(pkt: odp_packet_t, len: u32) -> *mut c_void { settle(&mut pkt).pull_tail(len as usize).map(|()| tail(&pkt))? }
    fn odp_packet_extend_head(pkt: &mut odp_packet_t, len: u32, data_ptr: Out<*mut c_void>, seg_len: Out<u32>) -> c_int {
        reshape(pkt, |packet| packet.extend_head(growth(packet, len)?).map(|()| report(packet, 0, &data_ptr, &seg_len)))?
    }
    fn odp_packet_trunc_head(pkt: &mut odp_packet_t, len: u32, data_ptr: Out<*mut c_void>, seg_len: Out<u32>) -> c_int {
        reshape(pkt, |packet| packet.truncate_head(len as usize).map(|()| report(packet, 0, &data_ptr, &seg_len)))?
    }
    fn odp_packet_extend_tail(pkt: &mut odp_packet_t, len: u32, data_ptr: Out<*mut c_void>, seg_len: Out<u32>) -> c_int {
        let end = pkt.len();
        reshape(pkt, |packet| packet.extend_tail(growth(packet, len)?).map(|()| report(packet, end, &data_ptr, &seg_len)))?
    }
    fn odp_packet_trunc_tail(pkt: &mut odp_packet_t, len: u32, tail_ptr: Out<*mut c_void>, tailroom: Out<u32>) -> c_int {
        let moved = reshape(pkt, |packet| packet.truncate_tail(len as usize))?;
        tail_ptr.set(tail(pkt));
        tailroom.set(narrow(pkt.tailroom()));
        moved
    }
    fn odp_packet_add_data(pkt: &mut odp_packet_t, offset: u32, len: u32) -> c_int {
        growth(pkt, len).and_then(|len| settle(pkt).insert(offset as usize, len)).map(|()| 1)?
    }
    fn odp_packet_rem_data(pkt: &mut odp_packet_t, offset: u32, len: u32) -> c_int { settle(pkt).remove(part(offset, len)).map(|()| 1)? }
    fn odp_packet_align(pkt: &mut odp_packet_t, offset: u32, len: u32, align: u32) -> c_int {
        reshape(pkt, |packet| packet.make_contiguous(part(offset, len), align as usize))?
    }
    fn odp_packet_concat(dst: &mut odp_packet_t, src: odp_packet_t) -> c_int {
        require(dst.as_raw() != src.as_raw(), "a packet cannot follow itself")?;
        growth(dst, narrow(src.len()))?;
        let has_copied = !skin::can_link(dst, &src);
        settle(dst).append(src.take()).map_err(|refused| (std::mem::forget(refused.item), refused.reason).1)?;
        has_copied.into()
    }
    // The head stays where it is.
    fn odp_packet_split(pkt: &mut odp_packet_t, len: u32, tail: Out<odp_packet_t>) -> c_int {
        tail.set(settle(pkt).split_off(len as usize)?.into());
        0
    }

    fn odp_packet_ref(pkt: odp_packet_t, offset: u32) -> odp_packet_t { pkt.reference(offset as usize)?.into() }
    fn odprs_packet_ref_static(pkt: odp_packet_t) -> odp_packet_t {
        // With several owners, no question about the packet may write to it.
        if skin::stored_headers(&pkt).is_none() {
            store_headers(&mut pkt);
        }
        skin::static_reference(&mut pkt).ok_or(Reason::Full)?.into()
    }
    fn odp_packet_ref_pkt(pkt: odp_packet_t, offset: u32, hdr: odp_packet_t) -> odp_packet_t {
        settle(&mut hdr).append(pkt.reference(offset as usize)?).map_err(|refused| refused.reason)?;
        hdr
    }
    fn odprs_packet_has_ref(pkt: odp_packet_t) -> c_int { pkt.is_shared().into() }

    fn odp_packet_copy(pkt: odp_packet_t, pool: odp_pool_t) -> odp_packet_t {
        let own = pool_of(pkt.cast());
        let fits = !own.is_valid() || own.param.pkt.uarea_size <= pool.param.pkt.uarea_size;
        require(fits, "the pool's user area is too small")?;
        pkt.copy(pool.packets()?)?.into()
    }
    fn odp_packet_copy_part(pkt: odp_packet_t, offset: u32, len: u32, pool: odp_pool_t) -> odp_packet_t {
        pkt.copy_part(part(offset, len), pool.packets()?)?.into()
    }
    fn odp_packet_copy_to_mem(pkt: odp_packet_t, offset: u32, len: u32, dst: *mut c_void) -> c_int {
        if let Some(bytes) = pkt.data().get(part(offset, len)) {
            dst.cast::<u8>().copy_from(bytes.as_ptr(), bytes.len());
            return Ok(0);
        }
        let mut done = 0;
        for piece in skin::packet_pieces(&pkt, offset as usize, len as usize)? {
            dst.cast::<u8>().add(done).copy_from(piece.as_ptr(), piece.len());
            done += piece.len();
        }
        0
    }
    // ODP lets a packet write what lies before a reference's offset, though that shares a segment.
    fn odp_packet_copy_from_mem(pkt: odp_packet_t, offset: u32, len: u32, src: *const c_void) -> c_int {
        if let Some(bytes) = pkt.data_mut().and_then(|data| data.get_mut(part(offset, len))) {
            bytes.as_mut_ptr().copy_from(src.cast(), bytes.len());
            return Ok(0);
        }
        let mut done = 0;
        for piece in skin::packet_pieces(&pkt, offset as usize, len as usize)? {
            let (address, len) = (piece.as_ptr().expose_provenance(), piece.len());
            std::ptr::with_exposed_provenance_mut::<u8>(address).copy_from(src.cast::<u8>().add(done), len);
            done += len;
        }
        0
    }
    fn odp_packet_copy_from_pkt(dst: odp_packet_t, dst_offset: u32, src: odp_packet_t, src_offset: u32, len: u32) -> c_int {
        match dst.as_raw() == src.as_raw() {
            true => odp_packet_copy_data(dst, dst_offset, src_offset, len),
            false => dst.copy_from(dst_offset as usize, &src, part(src_offset, len)).map(|()| 0)?,
        }
    }
    fn odp_packet_move_data(pkt: odp_packet_t, dst_offset: u32, src_offset: u32, len: u32) -> c_int {
        pkt.copy_within(part(src_offset, len), dst_offset as usize).map(|()| 0)?
    }
    fn odp_packet_copy_data(pkt: odp_packet_t, dst_offset: u32, src_offset: u32, len: u32) -> c_int {
        if dst_offset.abs_diff(src_offset) < len { Err(Reason::OutOfRange)? } else { odp_packet_move_data(pkt, dst_offset, src_offset, len) }
    }

    fn odp_packet_print(pkt: odp_packet_t) {
        let lengths: Vec<_> = pkt.valid()?.segments().map(<[u8]>::len).collect();
        print(format_args!("{:?} in segments of {lengths:?}, from port {:?}: {:?}", *pkt, pkt.input_port(), skin::stored_headers(settle(&mut *{ pkt }))))
    }
    fn odp_packet_print_data(pkt: odp_packet_t, offset: u32, len: u32) {
        let bytes: Vec<u8> = skin::packet_pieces(&*pkt.valid()?, offset as usize, len as usize)?.flatten().copied().collect();
        let line = |bytes: &[u8]| bytes.iter().map(|byte| format!(" {byte:02x}")).collect::<String>() + "\n";
        print(format_args!("{:?} from {offset}:\n{}", *pkt, bytes.chunks(16).map(line).collect::<String>()))
    }
}
