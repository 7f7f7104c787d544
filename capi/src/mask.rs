//! CPU masks and thread masks. C gives both the size of a CPU mask.

use crate::prelude::*;

/// Either kind of C mask.
pub trait Mask {
    fn words(&self) -> [u64; 16];
    fn of(words: [u64; 16]) -> Self;
}

impl Mask for odp_cpumask_t {
    fn words(&self) -> [u64; 16] {
        self.words
    }

    fn of(words: [u64; 16]) -> Self {
        Self { words }
    }
}

impl Mask for odp_thrmask_t {
    fn words(&self) -> [u64; 16] {
        self.m.words
    }

    fn of(words: [u64; 16]) -> Self {
        Self { m: Mask::of(words) }
    }
}

fn load(mask: &impl Mask) -> CpuMask {
    let words = mask.words();
    CpuMask::of((0..CpuMask::CAPACITY).filter(|bit| words[bit / 64] >> (bit % 64) & 1 != 0))
        .unwrap_or_default()
}

pub fn store_all<M: Mask>(members: impl Iterator<Item = usize>) -> M {
    let mut words = [0; 16];
    members.for_each(|bit| words[bit / 64] |= 1 << (bit % 64));
    M::of(words)
}

fn store<M: Mask>(mask: CpuMask) -> M {
    store_all(mask.iter())
}

pub fn cpus(mask: &odp_cpumask_t) -> CpuMask {
    load(mask)
}

/// No thread can have an id beyond the platform's masks.
pub fn threads(mask: &odp_thrmask_t) -> ThreadMask {
    ThreadMask::of(load(mask).iter().filter(|&id| id < ThreadMask::CAPACITY)).unwrap_or_default()
}

fn one(member: c_int) -> CpuMask {
    CpuMask::of([member as usize]).unwrap_or_default()
}

fn number(member: Option<usize>) -> c_int {
    member.map_or(-1, |member| member as c_int)
}

/// Hexadecimal, with or without `0x`. ODP has no way to fail here, so anything else is the empty mask.
fn parse(digits: Option<String>) -> CpuMask {
    let digits = digits.unwrap_or_default().to_lowercase();
    format!("0x{}", digits.trim_start_matches("0x")).parse().unwrap_or_default()
}

fn format(mask: CpuMask, digits: &Out<c_char>, size: i32) -> Outcome<i32> {
    let text = format!("0x{}\0", format!("{mask:x}").trim_start_matches("0x"));
    (text.len() as i32 <= size)
        .then(|| digits.spread(size, text.bytes().map(|byte| byte as c_char)))
        .ok_or(Reason::TooLong.into())
}

/// Up to `num` CPUs, or all for 0.
fn default_cpus(
    mask: &Out<odp_cpumask_t>,
    num: c_int,
    choose: impl Fn(usize) -> odp::Result<CpuMask>,
) -> Outcome<c_int> {
    let cpus = choose((num.max(0) as usize).min(choose(0)?.len()))?;
    mask.set(store(cpus));
    Ok(cpus.len() as c_int)
}

fn of_kind(mask: &Out<odp_thrmask_t>, kind: ThreadKind) -> Outcome<c_int> {
    crate::limits::check_running()?;
    let threads = skin::threads(kind);
    mask.set(store_all(threads.iter()));
    Ok(threads.len() as c_int)
}

