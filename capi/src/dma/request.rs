//! A transfer's parameters, as the spans that it copies and the packets that it allocates and frees.

use std::ptr::NonNull;

use skin::dma::{Access, MAX_SEGMENTS, Report, Span};

use super::session::MAX_SEGMENT_LEN;
use crate::prelude::*;

/// ODP counts each segment of a packet against the limit. Not every program does, so there is more room.
const MAX_SPANS: usize = 256;

#[derive(Default)]
pub struct Request {
    from: Burst<Span, MAX_SPANS>,
    to: Burst<Span, MAX_SPANS>,
    /// The packets to free after a success, each once.
    pub sources: Burst<NonNull<u8>, MAX_SEGMENTS>,
    /// They are freed with the request, unless C has [got them](Self::leave_packets_to_c).
    allocated: Burst<Packet, MAX_SEGMENTS>,
}

/// # Safety
/// The pointer is null, or to `count` segments.
unsafe fn segments<'a>(table: *const odp_dma_seg_t, count: u32) -> Outcome<&'a [odp_dma_seg_t]> {
    require(!table.is_null(), "a table of segments is null")?;
    let is_allowed = (1..=MAX_SEGMENTS).contains(&(count as usize));
    require(is_allowed, "the number of segments is 0, or above the capability")?;
    // SAFETY: the caller's promise.
    let segments = unsafe { array(table, count) };
    let are_short = segments.iter().all(|segment| segment.len <= MAX_SEGMENT_LEN);
    require(are_short, "a segment is longer than the capability allows")?;
    Ok(segments)
}

fn add_part(
    packet: &mut Packet,
    segment: &odp_dma_seg_t,
    access: Access,
    into: &mut Batch<Span>,
) -> Outcome<()> {
    let part = (segment.offset as usize, segment.len as usize);
    Span::of_packet(packet, part, access, into).map_err(|reason| odp::Error::from(reason).into())
}

/// # Safety
/// The segment has that format.
#[inline]
unsafe fn add(
    segment: &odp_dma_seg_t,
    format: odp_dma_data_format_t,
    access: Access,
    into: &mut Batch<Span>,
) -> Outcome<()> {
    let place = &segment.__bindgen_anon_1;
    match format {
        ODP_DMA_FORMAT_ADDR => {
            // SAFETY: the caller's promise.
            let start = unsafe { place.addr }.cast::<u8>();
            require(!start.is_null(), "a segment's address is null")?;
            into.fill_from([Span { start, len: segment.len as usize }]);
            Ok(())
        }
        ODP_DMA_FORMAT_PACKET => {
            // SAFETY: the caller's promise.
            let mut packet = unsafe { place.packet }.valid()?;
            add_part(&mut packet, segment, access, into)
        }
        _ => Err(invalid("the data format is unknown")),
    }
}

impl Request {
    /// Fills an empty request.
    ///
    /// # Safety
    /// The parameters' tables have as many segments as they say, in the formats that they say.
    #[inline]
    pub unsafe fn fill(&mut self, param: &odp_dma_transfer_param_t) -> Outcome<()> {
        // SAFETY: the caller's promise, and the options are an integer's bits.
        unsafe {
            let options = param.__bindgen_anon_1.opts;
            let frees = options.seg_free() != 0 && param.src_format == ODP_DMA_FORMAT_PACKET;
            let allocates = options.seg_alloc() != 0 && param.dst_format == ODP_DMA_FORMAT_PACKET;
            for segment in segments(param.src_seg, param.num_src)? {
                add(segment, param.src_format, Access::Read, &mut self.from)?;
                if frees {
                    self.note_source(
                        segment.__bindgen_anon_1.packet,
                        options.unique_src_segs() != 0,
                    );
                }
            }
            for segment in segments(param.dst_seg, param.num_dst)? {
                match allocates {
                    true => {
                        self.add_new(segment, param.dst_seg_pool, options.unique_dst_segs() != 0)?
                    }
                    false => add(segment, param.dst_format, Access::Write, &mut self.to)?,
                }
            }
        }
        Ok(())
    }

    /// Static references have one handle, so a handle that repeats among unique packets is freed again.
    fn note_source(&mut self, packet: odp_packet_t, is_unique: bool) {
        let word = packet.word().filter(|word| is_unique || !self.sources.contains(word));
        self.sources.fill_from(word);
    }

    /// Adds a segment of a packet that is allocated when its first segment comes.
    fn add_new(
        &mut self,
        segment: &odp_dma_seg_t,
        pool: odp_pool_t,
        is_unique: bool,
    ) -> Outcome<()> {
        // SAFETY: these members of the union are integers.
        let wanted = unsafe { segment.__bindgen_anon_1.__bindgen_anon_1 };
        let index = if is_unique { self.allocated.len() } else { wanted.pkt_index as usize };
        if index == self.allocated.len() {
            let packet = pool.valid()?.packets()?.alloc(wanted.pkt_len as usize)?;
            self.allocated.fill_from([packet]);
        }
        let packet = self.allocated.get_mut(index);
        let packet =
            packet.ok_or_else(|| invalid("pkt_index does not ascend from 0 in steps of 1"))?;
        add_part(packet, segment, Access::Write, &mut self.to)
    }

    #[inline]
    pub fn spans(&self) -> [&[Span]; 2] {
        [&self.from, &self.to]
    }

    pub fn has_packets(&self) -> bool {
        !self.allocated.is_empty()
    }

    /// Writes what C is told when the transfer has ended.
    #[inline]
    pub fn write_report(&self, user_ptr: *mut c_void, report: &mut Report) {
        report.user_value = user_ptr.expose_provenance() as u64;
        report.packet_count = self.allocated.len();
        for (place, packet) in report.packets.iter_mut().zip(self.allocated.iter()) {
            *place = Word::alias(packet).word();
        }
    }

    #[inline]
    pub fn leave_packets_to_c(&mut self) {
        self.allocated.drain().for_each(std::mem::forget);
    }
}

/// The result of a transfer that has ended. It points into the report.
#[inline]
pub fn result(status: DmaStatus, report: &Report) -> odp_dma_result_t {
    let packets = report.packets.as_ptr().cast_mut().cast();
    odp_dma_result_t {
        success: status == DmaStatus::Succeeded,
        user_ptr: std::ptr::with_exposed_provenance_mut(report.user_value as usize),
        num_dst: narrow(report.packet_count),
        dst_pkt: if report.packet_count == 0 { null_mut() } else { packets },
    }
}
