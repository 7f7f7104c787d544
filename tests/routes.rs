//! The route table.

mod common;

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};

use common::{fails, odp};
use odp::prelude::RouteChange::{Clear, Insert, Remove};
use odp::prelude::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::TestRunner;

fn table(odp: &Instance) -> RouteTable {
    odp.create_route_table(&RouteTableParams::new()).unwrap()
}

fn insert(prefix: &str, hop: u32) -> RouteChange {
    Insert(prefix.parse().unwrap(), hop)
}

fn lookup(routes: &Routes<'_>, address: IpAddr) -> Option<u32> {
    let mut hop = [Some(u32::MAX)];
    match address {
        IpAddr::V4(address) => routes.lookup_ipv4(&[address], &mut hop),
        IpAddr::V6(address) => routes.lookup_ipv6(&[address], &mut hop),
    }
    hop[0]
}

fn hop(table: &RouteTable, address: &str) -> Option<u32> {
    lookup(&table.reader().unwrap().read(), address.parse().unwrap())
}

/// The address whose bits are the leading ones of `bits`.
fn address(ipv6: bool, bits: u128) -> IpAddr {
    match ipv6 {
        true => Ipv6Addr::from_bits(bits).into(),
        false => Ipv4Addr::from_bits((bits >> 96) as u32).into(),
    }
}

fn prefix(ipv6: bool, bits: u128, length: u8) -> IpPrefix {
    let first = bits & !u128::MAX.unbounded_shr(length.into());
    IpPrefix::new(address(ipv6, first), length).unwrap()
}

/// The first and the last address of a prefix, and those beside them.
fn edges(prefix: IpPrefix) -> [(bool, u128); 4] {
    let (ipv6, first) = match prefix.address() {
        IpAddr::V4(address) => (false, u128::from(address.to_bits()) << 96),
        IpAddr::V6(address) => (true, address.to_bits()),
    };
    let last = first | u128::MAX.unbounded_shr(prefix.length().into());
    [first.wrapping_sub(1), first, last, last.wrapping_add(1)].map(|bits| (ipv6, bits))
}

/// The longest match, by trying every length.
fn scan(routes: &BTreeMap<IpPrefix, u32>, ipv6: bool, bits: u128) -> Option<u32> {
    let lengths = 0..=if ipv6 { 128 } else { 32 };
    lengths.rev().find_map(|length| routes.get(&prefix(ipv6, bits, length)).copied())
}

/// Prefixes that often nest, touch, repeat, and reach either end of the addresses.
fn crowded_prefix() -> impl Strategy<Value = IpPrefix> {
    let base = proptest::sample::select(vec![0, u128::MAX, 0x0a01_02ff_00ff_8000 << 64]);
    (any::<bool>(), base, 0..=128u8, 0..4u128).prop_map(|(ipv6, base, length, sibling)| {
        let length = if ipv6 { length } else { length % 33 };
        let flipped = sibling.unbounded_shl(128 - u32::from(length));
        prefix(ipv6, base ^ flipped, length)
    })
}

#[test]
fn lookups_equal_a_plain_scan_after_any_changes() {
    let odp = odp();
    let step = (crowded_prefix(), 0..100u32, any::<prop::sample::Index>());
    let updates = vec(vec(step, 0..8), 1..30);
    let outcome = TestRunner::new(common::cases(20)).run(&updates, |updates| {
        let table = table(&odp);
        let mut model = BTreeMap::new();
        let mut used = Vec::new();
        for steps in updates {
            let mut changes = Vec::new();
            for (new, choice, index) in steps {
                used.push(new);
                let old = *index.get(&used);
                let change = match choice {
                    0 => Clear,
                    1..30 => Remove(old),
                    30..45 => Insert(old, choice % 3),
                    45..50 => Insert(new, RouteTable::MAX_HOP),
                    _ => Insert(new, choice % 3),
                };
                match change {
                    Insert(prefix, hop) => _ = model.insert(prefix, hop),
                    Remove(prefix) => _ = model.remove(&prefix),
                    _ => model.clear(),
                }
                changes.push(change);
            }
            table.update(&changes).unwrap();
            prop_assert_eq!(table.len(), model.len());
            let mut reader = table.reader().unwrap();
            for (ipv6, bits) in used.iter().copied().flat_map(edges) {
                let address = address(ipv6, bits);
                let found = lookup(&reader.read(), address);
                prop_assert_eq!(found, scan(&model, ipv6, bits), "{}", address);
            }
        }
        Ok(())
    });
    outcome.unwrap();
}

