//! The command line.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::Parser;

use crate::common::seconds;

/// Routes IPv4 and IPv6 packets between ports. It neither asks nor answers ARP or neighbour
/// discovery: a route names its next hop's MAC address, and hosts need a static entry for the port's.
#[derive(Parser)]
#[command(name = "l3fwd", args_override_self = true)]
pub struct Args {
    /// Ports, separated by commas: a DPDK port's number, name or PCI address, null:N, loop,
    /// pcap:in=FILE:out=FILE, tap:NAME, or a kernel interface. Write a comma in a name as \,
    #[arg(short, long, value_name = "PORTS", default_value = "null:0,null:1")]
    pub interface: OsString,

    /// A route, as PREFIX,PORT or PREFIX,PORT,MAC. PORT is a name from -i, or a position there from
    /// 0. The next hop's MAC is 02:00:00:00:00:POSITION unless it is given. Repeat it for more
    #[arg(short, long, value_name = "ROUTE", required_unless_present = "routes")]
    pub route: Vec<String>,

    /// A file with a route on each line. SIGHUP reads it again
    #[arg(long, value_name = "FILE")]
    pub routes: Option<PathBuf>,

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

    /// Receive frames for every address
    #[arg(short = 'P', long = "promisc_mode")]
    pub promiscuous: bool,

    /// End the output with the totals as one line of JSON
    #[arg(long)]
    pub json: bool,
}
