//! The command line.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::Parser;

use crate::common::seconds;

/// Protects IPv4 and IPv6 traffic between a clear port and a cipher port with ESP and AH tunnels, and
/// drops what no policy allows. SIGHUP reads the file again, and SIGUSR1 prints the counters.
#[derive(Parser)]
#[command(name = "ipsec_gateway", args_override_self = true)]
pub struct Args {
    /// The file with SAs, policies, addresses and next hops
    #[arg(short = 'f', long, value_name = "FILE")]
    pub config: PathBuf,

    /// The port to the protected network: a DPDK port's number, name or PCI address,
    /// pcap:in=FILE:out=FILE, tap:NAME, or a kernel interface
    #[arg(long, value_name = "PORT", required_unless_present = "check")]
    pub clear: Option<OsString>,

    /// The port to the peers, named likewise
    #[arg(long, value_name = "PORT", required_unless_present = "check")]
    pub cipher: Option<OsString>,

    /// Only check the file, with no port and no crypto device
    #[arg(long)]
    pub check: bool,

    /// Workers, each on a CPU of its own; 0 for all CPUs
    #[arg(short, long, value_name = "N", default_value_t = 1)]
    pub count: usize,

    /// Seconds to run; 0 for no limit
    #[arg(short, long, value_name = "SECONDS", default_value = "0", value_parser = seconds)]
    pub time: Duration,

    /// Seconds between rate lines; 0 for none
    #[arg(short, long, value_name = "SECONDS", default_value = "1", value_parser = seconds)]
    pub accuracy: Duration,

    /// Packets in the pool; by default 16384, or more if NICs' rings need that
    #[arg(short, long = "num_pkt", value_name = "N")]
    pub num_pkt: Option<usize>,

    /// Let idle workers sleep, which delays a packet by up to a millisecond
    #[arg(long)]
    pub idle: bool,

    /// End the output with the totals as one line of JSON
    #[arg(long)]
    pub json: bool,
}
