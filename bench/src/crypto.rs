//! The comparisons and figures of crypto and IPsec, all with AES-128-GCM.

use crate::programs::{Library, Programs};
use crate::report::Target;
use crate::row::{Row, Side, cost, each, rate};

/// odp-dpdk does not start unless each of its possible threads has a queue pair.
const DEVICE: &str = "--vdev crypto_aesni_gcm0,max_nb_queue_pairs=256";
const LENGTHS: [usize; 2] = [64, 1400];
/// The packets of one run.
const PACKETS: usize = 1_280_000;

pub fn rows(run: &Programs) -> Vec<Row<'_>> {
    let mut rows = crypto_rows(run);
    rows.extend(ipsec_rows(run));
    rows.extend(scaling_rows(run));
    if run.has(Library::Ours) && run.has(Library::OdpDpdk) {
        rows.extend(c_rows(run));
    }
    rows
}

fn crypto_rows(run: &Programs) -> Vec<Row<'_>> {
    let mut rows = Vec::new();
    for len in LENGTHS {
        for burst in [1, 32] {
            let rounds = PACKETS / burst;
            rows.push(rate(
                format!("crypto, {len} bytes, burst {burst} / bare cryptodev"),
                0.9,
                move || run.events("crypto_perf", &format!("-l {len} -b {burst} -r {rounds}")),
                move || run.bare("crypto", DEVICE, &format!("{len} {burst} {rounds}")),
            ));
        }
    }
    rows
}

fn ipsec_rows(run: &Programs) -> Vec<Row<'_>> {
    let (mut rows, rounds) = (Vec::new(), PACKETS / 32);
    for len in LENGTHS {
        for direction in ["out", "in"] {
            let (args, field) = (format!("-l {len} -r {rounds}"), format!("{direction}bound_ns"));
            rows.push(rate(
                format!("IPsec {direction}bound, {len} bytes / bare librte_ipsec"),
                0.9,
                each(move || run.example("ipsec_perf", &args, &field)),
                move || run.bare("ipsec", DEVICE, &format!("{direction} {len} {rounds}")),
            ));
        }
    }
    rows
}

fn scaling_rows(run: &Programs) -> Vec<Row<'_>> {
    let workers =
        |count| move || run.events("ipsec_perf", &format!("--ordered -l 1400 -c {count}"));
    let name = "IPsec, one SA in order, 1400 bytes: two workers / one";
    let mut rows = vec![rate(name, 1.7, workers(2), workers(1))];
    for direction in ["outbound", "inbound"] {
        let sas = |count| {
            let (args, field) = (format!("-l 64 -n {count}"), format!("{direction}_ns"));
            move || run.example("ipsec_perf", &args, &field)
        };
        let name = format!("IPsec {direction}, 64 bytes: 100,000 SAs / 100");
        rows.push(Row { target: Target::None, ..cost(name, 0.0, sas(100_000), sas(100)) });
    }
    rows
}

fn c_rows(run: &Programs) -> Vec<Row<'_>> {
    let programs = [
        ("odp_crypto", format!("-i {PACKETS}"), 1.0),
        ("odp_ipsec", format!("-t -b 32 -f 32 -c {PACKETS}"), 1.3),
    ];
    let mut rows = Vec::new();
    for (name, args, least) in programs {
        for len in LENGTHS {
            let [ours, theirs] = [Library::Ours, Library::OdpDpdk].map(|library| {
                let args = format!("-a aes-gcm -l {len} {args}");
                move || run.c_crypto(library, name, DEVICE, &args, len)
            });
            rows.push(rate(format!("C: {name}, {len} bytes / on odp-dpdk"), least, ours, theirs));
        }
    }
    rows
}

pub fn figures(run: &Programs) -> [(&'static str, &'static str, Side<'_>); 1] {
    let memory = || run.example("ipsec_perf", "-l 64 -n 100000 -r 1", "bytes_per_sa");
    [("IPsec's memory for each of 100,000 SAs", "bytes", Box::new(memory))]
}
