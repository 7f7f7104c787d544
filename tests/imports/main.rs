//! Imports point down the platform's storeys, and no files import one another in a circle.

mod graph;

use std::collections::BTreeSet;
use std::path::Path;

use graph::{Graph, Segments};

/// The top-level modules of `platform/src`, from the top. Those of one storey may use one another.
const STOREYS: &[&[&str]] = &[
    &["embed", "skin"],
    &["instance"],
    &["scheduler"],
    &["pktio", "timer", "route", "stash", "dma"],
    &["ipsec"],
    &["classifier", "crypto"],
    &["source"],
    &["queue"],
    &["sink"],
    &["event"],
    &["memory"],
    &["parts"],
    &["rte"],
    &["errors", "report"],
    &["probe"],
];

/// What `lib.rs` defines belongs to no storey.
fn wrong_directions(graph: &Graph) -> Vec<String> {
    let storey = |file: &Segments| {
        let top = file.first()?.as_str();
        STOREYS.iter().position(|storey| storey.contains(&top))
    };
    let mut faults = BTreeSet::new();
    for (file, used) in graph.iter().filter(|(file, _)| !file.is_empty()) {
        let Some(own) = storey(file) else {
            faults.insert(format!("{} is in no storey", file[0]));
            continue;
        };
        for other in used.iter().filter(|other| storey(other).is_some_and(|other| other < own)) {
            faults.insert(format!("{} uses {}, above it", file.join("::"), other.join("::")));
        }
    }
    faults.into_iter().collect()
}

/// The files that one leads to. A module may use what its parents define, which closes no circle.
fn reachable<'a>(graph: &'a Graph, start: &'a Segments) -> BTreeSet<&'a Segments> {
    let (mut seen, mut pending) = (BTreeSet::new(), vec![start]);
    while let Some(file) = pending.pop() {
        let used = graph[file].iter().filter(|other| !file.starts_with(other));
        pending.extend(used.filter(|&other| seen.insert(other)));
    }
    seen
}

fn circles(graph: &Graph) -> Vec<String> {
    let circle_of = |file| {
        let mut members = reachable(graph, file);
        members.retain(|other| reachable(graph, other).contains(file));
        let names: Vec<_> = members.iter().map(|member| member.join("::")).collect();
        (!names.is_empty()).then(|| format!("a circle: {}", names.join(", ")))
    };
    graph.keys().filter_map(circle_of).collect::<BTreeSet<_>>().into_iter().collect()
}

#[test]
fn imports_point_down_and_form_no_circle() {
    let read = |source| graph::read(&Path::new(env!("CARGO_MANIFEST_DIR")).join(source));
    let (platform, capi) = (read("platform/src"), read("capi/src"));
    let faults = [wrong_directions(&platform), circles(&platform), circles(&capi)].concat();
    assert!(faults.is_empty(), "\n{}\n", faults.join("\n"));
}

/// The faults of a small, sound crate with this text added to one file.
fn faults_with(file: &str, addition: &str) -> Vec<String> {
    let source = tempfile::tempdir().unwrap();
    for (name, text) in [
        ("lib.rs", "pub use queue::Queue; pub enum Dpdk {} mod prelude { pub use crate::Queue; }"),
        ("queue/mod.rs", "mod handle; mod slot; pub use handle::Queue; const MOST: u8 = 1;"),
        ("queue/handle.rs", "use super::slot::Slot; pub struct Queue(Slot, crate::event::Event);"),
        ("queue/slot.rs", "use super::MOST; pub struct Slot;"),
        ("event.rs", "use crate::Dpdk; pub struct Event;"),
        (file, addition),
    ] {
        let path = source.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, std::fs::read_to_string(&path).unwrap_or_default() + text).unwrap();
    }
    let graph = graph::read(source.path());
    [wrong_directions(&graph), circles(&graph)].concat()
}

#[test]
fn an_upward_import_is_found_however_it_is_written() {
    for addition in [
        "use crate::queue::handle::Queue;",
        "use crate::{Dpdk as _, Queue as Other};",
        "fn f(_: super::Queue) {}",
        "fn f() { use crate::Queue; }",
        "fn f() { assert!(crate::Queue::is_fine()); }",
        "macro_rules! m { () => { $crate::Queue::new() }; }",
        "use crate::prelude::*; fn f(_: Queue) {}",
        "mod inner { fn f(_: super::super::Queue) {} }",
    ] {
        let faults = faults_with("event.rs", addition);
        assert_eq!(faults[0], "event uses queue::handle, above it", "{addition}");
    }
}

#[test]
fn a_circle_within_a_storey_is_found() {
    for addition in ["use super::Queue;", "use crate::queue; fn f(_: queue::handle::Queue) {}"] {
        let faults = faults_with("queue/slot.rs", addition);
        assert_eq!(faults, ["a circle: queue::handle, queue::slot"], "{addition}");
    }
}

#[test]
fn a_module_in_no_storey_is_found() {
    assert_eq!(faults_with("attic/mod.rs", ""), ["attic is in no storey"]);
}

#[test]
fn comments_strings_and_unit_tests_import_nothing() {
    let addition = r#"
        /// See [`crate::Queue`].
        const NAME: &str = "crate::Queue";
        #[cfg(test)]
        mod tests { use crate::Queue; }"#;
    assert_eq!(faults_with("event.rs", addition), [""; 0]);
}
