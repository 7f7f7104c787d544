//! The process's devices, and the entry points of their bursts.

use std::ffi::{CStr, c_char, c_void};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use dpdk_sys as sys;

use crate::device::{Device, Environment, Port};
use crate::dpdk::*;
use crate::profiles::Profile;

const QUEUES: usize = sys::RTE_MAX_QUEUES_PER_PORT as usize;

static MODELS: Mutex<Vec<&'static Model>> = Mutex::new(Vec::new());

/// A device. It is never freed, so that a late burst is a violation and not a crash.
pub struct Model {
    name: String,
    device: Mutex<Device>,
    /// For each direction and queue, whether a thread is inside. Set before `device` is locked.
    inside: [[AtomicBool; QUEUES]; 2],
    /// The addresses of the `Queue`s that DPDK hands to the bursts.
    queues: OnceLock<Vec<usize>>,
    watched: AtomicBool,
    /// Held while callbacks run.
    pub delivery: Mutex<()>,
}

struct Queue {
    model: &'static Model,
    index: usize,
}

impl Model {
    pub fn named(name: &str) -> Option<&'static Self> {
        let profile = Profile::of_device(name)?;
        let mut models = MODELS.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(model) = models.iter().find(|model| model.name == name) {
            return Some(model);
        }
        let mut device = Device {
            name: name.into(),
            profile,
            id: 0,
            factory_mac: [2, 0x53, 0x50, 0, 0, models.len() as u8],
            traffic: std::env::var("STRICT_PORT_FRAMES")
                .ok()
                .map(|count| count.parse().expect("STRICT_PORT_FRAMES is a number")),
            port: Port::default(),
            environment: Environment::default(),
        };
        device.forget_port();
        models.push(Box::leak(Box::new(Self {
            name: name.into(),
            device: Mutex::new(device),
            inside: [const { [const { AtomicBool::new(false) }; QUEUES] }; 2],
            queues: OnceLock::new(),
            watched: AtomicBool::new(false),
            delivery: Mutex::new(()),
        })));
        models.last().copied()
    }

    pub fn of_port(port: u16) -> Option<&'static Self> {
        let mut name = [0 as c_char; 64];
        // SAFETY: the buffer has the length of a port's name, and DPDK ends the name with a zero.
        let name = unsafe {
            if sys::rte_eth_dev_is_valid_port(port) == 0 {
                return None;
            }
            sys::rte_eth_dev_get_name_by_port(port, name.as_mut_ptr());
            CStr::from_ptr(name.as_ptr())
        };
        let model = Self::named(name.to_str().ok()?)?;
        model.lock().id = port;
        Some(model)
    }

    pub fn lock(&self) -> MutexGuard<'_, Device> {
        self.device.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Locks the device for a call that no burst may overlap.
    pub fn exclusive(&self, call: &str) -> MutexGuard<'_, Device> {
        let mut device = self.lock();
        if self.inside.iter().flatten().any(|inside| inside.load(SeqCst)) {
            device.violate(format!("{call} while a thread is inside a burst"));
        }
        device
    }

    pub fn install(&'static self, port: u16) {
        let leak = |index| Box::into_raw(Box::new(Queue { model: self, index })) as usize;
        let queues = self.queues.get_or_init(|| (0..QUEUES).map(leak).collect());
        // SAFETY: the port is valid, and the array covers every queue and is never freed.
        unsafe { strict_install(port, queues.as_ptr(), receive, transmit, prepare) }
    }

    /// Runs the event's callbacks on another thread, and waits for them.
    pub fn raise(&self, event: u32) {
        let _delivering = self.delivery.lock();
        let device = self.lock();
        let (port, callbacks) = (device.id, device.port.callbacks.clone());
        drop(device);
        let deliver = move || {
            for callback in callbacks.iter().filter(|callback| callback.event == event) {
                // SAFETY: the callback stays registered while `delivery` is held.
                unsafe {
                    (callback.function)(port, event, callback.argument as _, std::ptr::null_mut())
                };
            }
        };
        std::thread::spawn(deliver).join().expect("a callback does not panic");
    }

    /// Starts or stops the timer of ena_start.
    pub fn set_watchdog(&'static self, on: bool) {
        unsafe extern "C" fn check(_: *mut c_void, model: *const c_void) {
            // SAFETY: the argument is a model, which is never freed.
            let model = unsafe { &*model.cast::<Model>() };
            if std::mem::take(&mut model.lock().environment.reset_unnoticed) {
                model.raise(sys::RTE_ETH_EVENT_INTR_RESET);
            }
        }
        let device = self.lock();
        let (port, has_watchdog) = (device.id, device.profile.is("ena"));
        drop(device);
        if has_watchdog && self.watched.swap(on, SeqCst) != on {
            // SAFETY: the port is valid, and its timer is started and stopped in turn.
            unsafe {
                match on {
                    true => strict_start_watchdog(port, check, std::ptr::from_ref(self).cast()),
                    false => strict_stop_watchdog(port),
                }
            }
        }
    }

    /// Runs a data path call, if the port is started.
    pub fn enter<T: Default>(
        &self,
        outgoing: bool,
        index: usize,
        call: impl FnOnce(&mut Device) -> T,
    ) -> T {
        let inside = &self.inside[usize::from(outgoing)][index % QUEUES];
        let shared = inside.swap(true, SeqCst);
        let mut device = self.lock();
        let direction = if outgoing { "transmit" } else { "receive" };
        if shared {
            device.violate(format!("two threads inside {direction} queue {index}"));
        }
        let result = if device.port.settings.started {
            call(&mut device)
        } else {
            device.violate(format!("a {direction} call on a stopped port"));
            T::default()
        };
        let linger = device.environment.linger;
        if !linger.is_zero() {
            drop(device);
            std::thread::sleep(linger);
        }
        inside.store(false, SeqCst);
        result
    }
}