c_api! {
    fn odp_cpumask_zero(mask: Out<odp_cpumask_t>) { mask.set(store(CpuMask::new())) }
    fn odp_cpumask_setall(mask: Out<odp_cpumask_t>) { mask.set(store(CpuMask::of(0..CpuMask::CAPACITY)?)) }
    fn odp_cpumask_set(mask: &mut odp_cpumask_t, member: c_int) { *mask = store(load(mask) | one(member)) }
    fn odp_cpumask_clr(mask: &mut odp_cpumask_t, member: c_int) { *mask = store(load(mask) - one(member)) }
    fn odp_cpumask_isset(mask: &odp_cpumask_t, member: c_int) -> c_int {
        load(mask).contains(member as usize).into()
    }
    fn odp_cpumask_count(mask: &odp_cpumask_t) -> c_int { load(mask).len() as c_int }
    fn odp_cpumask_and(dest: Out<odp_cpumask_t>, src1: *const odp_cpumask_t, src2: *const odp_cpumask_t) {
        dest.set(store(load(&*src1) & load(&*src2)))
    }
    fn odp_cpumask_or(dest: Out<odp_cpumask_t>, src1: *const odp_cpumask_t, src2: *const odp_cpumask_t) {
        dest.set(store(load(&*src1) | load(&*src2)))
    }
    fn odp_cpumask_xor(dest: Out<odp_cpumask_t>, src1: *const odp_cpumask_t, src2: *const odp_cpumask_t) {
        dest.set(store(load(&*src1) ^ load(&*src2)))
    }
    fn odp_cpumask_equal(mask1: &odp_cpumask_t, mask2: &odp_cpumask_t) -> c_int {
        (load(mask1) == load(mask2)).into()
    }
    fn odp_cpumask_copy(dest: Out<odp_cpumask_t>, src: *const odp_cpumask_t) { dest.set(*src) }
    fn odp_cpumask_first(mask: &odp_cpumask_t) -> c_int { number(load(mask).iter().next()) }
    fn odp_cpumask_last(mask: &odp_cpumask_t) -> c_int { number(load(mask).iter().next_back()) }
    fn odp_cpumask_next(mask: &odp_cpumask_t, member: c_int) -> c_int {
        number(load(mask).iter().find(|&next| next as c_int > member))
    }
    fn odp_cpumask_from_str(mask: Out<odp_cpumask_t>, digits: *const c_char) {
        mask.set(store(parse(text(digits))))
    }
    fn odp_cpumask_to_str(mask: &odp_cpumask_t, digits: Out<c_char>, size: i32) -> i32 {
        format(load(mask), &digits, size)?
    }
    fn odp_cpumask_default_worker(mask: Out<odp_cpumask_t>, num: c_int) -> c_int {
        let odp = instance()?;
        default_cpus(&mask, num, |count| odp.worker_cpus(count))?
    }
    fn odp_cpumask_default_control(mask: Out<odp_cpumask_t>, num: c_int) -> c_int {
        let odp = instance()?;
        default_cpus(&mask, num, |count| odp.control_cpus(count))?
    }
    fn odp_cpumask_all_available(mask: Out<odp_cpumask_t>) -> c_int {
        let odp = instance()?;
        default_cpus(&mask, 0, |_| Ok(odp.cpus()))?
    }

    fn odp_thrmask_zero(mask: Out<odp_thrmask_t>) { mask.set(store(CpuMask::new())) }
    fn odp_thrmask_setall(mask: Out<odp_thrmask_t>) {
        mask.set(store(CpuMask::of(0..ThreadMask::CAPACITY)?))
    }
    fn odp_thrmask_set(mask: &mut odp_thrmask_t, member: c_int) { *mask = store(load(mask) | one(member)) }
    fn odp_thrmask_clr(mask: &mut odp_thrmask_t, member: c_int) { *mask = store(load(mask) - one(member)) }
    fn odp_thrmask_isset(mask: &odp_thrmask_t, member: c_int) -> c_int {
        load(mask).contains(member as usize).into()
    }
    fn odp_thrmask_count(mask: &odp_thrmask_t) -> c_int { load(mask).len() as c_int }
    fn odp_thrmask_and(dest: Out<odp_thrmask_t>, src1: *const odp_thrmask_t, src2: *const odp_thrmask_t) {
        dest.set(store(load(&*src1) & load(&*src2)))
    }
    fn odp_thrmask_or(dest: Out<odp_thrmask_t>, src1: *const odp_thrmask_t, src2: *const odp_thrmask_t) {
        dest.set(store(load(&*src1) | load(&*src2)))
    }
    fn odp_thrmask_xor(dest: Out<odp_thrmask_t>, src1: *const odp_thrmask_t, src2: *const odp_thrmask_t) {
        dest.set(store(load(&*src1) ^ load(&*src2)))
    }
    fn odp_thrmask_equal(mask1: &odp_thrmask_t, mask2: &odp_thrmask_t) -> c_int {
        (load(mask1) == load(mask2)).into()
    }
    fn odp_thrmask_copy(dest: Out<odp_thrmask_t>, src: *const odp_thrmask_t) { dest.set(*src) }
    fn odp_thrmask_first(mask: &odp_thrmask_t) -> c_int { number(load(mask).iter().next()) }
    fn odp_thrmask_last(mask: &odp_thrmask_t) -> c_int { number(load(mask).iter().next_back()) }
    fn odp_thrmask_next(mask: &odp_thrmask_t, member: c_int) -> c_int {
        number(load(mask).iter().find(|&next| next as c_int > member))
    }
    fn odp_thrmask_from_str(mask: Out<odp_thrmask_t>, digits: *const c_char) {
        mask.set(store(parse(text(digits))))
    }
    fn odp_thrmask_to_str(mask: &odp_thrmask_t, digits: Out<c_char>, size: i32) -> i32 {
        format(load(mask), &digits, size)?
    }
    fn odp_thrmask_worker(mask: Out<odp_thrmask_t>) -> c_int { of_kind(&mask, ThreadKind::Worker)? }
    fn odp_thrmask_control(mask: Out<odp_thrmask_t>) -> c_int { of_kind(&mask, ThreadKind::Control)? }
}
