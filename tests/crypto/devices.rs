//! Which devices are used, their sessions' memory, and devices that are slow or silent.

use std::ffi::{CString, c_void};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Mutex, OnceLock};

use dpdk_sys as sys;
use odp::api::crypto::CryptoDirection::{Decode, Encode};
use odp::api::crypto::{Auth, Cipher, CryptoError, CryptoSessionParams, Key, SessionFault};
use odp::prelude::*;

use crate::case::{devices, segmented};
use crate::common::process::passes_alone;
use crate::common::{eventually, mentions, odp, odp_with, skip_unless};
use crate::rig::*;

fn device_id(name: &str) -> Option<usize> {
    let name = CString::new(name).unwrap();
    // SAFETY: it only reads the name.
    unsafe { sys::rte_cryptodev_get_dev_id(name.as_ptr()) }.try_into().ok()
}

fn names(odp: &Instance) -> Vec<String> {
    devices(odp).into_iter().map(|device| device.name).collect()
}

#[test]
fn no_device_exists_until_a_session_needs_one() {
    passes_alone(|| {
        let odp = odp();
        odp.create_crypto_session(&CryptoSessionParams::default()).unwrap();
        assert_eq!(device_id("crypto_openssl_odp"), None);
        gcm(&odp);
        assert!(device_id("crypto_openssl_odp").is_some());
    });
}

#[test]
fn a_hosts_device_is_left_alone() {
    passes_alone(|| {
        let words = "host --no-pci --no-huge --no-shconf -m 512 --vdev crypto_openssl_host";
        let words = words.split(' ').map(|word| CString::new(word).unwrap().into_raw());
        let words = words.collect::<Vec<_>>().leak();
        // SAFETY: the words live for ever, and the test is alone in its process.
        assert!(unsafe { sys::rte_eal_init(words.len() as _, words.as_mut_ptr()) } > 0);
        let odp = Instance::init(&InitParams::new()).unwrap();
        assert!(device_id("crypto_openssl_host").is_some());
        assert!(names(&odp).iter().all(|name| name.ends_with("_odp")));
        assert!(names(&odp).contains(&"crypto_openssl_odp".into()));
    });
}

#[test]
fn a_refused_session_names_the_fault_and_what_would_do() {
    let odp = odp();
    let (none, key) = (CryptoSessionParams::default, |len| Key::new(&vec![0xab; len]));
    let (cbc, gcm) = (|| none().cipher(Cipher::AesCbc, key(16), 16), || gcm_params(Encode));
    let refusals = [
        (
            none().cipher(Cipher::AesCbc, key(15), 16),
            SessionFault::Cipher,
            "16 to 32 in steps of 8",
        ),
        (none().cipher(Cipher::AesCbc, key(16), 272), SessionFault::Cipher, "not key 16, IV 272"),
        (
            none().cipher(Cipher::SnowV, key(32), 16),
            SessionFault::Cipher,
            "no crypto device has SNOW-V",
        ),
        (cbc().auth(Auth::HmacSha1, key(20), 21), SessionFault::Auth, "digest 1 to 20"),
        (cbc().auth(Auth::HmacSha1, key(65_556), 12), SessionFault::Auth, "not key 65556"),
        (gcm().aad_len(65_536), SessionFault::Auth, "AAD 0 to 65535"),
        (gcm().auth(Auth::HmacSha1, key(20), 12), SessionFault::Combination, "by itself"),
        (cbc().auth(Auth::AesGmac, key(16), 16), SessionFault::Combination, "with no cipher"),
        (none().aead(Cipher::AesCbc, key(16), 16, 16), SessionFault::Combination, "not the AEAD"),
        (gcm().device("crypto_qat"), SessionFault::Params, "crypto_openssl_odp"),
    ];
    for (params, fault, words) in refusals {
        let refusal = odp.create_crypto_session(&params).unwrap_err();
        assert_eq!(refusal.fault, fault, "{refusal}");
        mentions(&refusal.to_string(), &[words]);
    }
}

/// Calls `visit` with each place for a session that the device has, used or not.
fn each_session(device: usize, mut visit: impl FnMut(&[u8])) {
    unsafe extern "C" fn note(
        _: *mut sys::rte_mempool,
        all: *mut c_void,
        one: *mut c_void,
        _: u32,
    ) {
        // SAFETY: it is the vector below.
        unsafe { (*all.cast::<Vec<*const u8>>()).push(one.cast()) };
    }
    for index in 0.. {
        let name = CString::new(format!("odp_crypto_{device}_{index}")).unwrap();
        let mut places: Vec<*const u8> = Vec::new();
        // SAFETY: the pools are never freed, and no other thread changes a session meanwhile.
        unsafe {
            let Some(pool) = sys::rte_mempool_lookup(name.as_ptr()).as_mut() else { return };
            sys::rte_mempool_obj_iter(pool, Some(note), (&raw mut places).cast());
            let len = pool.elt_size as usize;
            places.into_iter().for_each(|place| visit(std::slice::from_raw_parts(place, len)));
        }
    }
}

