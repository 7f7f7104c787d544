//! Shared memory, within an instance and between instances.

mod common;

use std::fs;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64, Ordering::SeqCst};

use common::process::{Hugepages, again, free_hugepages, leftovers, role};
use common::program::{Running, run};
use common::{eventually, fails, mentions, odp};
use odp::prelude::*;
use odp::sync::SpinLock;

const HUGE: usize = 2 << 20;

fn bytes(block: &Shm) -> &[AtomicU8] {
    block.atomics().unwrap()
}

/// The size of the block's pages, as the kernel tells it.
fn kernel_page_size(block: &Shm) -> usize {
    let (maps, address) =
        (fs::read_to_string("/proc/self/smaps").unwrap(), block.as_ptr().addr().get());
    let covers = |line: &str| {
        let (start, end) = line.split(' ').next()?.split_once('-')?;
        Some(
            (usize::from_str_radix(start, 16).ok()?..usize::from_str_radix(end, 16).ok()?)
                .contains(&address),
        )
    };
    let size = maps
        .lines()
        .skip_while(|line| covers(line) != Some(true))
        .find_map(|line| line.strip_prefix("KernelPageSize:"));
    size.unwrap().trim_end_matches("kB").trim().parse::<usize>().unwrap() * 1024
}

#[test]
fn a_block_has_its_size_and_alignment_and_starts_as_zeros() {
    let odp = odp();
    for (align, outside) in [0, 8, 4096, odp.shm_capability().max_align]
        .into_iter()
        .flat_map(|align| [(align, false), (align, true)])
    {
        let params = ShmParams::new(5001)
            .align(align)
            .external_access(outside)
            .single_address(true)
            .name("n");
        let block = odp.reserve_shm(&params).unwrap();
        assert_eq!((block.as_ptr().addr().get() % align.max(64), bytes(&block).len()), (0, 5001));
        assert!(bytes(&block).iter().all(|byte| byte.swap(9, SeqCst) == 0));
        assert_eq!(
            (block.info().params, block.info().page_size),
            (params, kernel_page_size(&block))
        );
        let [segment] = block.segments()[..] else { panic!() };
        assert_eq!(
            (segment.address, segment.len, segment.physical),
            (block.as_ptr().addr().get(), 5001, None)
        );
        assert_eq!(segment.iova, (!outside).then_some(segment.address as u64));
        mentions(&format!("{block:?}"), &["'n'", "5001 bytes", &block.to_u64().to_string()]);
    }
}

#[test]
fn names_are_optional_may_repeat_and_are_just_names() {
    let odp = odp();
    let reserve = |name: &str| odp.reserve_shm(&ShmParams::new(1).name(name).export(true));
    let longest = "é".repeat(31) + "x";
    let blocks = ["../x", "../x", "%s/..\n", "", &longest].map(|name| reserve(name).unwrap());
    assert_eq!(
        ["../x", "", &longest].map(|name| odp.lookup_shm(name).unwrap()),
        [0, 3, 4].map(|at| blocks[at].clone())
    );
    assert_eq!(odp.shm_blocks(), blocks);
    fails(reserve(&(longest + "x")), &["64 bytes", "63"]);
    fails(odp.lookup_shm("x"), &["no shm block \"x\""]);
    let [first, second, ..] = blocks;
    fails(first.clone().free(), &["'../x'", "1 more handles"]);
    first.free().unwrap();
    assert_eq!(odp.lookup_shm("../x").unwrap(), second);
}

#[test]
fn what_cannot_be_reserved_is_refused_with_the_reason() {
    let odp = odp();
    let refuse = |params: ShmParams, words: &[&str]| fails(odp.reserve_shm(&params), words);
    refuse(ShmParams::new(0), &["size is 0"]);
    refuse(ShmParams::new(usize::MAX).export(true), &["the machine has"]);
    refuse(ShmParams::new(1500 << 20), &["memory"]);
    refuse(ShmParams::new(1).align(3), &["power of two"]);
    refuse(ShmParams::new(1).align(2 * odp.shm_capability().max_align), &["alignment"]);
    refuse(ShmParams::new(1).device_access(true).export(true), &["devices reach only"]);
    if free_hugepages() == 0 {
        refuse(ShmParams::new(1).pages(Pages::Huge), &["hugepages"]);
    }
    let all: Vec<_> = (0..).map_while(|_| odp.reserve_shm(&ShmParams::new(1)).ok()).collect();
    assert_eq!(all.len(), 2048);
    assert!(all.len() >= odp.shm_capability().max_blocks);
    drop(odp.packets(8));
}

#[test]
fn a_block_is_seen_in_one_way_only_and_drops_its_value() {
    let odp = odp();
    let block = odp.reserve_shm(&ShmParams::new(20)).unwrap();
    assert_eq!((block.atomics::<AtomicU64>().unwrap().len(), block.get::<u8>()), (2, None));
    fails(block.clone().atomics::<AtomicU32>(), &["8 bytes, not 4"]);

    let witness = Arc::new(());
    let block = odp
        .reserve_shm_for(&ShmParams::new(0).name("v"), (SpinLock::new(0_u64), witness.clone()))
        .unwrap();
    let instance: &Instance = &odp;
    common::crowd(8, |_| {
        *instance.lookup_shm("v").unwrap().get::<(SpinLock<u64>, Arc<()>)>().unwrap().0.lock() += 1
    });
    assert_eq!(
        (*block.get::<(SpinLock<u64>, Arc<()>)>().unwrap().0.lock(), block.get::<u64>()),
        (8, None)
    );
    fails(block.atomics::<AtomicU8>(), &["holds a value"]);
    fails(odp.reserve_shm_for(&ShmParams::new(0).export(true), witness.clone()), &["cannot leave"]);
    drop(block);
    assert_eq!(Arc::strong_count(&witness), 1);
}