#[test]
fn a_route_around_others_that_reach_the_last_address_leaves_the_rest_alone() {
    let odp = odp();
    let table = table(&odp);
    let inner = ["10.0.0.0/8", "224.0.0.0/4", "240.0.0.0/4", "2001::/16", "fe00::/8", "ff00::/8"];
    table.update(&inner.map(|prefix| insert(prefix, 1))).unwrap();
    table.update(&[insert("192.0.0.0/2", 2), insert("fc00::/6", 2)]).unwrap();
    let addresses = ["10.0.0.1", "11.0.0.1", "192.0.0.1", "2001::1", "2002::1", "fc00::1"];
    let hops = addresses.map(|address| hop(&table, address));
    assert_eq!(hops, [Some(1), None, Some(2), Some(1), None, Some(2)]);
}

#[test]
fn the_table_grows_with_long_prefixes_and_outlasts_their_coming_and_going() {
    let odp = odp();
    let table = table(&odp);
    table.update(&[insert("0.0.0.0/1", 1), insert("::/1", 1)]).unwrap();
    for (ipv6, length, counts) in [(false, 32, [200, 2000, 40_000]), (true, 64, [50, 500, 8000])] {
        let bits = |number: u32| u128::from(number << 8 | 1) << 96;
        let host = |number| prefix(ipv6, bits(number), length);
        for count in counts {
            let inserts: Vec<_> = (0..count).map(|at| Insert(host(at), at % 5)).collect();
            table.update(&inserts).unwrap();
            let removals: Vec<_> = (0..count).step_by(2).map(|at| Remove(host(at))).collect();
            table.update(&removals).unwrap();
            let mut reader = table.reader().unwrap();
            for at in 0..count {
                let expected = if at % 2 == 0 { 1 } else { at % 5 };
                assert_eq!(lookup(&reader.read(), address(ipv6, bits(at))), Some(expected));
            }
        }
    }
}

#[test]
fn a_million_routes_fit_the_default_memory() {
    let odp = odp();
    let table = table(&odp);
    let lengths = [24, 24, 24, 24, 24, 24, 23, 22, 22, 21, 20, 19, 24, 24, 16, 24, 28];
    let bits = |number: u32| u128::from(number.wrapping_mul(0x9e37_79b1)) << 96;
    let route = |at: u32| (prefix(false, bits(at), lengths[at as usize % 17]), at % 1000);
    let mut routes: Vec<_> = (0..1_150_000).map(route).collect();
    routes.push(("0.0.0.0/0".parse().unwrap(), 1000));
    let changes: Vec<_> = routes.iter().map(|&(prefix, hop)| Insert(prefix, hop)).collect();
    table.update(&changes).unwrap();
    assert!(table.len() > 1_000_000);

    let model = BTreeMap::from_iter(routes);
    let probes: Vec<_> = (0..3_000_000).step_by(301).map(bits).collect();
    let addresses: Vec<_> = probes.iter().map(|bits| Ipv4Addr::from((bits >> 96) as u32)).collect();
    let mut hops = vec![None; probes.len()];
    table.reader().unwrap().read().lookup_ipv4(&addresses, &mut hops);
    assert!(hops.into_iter().eq(probes.iter().map(|&bits| scan(&model, false, bits))));
}

#[test]
fn a_refused_update_leaves_the_old_routes_and_names_its_cause() {
    let odp = odp();
    let table = odp.create_route_table(&RouteTableParams::new().max_routes(2)).unwrap();
    table.update(&[insert("10.0.0.0/8", 1)]).unwrap();
    let replace = insert("10.0.0.0/8", 2);
    fails(table.update(&[replace, insert("::/0", 32767)]), &["::/0", "32767", "32766"]);
    let more = [replace, insert("::/0", 1), insert("11.0.0.0/8", 1)];
    fails(table.update(&more), &["3 routes", "max_routes is 2"]);
    assert_eq!((table.len(), hop(&table, "10.0.0.1"), hop(&table, "::1")), (1, Some(1), None));
}

#[test]
fn an_update_that_outgrows_the_memory_leaves_no_trace() {
    let odp = odp();
    let table = table(&odp);
    table.update(&[insert("10.0.0.0/8", 1), insert("2001::/16", 1)]).unwrap();
    let host = |at: u128| Insert(prefix(true, at << 104 | 1, 128), 2);
    let mut changes: Vec<_> = (0..100_000).map(host).collect();
    changes.push(insert("10.0.0.0/8", 2));
    fails(table.update(&changes), &["IPv6", "MiB", "-m 4096"]);
    // Each update brings the other copy into use.
    for _ in 0..3 {
        let hops = ["10.0.0.1", "2001::1", "::1"].map(|address| hop(&table, address));
        assert_eq!(hops, [Some(1), Some(1), None]);
        table.update(&[]).unwrap();
    }
}

