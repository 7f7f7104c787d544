//! NUMA nodes, which DPDK calls sockets.

use std::ptr;

use dpdk_sys as sys;
use odp_api::Result;

/// The number that DPDK takes for a node, or for any node.
pub(super) fn socket(node: Option<usize>) -> i32 {
    node.and_then(|node| node.try_into().ok()).unwrap_or(-1)
}

/// The nodes that the EAL knows.
fn nodes() -> Vec<usize> {
    // SAFETY: both read the EAL's configuration, and the second checks its index.
    let sockets = unsafe { (0..sys::rte_socket_count()).map(|at| sys::rte_socket_id_by_idx(at)) };
    sockets.filter_map(|socket| socket.try_into().ok()).collect()
}

/// Fails for a node that the machine does not have. `what` is for the error.
pub fn check(node: Option<usize>, what: &str) -> Result<()> {
    match node {
        Some(node) if !nodes().contains(&node) => {
            Err(error!(Invalid, "{what}: there is no NUMA node {node}, only {:?}", nodes()))
        }
        _ => Ok(()),
    }
}

/// Whether DPDK can have that many bytes on the node now.
pub fn has_room(node: usize, bytes: usize) -> bool {
    // SAFETY: any size may be asked for, and `rte_free` accepts the null of a failure.
    nodes().contains(&node)
        && unsafe {
            let memory = sys::rte_malloc_socket(ptr::null(), bytes, 0, socket(Some(node)));
            sys::rte_free(memory);
            !memory.is_null()
        }
}

/// The node of the CPU that runs the calling thread.
pub fn current() -> Option<usize> {
    unsafe extern "C" {
        fn getcpu(cpu: *mut u32, node: *mut u32) -> i32;
    }
    let mut node = 0;
    // SAFETY: `node` is valid for writing, and the CPU may be left out.
    (unsafe { getcpu(ptr::null_mut(), &mut node) } == 0).then_some(node as usize)
}
