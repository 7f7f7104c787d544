//! One worker that protects and unprotects the same packets in turn.

use std::time::Duration;

use odp::Result;
use odp::api::ipsec::{IpsecConfig, IpsecDirection, IpsecSaId, IpsecSas};
use odp::prelude::*;

use crate::common::print;
use crate::{Args, Direction, MAX_BURST, tunnel};

/// A prime above the number of tunnels, so that its multiples reach each in a scattered order.
const STRIDE: usize = 104_729;

pub fn run(odp: &Instance, frame: &[u8], args: &Args) -> Result<()> {
    let size = tunnel::segment_size(frame);
    let pool = odp.create_packet_pool(&PoolParams::new(MAX_BURST).size(size).cache(0))?;
    let ipsec = odp.ipsec(&IpsecConfig::new())?;
    // The first SA opens the crypto devices, which is no cost of an SA.
    drop(ipsec.create_sa(&tunnel::params(IpsecDirection::Outbound, 0))?);

    let tunnels = args.sas.div_ceil(2);
    let create = |direction| -> Result<Vec<_>> {
        let params = (0..tunnels as u32).map(|number| tunnel::params(direction, number));
        params.map(|params| ipsec.create_sa(&params)).collect()
    };
    let before = Memory::now(odp);
    let (senders, receivers) =
        (create(IpsecDirection::Outbound)?, create(IpsecDirection::Inbound)?);
    let bytes_per_sa = Memory::now(odp).beyond(before) / (2 * tunnels);

    // A burst may start at any tunnel, and goes on round the end.
    let scattered = (0..tunnels + MAX_BURST).map(|step| senders[step * STRIDE % tunnels].id());
    let scattered: Vec<IpsecSaId> = scattered.collect();
    let sas = |round: u64| match tunnels {
        1 => (senders[0].id().into(), receivers[0].id().into()),
        _ => {
            (IpsecSas::Each(&scattered[round as usize * args.burst % tunnels..]), IpsecSas::Lookup)
        }
    };
    let work = |_, _: &mut Thread| time(&ipsec, &pool, frame, args, sas);
    for times in odp.run_workers(&odp.worker_cpus(1)?, work)? {
        report(times?, bytes_per_sa, args);
    }
    Ok(())
}

/// The time that all rounds took outbound, and inbound.
fn time<'a>(
    ipsec: &Ipsec,
    pool: &PacketPool,
    frame: &[u8],
    args: &Args,
    sas: impl Fn(u64) -> (IpsecSas<'a>, IpsecSas<'a>),
) -> Result<[Duration; 2]> {
    let mut packets = Burst::<Packet, MAX_BURST>::new();
    let mut failed = Burst::<FailedPacket, 1>::new();
    for _ in 0..args.burst {
        packets.fill_from([pool.alloc_from(frame)?]);
    }
    let [mut outbound, mut inbound] = [Duration::ZERO; 2];
    for round in 0..args.rounds {
        let (senders, receivers) = sas(round);
        let start = Dpdk::now();
        ipsec.outbound(&mut packets, senders, &[], &mut failed);
        let middle = Dpdk::now();
        ipsec.inbound(&mut packets, receivers, &mut failed);
        inbound += Dpdk::now() - middle;
        outbound += middle - start;
    }
    failed.pop().map_or(Ok([outbound, inbound]), |packet| Err(packet.into()))
}

fn report([outbound, inbound]: [Duration; 2], bytes_per_sa: usize, args: &Args) {
    let events = args.rounds * args.burst as u64;
    let each = |time: Duration| time.as_nanos() as f64 / events.max(1) as f64;
    let (outbound_ns, inbound_ns) = (each(outbound), each(inbound));
    let time = match args.direction {
        Direction::Outbound => outbound,
        Direction::Inbound => inbound,
        Direction::Both => outbound + inbound,
    };
    let seconds = time.as_secs_f64().max(1e-9);
    let rate = events as f64 / seconds;
    print(format_args!("a packet: {outbound_ns:.1} ns outbound, {inbound_ns:.1} ns inbound"));
    print(format_args!("an SA: {bytes_per_sa} bytes"));
    print(format_args!("total: {:.3} million packets a second", rate / 1e6));
    if args.json {
        let costs = format!(
            r#""outbound_ns":{outbound_ns},"inbound_ns":{inbound_ns},"bytes_per_sa":{bytes_per_sa}"#
        );
        print(format_args!(
            r#"{{"events":{events},"seconds":{seconds},"events_per_second":{rate},{costs}}}"#
        ));
    }
}

/// Two views of the memory in use. Only DPDK sees hugepages, and only the kernel sees what lies beside
/// DPDK's heap. Both grow in steps, so the figure for an SA needs thousands of them.
#[derive(Clone, Copy)]
struct Memory {
    free_in_dpdk: usize,
    resident: usize,
}

impl Memory {
    fn now(odp: &Instance) -> Self {
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"));
        let kib = line.and_then(|line| line.split_whitespace().next()?.parse::<usize>().ok());
        Self { free_in_dpdk: odp.system_info().free_bytes, resident: 1024 * kib.unwrap_or(0) }
    }

    fn beyond(self, before: Self) -> usize {
        let in_dpdk = before.free_in_dpdk.saturating_sub(self.free_in_dpdk);
        in_dpdk.max(self.resident.saturating_sub(before.resident))
    }
}
