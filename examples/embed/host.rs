//! The appliance as it was before it met ODP: raw DPDK.

use std::ffi::{CString, c_char, c_int, c_void};
use std::ptr;

use dpdk_sys as sys;
use odp::{Error, ErrorKind, Result};

const BURST: usize = 32;

fn check(status: c_int, call: &str) -> Result<()> {
    if status < 0 {
        Err(Error::new(ErrorKind::System, format!("{call} failed with {status}")))
    } else {
        Ok(())
    }
}

/// The running EAL, with ports 0 and 1 started. Its methods are for the main lcore.
pub struct Host {
    pub pool: *mut sys::rte_mempool,
}

impl Host {
    pub fn start(options: Vec<String>) -> Result<Self> {
        let words = ["embed".into()].into_iter().chain(options).flat_map(CString::new);
        let words: &mut [*mut c_char] = words.map(CString::into_raw).collect::<Vec<_>>().leak();
        // SAFETY: the words live for ever, and DPDK checks every other argument.
        unsafe {
            check(sys::rte_eal_init(words.len() as c_int, words.as_mut_ptr()), "rte_eal_init")?;
            let pool = sys::rte_pktmbuf_pool_create(c"host".as_ptr(), 8191, 256, 0, 2176, -1);
            check(-c_int::from(pool.is_null()), "rte_pktmbuf_pool_create")?;
            for port in 0..2 {
                check(
                    sys::rte_eth_dev_configure(port, 1, 1, &Default::default()),
                    "rte_eth_dev_configure",
                )?;
                check(
                    sys::rte_eth_rx_queue_setup(port, 0, 512, u32::MAX, ptr::null(), pool),
                    "rte_eth_rx_queue_setup",
                )?;
                check(
                    sys::rte_eth_tx_queue_setup(port, 0, 512, u32::MAX, ptr::null()),
                    "rte_eth_tx_queue_setup",
                )?;
                check(sys::rte_eth_dev_start(port), "rte_eth_dev_start")?;
            }
            Ok(Self { pool })
        }
    }

    /// # Safety
    /// There is room for that many pointers.
    pub unsafe fn receive(&self, mbufs: *mut *mut c_void, room: usize) -> usize {
        // SAFETY: the caller's promise, and port 0 is started.
        unsafe { sys::shim_eth_rx(0, 0, mbufs.cast(), room as u16) }.into()
    }

    /// # Safety
    /// There are that many mbufs, of which the caller gives up as many as are taken.
    pub unsafe fn transmit(&self, mbufs: *mut *mut c_void, count: usize) -> usize {
        // SAFETY: the caller's promise, and port 1 is started.
        unsafe { sys::shim_eth_tx(1, 0, mbufs.cast(), count as u16) }.into()
    }

    /// One turn of its own forwarding loop. Returns how many packets it sent.
    pub fn forward(&self) -> usize {
        let mut mbufs = [ptr::null_mut(); BURST];
        // SAFETY: the array has the room, and each mbuf is either sent or freed.
        unsafe {
            let count = self.receive(mbufs.as_mut_ptr(), BURST);
            let sent = self.transmit(mbufs.as_mut_ptr(), count);
            mbufs[sent..count].iter().for_each(|mbuf| sys::shim_pktmbuf_free(mbuf.cast()));
            sent
        }
    }

    /// Runs `other` on each of the other lcores while `own` runs on this one. Neither may panic.
    pub fn launch<F: Fn() + Sync, T>(&self, other: F, own: impl FnOnce() -> T) -> T {
        unsafe extern "C" fn call<F: Fn()>(work: *mut c_void) -> c_int {
            // SAFETY: it is the closure below.
            unsafe { (*work.cast::<F>())() };
            0
        }
        // SAFETY: the closure is `Sync`, and outlives the wait.
        unsafe {
            sys::rte_eal_mp_remote_launch(
                Some(call::<F>),
                (&raw const other).cast_mut().cast(),
                sys::SKIP_MAIN,
            );
            let result = own();
            sys::rte_eal_mp_wait_lcore();
            result
        }
    }
}
