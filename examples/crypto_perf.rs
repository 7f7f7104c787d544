//! crypto_perf: the speed of AES-128-GCM on packets that are in the cache.

#![forbid(unsafe_code)]

mod common;

use std::process::ExitCode;

use clap::Parser;
use odp::Result;
use odp::api::crypto::{Cipher, CryptoDirection, CryptoSessionParams, Key};
use odp::prelude::*;

use crate::common::{count, measure};

/// The packets that a worker takes turns with.
const PACKETS: usize = 32;
const TAG_LEN: usize = 16;
/// A real application never uses an IV twice under a key.
const IV: [u8; 12] = [1; 12];
const AAD: [u8; 8] = [2; 8];

/// In each round a worker encrypts a burst of packets in place.
#[derive(Parser)]
#[command(name = "crypto_perf", args_override_self = true)]
struct Args {
    /// Workers, each on a CPU of its own; 0 for all CPUs
    #[arg(short = 'c', long = "num_cpu", value_name = "N", default_value_t = 1)]
    cpus: usize,
    /// Bytes to encrypt in each packet
    #[arg(short = 'l', long, value_name = "BYTES", default_value_t = 64, value_parser = count::<16_384>)]
    length: usize,
    /// Packets in one call
    #[arg(short = 'b', long, value_name = "N", default_value_t = PACKETS, value_parser = count::<PACKETS>)]
    burst: usize,
    /// Rounds for each worker
    #[arg(short = 'r', long = "num_round", value_name = "N", default_value_t = 100_000)]
    rounds: u64,
    /// End the output with the result as one line of JSON
    #[arg(long)]
    json: bool,
}

fn main() -> ExitCode {
    let args = Args::parse();
    common::main("crypto_perf", || run(&args))
}

fn run(args: &Args) -> Result<()> {
    let odp = Instance::init(&InitParams::new())?;
    let cpus = odp.worker_cpus(args.cpus)?;
    let bytes = vec![0; args.length + TAG_LEN];
    let pool = PoolParams::new(PACKETS * cpus.len()).size(bytes.len().max(2048)).cache(0);
    let pool = odp.create_packet_pool(&pool)?;
    let params = CryptoSessionParams::new(CryptoDirection::Encode)
        .aead(Cipher::AesGcm, Key::new(&[3; 16]), IV.len(), TAG_LEN)
        .aad_len(AAD.len());
    let session = odp.create_crypto_session(&params)?;
    let op = CryptoOp::new().cipher(0..args.length, &IV).aad(&AAD).digest_at(args.length);

    measure::rate(&odp, &cpus, args.json, |_, _| {
        let packets = (0..PACKETS).map(|_| pool.alloc_from(&bytes));
        let packets = packets.collect::<Result<Vec<_>, _>>()?;
        if args.burst == 1 {
            singly(&session, &op, packets, args.rounds)?
        } else {
            in_bursts(&session, &op, packets, args)?
        }
        Ok(args.rounds * args.burst as u64)
    })
}

fn singly(session: &CryptoSession, op: &CryptoOp, packets: Vec<Packet>, rounds: u64) -> Result<()> {
    let mut places: Vec<_> = packets.into_iter().map(Some).collect();
    for round in 0..rounds {
        let place = &mut places[round as usize % PACKETS];
        *place = place.take().map(|packet| session.process(packet, op)).transpose()?;
    }
    Ok(())
}

fn in_bursts(session: &CryptoSession, op: &CryptoOp, all: Vec<Packet>, args: &Args) -> Result<()> {
    let mut packets = Burst::<Packet, PACKETS>::with_capacity(args.burst);
    let mut failed = Burst::<FailedPacket, 1>::new();
    packets.fill_from(all);
    for _ in 0..args.rounds {
        session.process_burst(&mut packets, &mut failed, |_, _| *op);
    }
    failed.pop().map_or(Ok(()), |packet| Err(packet.into()))
}