#[test]
fn a_dropped_session_leaves_no_key_in_its_devices_memory() {
    let (odp, key) = (odp(), b"the sixteen byte");
    for device in devices(&odp) {
        let holds_key = || {
            let mut is_found = false;
            let search =
                |bytes: &[u8]| is_found |= bytes.windows(key.len()).any(|part| part == key);
            each_session(device_id(&device.name).unwrap(), search);
            is_found
        };
        let params =
            gcm_params(Encode).cipher(Cipher::AesGcm, Key::new(key), 12).device(&device.name);
        let session = odp.create_crypto_session(&params).unwrap();
        assert!(holds_key(), "{}", device.name);
        drop(session);
        assert!(!holds_key(), "{}", device.name);
    }
}

#[test]
fn sessions_grow_in_steps_until_memory_ends_and_their_places_are_used_again() {
    passes_alone(|| {
        let odp = odp_with("-m 128");
        let pool = packets(&odp, 8);
        let params = gcm_params(Decode).device(&names(&odp)[0]);
        let encoder = odp.create_crypto_session(&params.clone().direction(Encode)).unwrap();
        let mut all = Vec::new();
        let refusal = loop {
            match odp.create_crypto_session(&params) {
                Ok(session) => all.push(session),
                Err(refusal) => break refusal,
            }
        };
        assert_eq!(refusal.fault, SessionFault::Resources);
        mentions(&refusal.to_string(), &["no memory", "-m 4096"]);
        assert!(all.len() > 30_000, "{}", all.len());
        all.swap_remove(100);
        all.push(odp.create_crypto_session(&params).unwrap());
        let last = all.last().unwrap().process(sealed(&encoder, &pool, 5, false), &whole());
        assert_eq!(opened(last.unwrap()), Ok(5));
    });
}

#[test]
fn forked_workers_share_queue_pairs() {
    passes_alone(|| {
        let params = InitParams::new().memory_model(MemoryModel::Process);
        let odp = Instance::init(&params.platform("--no-pci --no-huge")).unwrap();
        let has_devices = !odp.crypto_capability().unwrap().devices.is_empty();
        if skip_unless(has_devices, "only crypto_openssl is here, whose sessions no fork shares") {
            return;
        }
        let (pool, [encoder, _]) = (packets(&odp, 64), gcm(&odp));
        let work = |me: usize, _: &mut Thread| {
            let [_, decoder] = gcm(&odp);
            for number in (0..2000).map(|number| number * 2 + me as u64) {
                // Segments go through a queue pair.
                let bytes = sealed(&encoder, &pool, number, false).to_vec();
                let opened = decoder.process(segmented(&pool, &bytes, &[9]), &whole()).unwrap();
                assert_eq!(opened.to_vec()[..TEXT_LEN], text(number));
            }
        };
        let cpus = CpuMask::of(odp.cpus().iter().take(2)).unwrap();
        // SAFETY: the test is alone in its process, and the workers only borrow what they inherit.
        unsafe { odp.fork_workers(&cpus, work) }.unwrap();
    });
}

type Operations = *mut *mut sys::rte_crypto_op;
type BurstCall = unsafe extern "C" fn(*mut c_void, Operations, u16) -> u16;

/// crypto_openssl's own enqueue and dequeue.
static DRIVER: OnceLock<[BurstCall; 2]> = OnceLock::new();
/// The operations that the model holds, each with its queue pair.
static HELD: Mutex<Vec<(usize, usize)>> = Mutex::new(Vec::new());
static IS_SILENT: AtomicBool = AtomicBool::new(false);

/// Like hardware with a short ring, it takes up to five operations and does nothing yet.
unsafe extern "C" fn enqueue(pair: *mut c_void, operations: Operations, count: u16) -> u16 {
    let mut held = HELD.lock().unwrap();
    let count = usize::from(count).min(5 - held.len());
    // SAFETY: the caller has that many.
    let taken = unsafe { std::slice::from_raw_parts(operations, count) };
    held.extend(taken.iter().map(|&operation| (pair as usize, operation as usize)));
    count as u16
}