/// # Safety
/// `queue` is one that `install` made, and `mbufs` has `count` live mbufs.
unsafe fn arguments<'a>(
    queue: *mut c_void,
    mbufs: *mut RawMbuf,
    count: u16,
) -> (&'a Queue, &'a [Mbuf]) {
    // SAFETY: the caller's promise; `Mbuf` is transparent.
    unsafe {
        (
            &*queue.cast(),
            if count == 0 { &[] } else { std::slice::from_raw_parts(mbufs.cast(), count.into()) },
        )
    }
}

unsafe extern "C" fn receive(queue: *mut c_void, mbufs: *mut RawMbuf, count: u16) -> u16 {
    // SAFETY: DPDK passes back what `install` gave it.
    let Queue { model, index } = unsafe { &*queue.cast() };
    let packets = model.enter(false, *index, |device| device.receive(*index, count.into()));
    if packets.is_empty() {
        crate::cpus::make_way();
    }
    for (at, packet) in packets.iter().enumerate() {
        // SAFETY: the array has room for `count`.
        unsafe { mbufs.add(at).write(packet.0) };
    }
    packets.len() as u16
}

unsafe extern "C" fn transmit(queue: *mut c_void, mbufs: *mut RawMbuf, count: u16) -> u16 {
    // SAFETY: these are the arguments of a burst.
    let (queue, packets) = unsafe { arguments(queue, mbufs, count) };
    queue.model.enter(true, queue.index, |device| device.transmit(queue.index, packets)) as u16
}

unsafe extern "C" fn prepare(queue: *mut c_void, mbufs: *mut RawMbuf, count: u16) -> u16 {
    // SAFETY: these are the arguments of a burst.
    let (queue, packets) = unsafe { arguments(queue, mbufs, count) };
    let device = queue.model.lock();
    for (at, packet) in packets.iter().enumerate() {
        if let Err(errno) = device.prepare(packet) {
            strict_set_errno(errno);
            return at as u16;
        }
    }
    count
}
