//! Stashes, and DMA on `dma_skeleton` and on the CPU.

#[path = "../common/mod.rs"]
mod common;

mod dma;
mod stash;
mod workers;

use odp::prelude::*;

/// An instance that has one DMA device.
fn odp() -> common::Odp {
    common::odp_with("--vdev dma_skeleton")
}

/// A session on the device, and one on the CPU.
fn sessions(odp: &Instance, params: &DmaParams) -> [DmaSession; 2] {
    let sessions = [(); 2].map(|()| odp.create_dma_session(params).unwrap());
    assert_eq!(sessions.each_ref().map(DmaSession::device), [Some("dma_skeleton".into()), None]);
    sessions
}

/// Bytes that do not repeat at any power of two.
fn pattern(len: usize) -> Vec<u8> {
    (0..len).map(|index| (index % 251) as u8).collect()
}

/// A transfer that copies a number from one new buffer to another.
fn numbered(transfers: &DmaPool, buffers: &BufferPool, number: u64) -> DmaTransfer {
    let (mut transfer, mut source) = (transfers.alloc().unwrap(), buffers.alloc().unwrap());
    source[..8].copy_from_slice(&number.to_ne_bytes());
    transfer.set_user_value(number);
    transfer.add_source(source, 0..8).unwrap();
    transfer.add_destination(buffers.alloc().unwrap(), 8..16).unwrap();
    transfer
}

/// The number that such a transfer has copied.
fn number_of(event: impl Into<Event>) -> u64 {
    let mut transfer = DmaTransfer::try_from(event.into()).unwrap();
    assert_eq!(transfer.status(), DmaStatus::Succeeded);
    let copy = Buffer::try_from(transfer.take_destinations().pop().unwrap()).unwrap();
    assert_eq!(copy[8..16], transfer.user_value().to_ne_bytes());
    transfer.user_value()
}
