//! Memory and workers on two NUMA nodes.

use std::ffi::CString;
use std::sync::Mutex;

use odp::api::{LogLevel, Logging};
use odp::prelude::*;

use super::pair::{IGB, addresses, on};
use crate::common::{fails, mentions, turn};

const CPU_OF_NODE: [&str; 2] = ["1", "5"];

/// The node of a page, as the kernel has it.
fn node_of(address: *const u8) -> usize {
    const NODE_OF_ADDRESS: libc::c_ulong = 1 | 2;
    let (mut node, no_mask) = (-1, std::ptr::null_mut::<libc::c_ulong>());
    // SAFETY: the kernel writes one `int`, and checks the address.
    let status = unsafe {
        libc::syscall(
            libc::SYS_get_mempolicy,
            &raw mut node,
            no_mask,
            0_usize,
            address,
            NODE_OF_ADDRESS,
        )
    };
    assert_eq!(status, 0);
    usize::try_from(node).unwrap()
}

fn node_of_descriptors(port: &Pktio, ring: &str) -> usize {
    let name = CString::new(format!("eth_p{}_q0_{ring}", port.info().index)).unwrap();
    // SAFETY: the name is a C string, and the zone lasts while the port is borrowed.
    let start = unsafe {
        dpdk_sys::rte_memzone_lookup(name.as_ptr()).as_ref().unwrap().__bindgen_anon_1.addr
    };
    node_of(start.cast())
}

/// The bytes that are in use of DPDK's heap on each node.
fn heaps() -> [usize; 2] {
    [0, 1].map(|node| {
        let mut stats = dpdk_sys::rte_malloc_socket_stats::default();
        // SAFETY: `stats` is valid for writing.
        assert_eq!(unsafe { dpdk_sys::rte_malloc_get_socket_stats(node, &mut stats) }, 0);
        stats.heap_allocsz_bytes
    })
}

/// The size of a queue whose ring outweighs whatever else is allocated with it.
const RING: usize = 32_768;

/// The nodes whose heaps grow by such a ring meanwhile.
fn nodes_of_ring(create: impl FnOnce()) -> Vec<usize> {
    let before = heaps();
    create();
    (0..2).filter(|&node| heaps()[node] >= before[node] + RING * size_of::<usize>()).collect()
}

/// The guest runs it in a process of its own, which probes only the igb on node 1.
#[test]
#[ignore = "it runs in the guest"]
fn memory_lies_on_the_ports_node_unless_another_is_chosen() {
    let _turn = turn();
    let [name, _] = addresses(IGB);
    let odp = Instance::init(&InitParams::new()).unwrap();
    let from_node_0 = |_, _: &mut Thread| {
        let pool_on = |params: PoolParams| {
            let pool = odp.create_packet_pool(&params).unwrap();
            let node = node_of(pool.alloc_from(&[0; 60]).unwrap().data().as_ptr());
            (pool, node)
        };
        assert_eq!(pool_on(PoolParams::new(64).node(0)).1, 0);
        fails(odp.create_packet_pool(&PoolParams::new(64).node(2)), &["node 2"]);
        let (pool, node) = pool_on(PoolParams::new(8192));
        assert_eq!(node, 1);

        let queue = QueueParams::plain().size(RING);
        for (params, node) in [(queue.clone(), 0), (queue.clone().node(1), 1)] {
            let mut created = None;
            assert_eq!(nodes_of_ring(|| created = odp.create_queue(&params).ok()), [node]);
            created.unwrap().destroy().unwrap();
        }

        let config = PktioConfig::new().input_queues(queue);
        for (config, node) in [(config.clone(), 1), (config.node(0), 0)] {
            let mut port = odp.open(&name, &pool).unwrap();
            assert_eq!(port.info().node, Some(1));
            assert_eq!(nodes_of_ring(|| port.configure(&config).unwrap()), [node]);
            port.start().unwrap();
            assert_eq!(
                ["rx_ring", "tx_ring"].map(|ring| node_of_descriptors(&port, ring)),
                [node; 2]
            );
        }
    };
    odp.run_workers(&CPU_OF_NODE[0].parse().unwrap(), from_node_0).unwrap();
    odp.term().unwrap();
}

#[test]
#[ignore = "it runs in the guest"]
fn a_worker_on_the_far_node_gets_one_warning() {
    static WARNINGS: Mutex<Vec<String>> = Mutex::new(Vec::new());
    fn note(level: LogLevel, text: &str) {
        if level == LogLevel::Warning {
            WARNINGS.lock().unwrap().push(text.into());
        }
    }
    on(&[IGB], |pair| {
        let (odp, name) = (Instance::current().unwrap(), pair.port.info().name);
        let pair = Mutex::new(pair);
        // The node is looked at with the first packets of each input.
        let receive = |_, _: &mut Thread| {
            Dpdk::set_thread_log(Some(note));
            let mut pair = pair.lock().unwrap();
            pair.start(PktioConfig::new().inputs(4));
            let frames = Vec::from_iter((0..32).map(|flow| pair.unicast(flow * 1021, 18)));
            assert!(pair.inward(&frames).iter().any(|came| came.input != 0));
        };
        let warnings_on = |cpu: &str| {
            odp.run_workers(&cpu.parse().unwrap(), receive).unwrap();
            std::mem::take(&mut *WARNINGS.lock().unwrap())
        };
        assert_eq!(warnings_on(CPU_OF_NODE[1]), [""; 0]);
        let warnings = warnings_on(CPU_OF_NODE[0]);
        assert_eq!(warnings.len(), 1, "{warnings:?}");
        mentions(&warnings[0], &[&name, "node 0", "node 1"]);
    });
}
