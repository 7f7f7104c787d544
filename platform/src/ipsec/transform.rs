//! The crypto engine's work on a protected packet, which is the same in both directions.
//!
//! Where the ICV is not of the packet's own bytes, [`prepare`] changes those, and [`restore`] puts them
//! back.

use std::ptr;

use odp_api::Packet as _;
use odp_api::ipsec::{IpsecDirection, IpsecError};

use super::sa::Sa;
use super::suite::{Integrity, IvKind};
use super::view::View;
use super::work::{AH_HEADER_LEN, BURST, ESP_HEADER_LEN, Layout, Work};
use super::{ah, frame};
use crate::crypto::engine::{self, Digest, Job, Span, Status};
use crate::event::Packet;

/// The length of the ESP or AH header up to its IV.
#[inline(always)]
pub fn header_len(sa: &View) -> usize {
    if sa.is_ah() { AH_HEADER_LEN } else { ESP_HEADER_LEN }
}

/// The least length of all between the IP or UDP header and the payload.
#[inline(always)]
pub fn overhead(sa: &View) -> usize {
    let icv_len = if sa.is_ah() { sa.suite.icv_len } else { 0 };
    header_len(sa) + usize::from(sa.suite.iv_len + icv_len)
}

/// Notes the IV and the additional data. `header` starts at ESP or AH, and has the IV.
#[inline(always)]
pub fn note_inputs(sa: &View, header: &[u8], work: &mut Work) {
    let iv = &header[header_len(sa)..];
    work.nonce = *sa.nonce;
    match sa.suite.iv_kind {
        IvKind::Salted => {
            work.nonce[usize::from(sa.suite.salt_len)..][..8].copy_from_slice(&iv[..8])
        }
        IvKind::Cbc if sa.direction == IpsecDirection::Inbound => {
            let len = usize::from(sa.suite.iv_len);
            work.nonce[..len].copy_from_slice(&iv[..len]);
        }
        IvKind::Cbc | IvKind::None => {}
    }
    if sa.suite.integrity == Integrity::Aead {
        // Without extended numbers, the engine reads only the first 8 bytes.
        let sequence = if sa.esn { work.sequence } else { work.sequence << 32 };
        work.aad[..4].copy_from_slice(&header[..4]);
        work.aad[4..].copy_from_slice(&sequence.to_be_bytes());
    }
}

/// Whether the ICV is of other bytes than the packet has.
#[inline(always)]
fn needs_changes(sa: &View) -> bool {
    sa.is_ah() || sa.esn && sa.suite.integrity == Integrity::Gmac
}

/// The packet is unshared, ends with its IP packet, and has all before the payload in one segment.
#[inline(always)]
pub fn prepare(sa: &View, packet: &mut Packet, work: &mut Work) -> Result<(), IpsecError> {
    if needs_changes(sa) { change(sa, packet, work) } else { Ok(()) }
}

#[inline(never)]
fn change(sa: &Sa, packet: &mut Packet, work: &mut Work) -> Result<(), IpsecError> {
    let Layout { network, ipsec, payload, end, .. } = work.layout;
    if !sa.is_ah() {
        // The SPI moves forward, to make room for the high half of the sequence number.
        let around = &mut frame::own_head(packet, payload)?[ipsec - 4..ipsec + 4];
        work.aad[..8].copy_from_slice(around);
        around.copy_within(4.., 0);
        around[4..].copy_from_slice(&work.sequence.to_be_bytes()[..4]);
        return Ok(());
    }
    // The true headers wait behind the packet.
    packet.extend_tail(ipsec - network).map_err(frame::no_room)?;
    packet.copy_within(network..ipsec, end).map_err(frame::no_room)?;
    if ah::clear_mutable_fields(&mut frame::own_head(packet, payload)?[network..ipsec]).is_none() {
        restore(sa, packet, work)?;
        return Err(IpsecError::Protocol);
    }
    Ok(())
}

#[inline(never)]
fn restore(sa: &Sa, packet: &mut Packet, work: &Work) -> Result<(), IpsecError> {
    let Layout { network, ipsec, end, .. } = work.layout;
    if !sa.is_ah() {
        return packet.write_at(ipsec - 4, &work.aad[..8]).map_err(frame::no_room);
    }
    packet.copy_within(end..end + ipsec - network, network).map_err(frame::no_room)?;
    frame::trim(packet, 0, end)
}