/// It does the pair's latest operation, so they come back out of order.
unsafe extern "C" fn dequeue(pair: *mut c_void, operations: Operations, _count: u16) -> u16 {
    let (mut held, [enqueue, dequeue]) = (HELD.lock().unwrap(), *DRIVER.get().unwrap());
    let latest = held.iter().rposition(|own| own.0 == pair as usize);
    let Some(latest) = latest.filter(|_| !IS_SILENT.load(SeqCst)) else { return 0 };
    let mut operation = held.remove(latest).1 as *mut sys::rte_crypto_op;
    // SAFETY: the operation is in flight on this pair, and the caller has room for one.
    unsafe {
        assert_eq!(enqueue(pair, &mut operation, 1), 1);
        dequeue(pair, operations, 1)
    }
}

/// An instance whose given device is that model, with a session each way on it.
fn on_modelled_hardware(test: impl FnOnce(&Instance, &PacketPool, [CryptoSession; 2])) {
    passes_alone(|| {
        let odp = odp_with("--vdev crypto_openssl_given,max_nb_queue_pairs=1");
        let sessions = gcm(&odp);
        let id = device_id("crypto_openssl_given").unwrap();
        // SAFETY: the table has an entry for each device, and no other thread uses crypto.
        let calls = unsafe {
            &mut *(&raw mut sys::rte_crypto_fp_ops).cast::<sys::rte_crypto_fp_ops>().add(id)
        };
        DRIVER.set([calls.enqueue_burst.unwrap(), calls.dequeue_burst.unwrap()]).unwrap();
        calls.enqueue_burst = Some(enqueue);
        calls.dequeue_burst = Some(dequeue);
        test(&odp, &packets(&odp, 256), sessions);
    });
}

#[test]
fn a_given_device_is_preferred_and_its_results_keep_their_order() {
    on_modelled_hardware(|odp, pool, [encoder, mut decoder]| {
        assert_eq!(names(odp)[0], "crypto_openssl_given");
        assert!(!names(odp).contains(&"crypto_openssl_odp".into()));
        let (mut burst, mut failed) = (Burst::<Packet>::new(), Burst::<FailedPacket>::new());
        let input = |number| sealed(&encoder, pool, number, is_forged(number));
        burst.fill_from((0..32).map(input));
        assert_eq!(decoder.process_burst(&mut burst, &mut failed, |_, _| whole()), 11);
        assert!(burst.drain().map(opened).eq((0..32).map(expected).filter(Result::is_ok)));

        let queue = odp.create_queue(&QueueParams::plain().size(64)).unwrap();
        decoder.set_completion_queue(queue).unwrap();
        burst.fill_from((0..32).map(input));
        assert_eq!(decoder.enqueue_burst(&mut burst, |_, _| whole()), Err(Reason::Full));
        assert_eq!(HELD.lock().unwrap().len(), 5);
        for number in 0..32 {
            let result = eventually(|| {
                _ = decoder.enqueue_burst(&mut burst, |_, _| whole());
                queue.dequeue().ok()
            });
            assert_eq!(opened(result), expected(number));
        }

        decoder.enqueue(input(0), &whole()).unwrap();
        drop(decoder);
        assert_eq!(opened(eventually(|| queue.dequeue().ok())), Ok(0));
    });
}

#[test]
fn a_silent_device_fails_its_jobs_and_is_used_again_once_it_answers() {
    on_modelled_hardware(|odp, pool, [mut encoder, decoder]| {
        let queue = odp.create_queue(&QueueParams::plain()).unwrap();
        encoder.set_completion_queue(queue).unwrap();
        IS_SILENT.store(true, SeqCst);
        encoder.enqueue(plain(pool, 0), &whole()).unwrap();
        let waited = encoder.process(plain(pool, 1), &whole()).unwrap_err();
        let refused = encoder.process(plain(pool, 2), &whole()).unwrap_err();
        let submitted = FailedPacket::try_from(eventually(|| queue.dequeue().ok())).unwrap();
        assert_eq!(HELD.lock().unwrap().len(), 2);

        IS_SILENT.store(false, SeqCst);
        let again = eventually(|| encoder.process(plain(pool, 3), &whole()).ok());
        assert_eq!(opened(decoder.process(again, &whole()).unwrap()), Ok(3));
        for (number, failed) in (0..).zip([submitted, waited, refused]) {
            assert_eq!(failed.crypto_error(), Some(CryptoError::Device));
            assert_eq!(failed.into_unverified_packet().to_vec(), plain(pool, number).to_vec());
        }
    });
}