#[test]
fn an_outside_program_reads_and_writes_a_block_by_its_path() {
    let odp = odp();
    let block = odp.reserve_shm(&ShmParams::new(4).external_access(true)).unwrap();
    let path = block.info().path.unwrap();
    run(std::process::Command::new("sh").args(["-c", r#"printf hi 1<>"$0""#]).arg(&path))
        .succeeded();
    assert_eq!([0, 1].map(|at| bytes(&block)[at].swap(b'!', SeqCst)), *b"hi");
    let (file, mut read) = (fs::File::options().read(true).write(true).open(path).unwrap(), [0; 2]);
    file.read_exact_at(&mut read, 0).unwrap();
    assert!(read == *b"!!" && file.set_len(0).is_err());
    assert_eq!(odp.reserve_shm(&ShmParams::new(4).export(true)).unwrap().info().path, None);
}

/// Exports a block, says so, and answers its first byte in its second.
fn export(pages: Pages) -> ! {
    let odp = common::start("");
    let block = odp
        .reserve_shm(&ShmParams::new(5000).align(8192).name("../x").pages(pages).export(true))
        .unwrap();
    let _private = [false, true].map(|outside| {
        odp.reserve_shm(&ShmParams::new(1).name("private").external_access(outside)).unwrap()
    });
    assert_eq!(odp.id(), InstanceId(1 << 32 | u64::from(std::process::id())));
    println!("exported");
    loop {
        bytes(&block)[1].store(bytes(&block)[0].load(SeqCst), SeqCst);
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
}

fn import(odp: &Instance, page_size: usize) {
    let (before, exporter) = (leftovers(), Running::until("exported", &mut again(&[], "exporter")));
    let from = InstanceId(1 << 32 | u64::from(exporter.0.id()));
    for (from, name) in [(from, "private"), (from, "x"), (InstanceId(from.0 + (1 << 32)), "../x")] {
        fails(odp.import_shm(from, name, None), &["exports no block"]);
    }
    let block = odp.import_shm(from, "../x", Some("mine")).unwrap();
    fails(odp.import_shm(from, "../x", None), &["already has"]);
    assert_eq!(
        (bytes(&block).len(), block.as_ptr().addr().get() % 8192, block.info().page_size),
        (5000, 0, page_size)
    );
    bytes(&odp.lookup_shm("mine").unwrap())[0].store(42, SeqCst);
    eventually(|| (bytes(&block)[1].load(SeqCst) == 42).then_some(()));

    exporter.signal(libc::SIGKILL);
    assert_eq!(
        (bytes(&block)[1].load(SeqCst), bytes(&block)[4999].swap(1, SeqCst), leftovers()),
        (42, 0, before)
    );
    fails(odp.import_shm(from, "../x", None), &["has ended"]);
}

#[test]
fn an_importer_sees_the_same_bytes_and_keeps_them_when_the_exporter_dies() {
    role().inspect(|_| export(Pages::Any));
    import(&odp(), 4096);
}

#[test]
fn exported_hugepages_are_freed_with_their_last_user() {
    role().inspect(|_| export(Pages::Huge));
    let odp = odp();
    let Some(_pages) = Hugepages::reserve(2) else { return };
    import(&odp, HUGE);
    assert_eq!(free_hugepages(), 2);
    fails(odp.reserve_shm(&ShmParams::new(2 * HUGE + 1).pages(Pages::Huge)), &["hugepages"]);
}

#[test]
fn another_user_cannot_import() {
    if role().is_some() {
        // SAFETY: these calls touch no memory. The second lets root's /proc show the process again.
        assert_eq!(unsafe { (libc::setuid(65534), libc::prctl(libc::PR_SET_DUMPABLE, 1)) }, (0, 0));
        export(Pages::Any);
    }
    let odp = odp();
    if !common::skip_unless(common::is_root(), "it needs root to be another user") {
        let exporter =
            Running::until("exported", again(&[], "exporter").env_remove("XDG_RUNTIME_DIR"));
        fails(
            odp.import_shm(InstanceId(1 << 32 | u64::from(exporter.0.id())), "../x", None),
            &["same user"],
        );
    }
}

#[test]
fn each_choice_of_pages_holds_whatever_pages_dpdk_has() {
    let Some(options) = role() else {
        let _turn = common::turn();
        let Some(_pages) = Hugepages::reserve(128) else { return };
        return ["--no-pci", "--no-pci --no-huge"]
            .into_iter()
            .for_each(|options| drop(run(&mut again(&[], options)).succeeded()));
    };
    let odp = Instance::init(&InitParams::new().platform(&options)).unwrap();
    let own = if options.contains("--no-huge") { 4096 } else { HUGE };
    for (pages, size) in [(Pages::Any, own), (Pages::Huge, HUGE), (Pages::Normal, 4096)] {
        let params = ShmParams::new(2 * HUGE + 1).pages(pages).device_access(size == own);
        let block = odp.reserve_shm(&params).unwrap();
        assert_eq!((block.info().page_size, kernel_page_size(&block)), (size, size));
        let (segments, mut next) = (block.segments(), block.as_ptr().addr().get());
        for segment in &segments {
            assert_eq!(
                (segment.address, segment.iova.is_some(), segment.physical.is_some()),
                (next, size == own, size == HUGE)
            );
            assert!(
                segment.physical.is_none_or(|physical| physical as usize % HUGE == next % HUGE)
            );
            next += segment.len;
        }
        assert_eq!(next - segments[0].address, params.size);
    }
}