#[inline(always)]
fn job<'a>(sa: &View<'a>, packet: &'a mut Packet, work: &'a Work) -> Job<'a> {
    let Layout { network, ipsec, payload, end, .. } = work.layout;
    let between = |start: usize, end: usize| Span::new(start, end - start);
    let mut job = Job::new(&sa.sa.session, packet);
    job.cipher_iv = &work.nonce;
    job.auth_iv = &work.nonce;
    job.aad = &work.aad;
    if sa.esn && sa.suite.integrity == Integrity::Mac {
        job.trailer = Some(((work.sequence >> 32) as u32).to_be_bytes());
    }
    if sa.is_ah() {
        job.auth = between(network, end);
        job.digest = Digest::At((ipsec + AH_HEADER_LEN + usize::from(sa.suite.iv_len)) as u32);
        return job;
    }
    let icv = end - usize::from(sa.suite.icv_len);
    // An outbound CBC packet has a unique block in place of its IV. Encrypted along with the payload,
    // that becomes an IV that nobody can predict (NIST SP 800-38A, appendix C).
    let makes_iv = sa.suite.iv_kind == IvKind::Cbc && sa.direction == IpsecDirection::Outbound;
    job.cipher = between(if makes_iv { ipsec + ESP_HEADER_LEN } else { payload }, icv);
    job.auth = between(if needs_changes(sa) { ipsec - 4 } else { ipsec }, icv);
    job.digest = Digest::At(icv as u32);
    job
}

/// Starts loading the keys of a burst whose packets may each have another SA.
#[inline(never)]
pub fn prefetch_keys(sas: &[Option<&Sa>]) {
    let is_same =
        |one: &Option<&Sa>, next: &Option<&Sa>| one.map(ptr::from_ref) == next.map(ptr::from_ref);
    sas.chunk_by(is_same).filter_map(|run| run[0]).for_each(|sa| sa.session.prefetch());
}

/// Has the engine work on each packet that has not failed. One that fails now has its payload wiped,
/// since that may be plain text.
#[inline(always)]
pub fn run(packets: &mut [Packet], works: &mut [Work], sas: &[Option<&Sa>]) {
    if let ([packet], [work], [sa]) = (&mut *packets, &mut *works, sas) {
        if let Some(sa) = sa.filter(|_| work.is_ok()) {
            let status = engine::process_one(job(&View::of(sa), packet, work));
            conclude(sa, packet, work, status);
        }
        return;
    }
    let mut statuses = [Status::DeviceFailed; BURST];
    let mut all = packets.iter_mut().zip(&*works).zip(sas);
    // Unlike `filter_map`, this is inlined, so that no job is built in memory.
    let jobs = std::iter::from_fn(
        #[inline(always)]
        || loop {
            let ((packet, work), sa) = all.next()?;
            if let Some(sa) = sa.filter(|_| work.is_ok()) {
                return Some(View::with(
                    sa,
                    #[inline(always)]
                    move |sa| job(sa, packet, work),
                ));
            }
        },
    );
    engine::process(jobs, &mut statuses);

    let mut statuses = statuses.into_iter();
    for ((packet, work), sa) in packets.iter_mut().zip(works).zip(sas) {
        if let Some(sa) = sa.filter(|_| work.is_ok()) {
            conclude(sa, packet, work, statuses.next().unwrap_or(Status::DeviceFailed));
        }
    }
}

#[inline(always)]
fn conclude(sa: &Sa, packet: &mut Packet, work: &mut Work, status: Status) {
    if !sa.is_usual && needs_changes(&View::of(sa)) {
        work.attempt(|work| restore(sa, packet, work));
    }
    work.attempt(|_| match status {
        Status::Done => Ok(()),
        Status::AuthFailed => Err(IpsecError::Authentication),
        _ => Err(IpsecError::Algorithm),
    });
    if !work.is_ok() {
        frame::wipe(packet, work.layout.payload, work.layout.end);
    }
}