#[test]
fn readers_see_each_update_whole_and_none_that_is_over() {
    const ROUNDS: u32 = 60;
    let odp = odp();
    let table = table(&odp);
    // The hosts move in each round, so that groups are freed and used again.
    let update = |round: u32| {
        let hosts = [format!("10.0.{round}.1"), format!("2001:db8:{round}::1")];
        let prefixes = ["10.0.0.0/16", "2001:db8::/32", &hosts[0], &hosts[1]];
        let hops = [round, round, round + 1000, round + 1000];
        let mut changes = vec![Clear];
        changes.extend(prefixes.iter().zip(hops).map(|(prefix, hop)| insert(prefix, hop)));
        table.update(&changes).unwrap();
    };
    update(0);
    let finished = AtomicU32::new(0);
    let over = AtomicBool::new(false);
    common::crowd(6, |thread| {
        if thread == 0 {
            for round in 1..=ROUNDS {
                update(round);
                finished.store(round, SeqCst);
            }
            return over.store(true, SeqCst);
        }
        let mut reader = table.reader().unwrap();
        while !over.load(SeqCst) {
            let routes = reader.read();
            let find = |address: &str| lookup(&routes, address.parse().unwrap()).unwrap();
            let round = find("10.0.255.0");
            assert_eq!(find(&format!("10.0.{round}.1")), round + 1000);
            assert_eq!(find(&format!("10.0.{round}.2")), round);
            assert_eq!(find(&format!("2001:db8:{round}::1")), round + 1000);
            assert_eq!(find(&format!("2001:db8:{round}::2")), round);
            assert!(finished.load(SeqCst) <= round);
        }
    });
    assert_eq!(hop(&table, "10.0.255.0"), Some(ROUNDS));
}

#[test]
fn every_reader_can_be_had_and_a_dropped_one_holds_nobody_up() {
    let odp = odp();
    let table = table(&odp);
    let mut readers: Vec<_> =
        (0..RouteTable::MAX_READERS).map(|_| table.reader().unwrap()).collect();
    fails(table.reader(), &["256 readers"]);
    std::mem::forget(readers[255].read());
    readers.pop();
    table.update(&[insert("::/0", 3)]).unwrap();
    assert_eq!(hop(&table, "::1"), Some(3));
}

#[test]
fn a_lookup_goes_as_far_as_both_slices() {
    let odp = odp();
    let table = table(&odp);
    for route in ["0.0.0.0/0", "10.0.0.0/8"] {
        table.update(&[insert(route, 1)]).unwrap();
        for (addresses, room) in [(0, 3), (70, 200), (200, 70)] {
            let mut hops = vec![None; room];
            let addresses = vec![Ipv4Addr::new(10, 0, 0, 1); addresses];
            table.reader().unwrap().read().lookup_ipv4(&addresses, &mut hops);
            assert_eq!(hops.iter().flatten().count(), addresses.len().min(room));
        }
    }
}

#[test]
fn the_instance_does_not_end_under_a_table() {
    let _turn = common::turn();
    let odp = common::start("");
    let table = table(&odp);
    let refused = odp.term().unwrap_err();
    common::mentions(&refused.reason.to_string(), &["a route table"]);
    drop(table);
    refused.item.term().unwrap();
}

#[test]
fn a_prefix_reads_as_people_write_it_or_says_what_is_wrong() {
    for (text, shown) in [
        (" 10.0.0.0/8 ", "10.0.0.0/8"),
        ("10.1.2.3", "10.1.2.3/32"),
        ("2001:DB8:0::/32", "2001:db8::/32"),
        ("::1", "::1/128"),
    ] {
        assert_eq!(text.parse::<IpPrefix>().unwrap().to_string(), shown);
    }
    for (text, cause) in [
        ("10.1.2.3/8", "write 10.0.0.0/8"),
        ("10.0.0.0/33", "32 bits"),
        ("::/300", "0 to 128"),
        ("10.0.0.0/255.0.0.0", "0 to 32"),
        ("10.0.0/8", "not an IP prefix"),
        ("", "not an IP prefix"),
    ] {
        fails(text.parse::<IpPrefix>(), &[cause]);
    }
}
