//! CPU masks and thread masks. C gives both the size of a CPU mask.

use crate::limits;
use crate::prelude::*;

type Words = [u64; 16];

/// Either kind of C mask.
pub trait Mask {
    fn words(&self) -> Words;
    fn from_words(words: Words) -> Self;
}

impl Mask for odp_cpumask_t {
    fn words(&self) -> Words {
        self.words
    }

    fn from_words(words: Words) -> Self {
        Self { words }
    }
}

impl Mask for odp_thrmask_t {
    fn words(&self) -> Words {
        self.m.words
    }

    fn from_words(words: Words) -> Self {
        Self { m: Mask::from_words(words) }
    }
}

fn load(mask: &impl Mask) -> CpuMask {
    let words = mask.words();
    let used_words = (0..words.len()).filter(|&word| words[word] != 0);
    let bits = used_words.flat_map(|word| word * 64..(word + 1) * 64);
    CpuMask::of(bits.filter(|&bit| has(&words, bit))).unwrap_or_default()
}

/// False for a member that is out of range.
fn has(words: &Words, member: usize) -> bool {
    words.get(member / 64).is_some_and(|word| word & (1 << (member % 64)) != 0)
}

pub fn store_all<M: Mask>(members: impl Iterator<Item = usize>) -> M {
    let mut words = Words::default();
    for bit in members {
        words[bit / 64] |= 1 << (bit % 64);
    }
    M::from_words(words)
}

fn store<M: Mask>(mask: CpuMask) -> M {
    store_all(mask.iter())
}

pub fn cpus(mask: &odp_cpumask_t) -> CpuMask {
    load(mask)
}

/// No thread can have an id beyond the platform's masks.
pub fn threads(mask: &odp_thrmask_t) -> ThreadMask {
    let members = load(mask);
    let ids = members.iter().filter(|&id| id < ThreadMask::CAPACITY);
    ThreadMask::of(ids).unwrap_or_default()
}

/// The empty mask if the member is out of range.
fn only(member: c_int) -> CpuMask {
    CpuMask::of([member as usize]).unwrap_or_default()
}

fn member_to_c(member: Option<usize>) -> c_int {
    member.map_or(-1, |member| member as c_int)
}

/// Hexadecimal, with or without `0x`. ODP has no way to fail here, so anything else is the empty mask.
fn from_hex(digits: Option<String>) -> CpuMask {
    let digits = digits.unwrap_or_default().to_lowercase();
    let prefixed = format!("0x{}", digits.trim_start_matches("0x"));
    prefixed.parse().unwrap_or_default()
}

/// Writes the mask as a string, and returns its size with the NUL.
///
/// # Safety
/// There is room for `size` characters.
unsafe fn write_hex(mask: CpuMask, digits: *mut c_char, size: i32) -> Outcome<i32> {
    let hex = format!("{mask:x}");
    let string = format!("0x{}\0", hex.trim_start_matches("0x"));
    if string.len() as i32 > size {
        return Err(Reason::TooLong.into());
    }
    // SAFETY: the caller's promise.
    Ok(unsafe { write_array(digits.cast(), size, string.bytes()) })
}

/// Up to `num` CPUs, or all for 0, which is also how `choose` counts.
fn default_cpus(
    mask: Out<odp_cpumask_t>,
    num: c_int,
    choose: impl Fn(usize) -> odp::Result<CpuMask>,
) -> Outcome<c_int> {
    let available = choose(0)?.len();
    let cpus = choose(available.min(num.max(0) as usize))?;
    mask.set(store(cpus));
    Ok(cpus.len() as c_int)
}

fn threads_of_kind(mask: Out<odp_thrmask_t>, kind: ThreadKind) -> Outcome<c_int> {
    limits::check_running()?;
    let threads = skin::threads(kind);
    mask.set(store_all(threads.iter()));
    Ok(threads.len() as c_int)
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpumask_zero(mask: Out<odp_cpumask_t>) {
    mask.set(odp_cpumask_t::default())
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpumask_setall(mask: Out<odp_cpumask_t>) {
    mask.set(store_all(0..CpuMask::CAPACITY))
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpumask_set(mask: &mut odp_cpumask_t, member: c_int) {
    *mask = store(load(mask) | only(member))
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpumask_clr(mask: &mut odp_cpumask_t, member: c_int) {
    *mask = store(load(mask) - only(member))
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpumask_isset(mask: &odp_cpumask_t, member: c_int) -> c_int {
    // Programs ask this for each event, so the mask is not converted.
    has(&mask.words, member as usize).into()
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpumask_count(mask: &odp_cpumask_t) -> c_int {
    load(mask).len() as c_int
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_cpumask_and(
    dest: Out<odp_cpumask_t>,
    src1: *const odp_cpumask_t,
    src2: *const odp_cpumask_t,
) {
    // SAFETY: C passes two masks. They are read before `dest`, which may be one of them, is written.
    let (first, second) = unsafe { (load(&*src1), load(&*src2)) };
    dest.set(store(first & second))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_cpumask_or(
    dest: Out<odp_cpumask_t>,
    src1: *const odp_cpumask_t,
    src2: *const odp_cpumask_t,
) {
    // SAFETY: C passes two masks. They are read before `dest`, which may be one of them, is written.
    let (first, second) = unsafe { (load(&*src1), load(&*src2)) };
    dest.set(store(first | second))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_cpumask_xor(
    dest: Out<odp_cpumask_t>,
    src1: *const odp_cpumask_t,
    src2: *const odp_cpumask_t,
) {
    // SAFETY: C passes two masks. They are read before `dest`, which may be one of them, is written.
    let (first, second) = unsafe { (load(&*src1), load(&*src2)) };
    dest.set(store(first ^ second))
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpumask_equal(mask1: &odp_cpumask_t, mask2: &odp_cpumask_t) -> c_int {
    (load(mask1) == load(mask2)).into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_cpumask_copy(dest: Out<odp_cpumask_t>, src: *const odp_cpumask_t) {
    // SAFETY: C passes a mask. It is read before `dest`, which may be the same, is written.
    let mask = unsafe { src.read() };
    dest.set(mask)
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpumask_first(mask: &odp_cpumask_t) -> c_int {
    member_to_c(load(mask).iter().next())
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpumask_last(mask: &odp_cpumask_t) -> c_int {
    member_to_c(load(mask).iter().next_back())
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpumask_next(mask: &odp_cpumask_t, member: c_int) -> c_int {
    member_to_c(load(mask).iter().find(|&next| next as c_int > member))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_cpumask_from_str(mask: Out<odp_cpumask_t>, digits: *const c_char) {
    // SAFETY: C passes null or a string.
    let digits = unsafe { text(digits) };
    mask.set(store(from_hex(digits)))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_cpumask_to_str(
    mask: &odp_cpumask_t,
    digits: *mut c_char,
    size: i32,
) -> i32 {
    // SAFETY: C has room for `size` characters.
    run("odp_cpumask_to_str", || unsafe { write_hex(load(mask), digits, size) })
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpumask_default_worker(mask: Out<odp_cpumask_t>, num: c_int) -> c_int {
    run("odp_cpumask_default_worker", || {
        let odp = instance()?;
        default_cpus(mask, num, |count| odp.worker_cpus(count))
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpumask_default_control(mask: Out<odp_cpumask_t>, num: c_int) -> c_int {
    run("odp_cpumask_default_control", || {
        let odp = instance()?;
        default_cpus(mask, num, |count| odp.control_cpus(count))
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_cpumask_all_available(mask: Out<odp_cpumask_t>) -> c_int {
    run("odp_cpumask_all_available", || {
        let cpus = instance()?.cpus();
        mask.set(store(cpus));
        Ok(cpus.len() as c_int)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_thrmask_zero(mask: Out<odp_thrmask_t>) {
    mask.set(odp_thrmask_t::default())
}

#[unsafe(no_mangle)]
extern "C" fn odp_thrmask_setall(mask: Out<odp_thrmask_t>) {
    mask.set(store_all(0..ThreadMask::CAPACITY))
}

#[unsafe(no_mangle)]
extern "C" fn odp_thrmask_set(mask: &mut odp_thrmask_t, member: c_int) {
    *mask = store(load(mask) | only(member))
}

#[unsafe(no_mangle)]
extern "C" fn odp_thrmask_clr(mask: &mut odp_thrmask_t, member: c_int) {
    *mask = store(load(mask) - only(member))
}

#[unsafe(no_mangle)]
extern "C" fn odp_thrmask_isset(mask: &odp_thrmask_t, member: c_int) -> c_int {
    odp_cpumask_isset(&mask.m, member)
}

#[unsafe(no_mangle)]
extern "C" fn odp_thrmask_count(mask: &odp_thrmask_t) -> c_int {
    load(mask).len() as c_int
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_thrmask_and(
    dest: Out<odp_thrmask_t>,
    src1: *const odp_thrmask_t,
    src2: *const odp_thrmask_t,
) {
    // SAFETY: C passes two masks. They are read before `dest`, which may be one of them, is written.
    let (first, second) = unsafe { (load(&*src1), load(&*src2)) };
    dest.set(store(first & second))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_thrmask_or(
    dest: Out<odp_thrmask_t>,
    src1: *const odp_thrmask_t,
    src2: *const odp_thrmask_t,
) {
    // SAFETY: C passes two masks. They are read before `dest`, which may be one of them, is written.
    let (first, second) = unsafe { (load(&*src1), load(&*src2)) };
    dest.set(store(first | second))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_thrmask_xor(
    dest: Out<odp_thrmask_t>,
    src1: *const odp_thrmask_t,
    src2: *const odp_thrmask_t,
) {
    // SAFETY: C passes two masks. They are read before `dest`, which may be one of them, is written.
    let (first, second) = unsafe { (load(&*src1), load(&*src2)) };
    dest.set(store(first ^ second))
}

#[unsafe(no_mangle)]
extern "C" fn odp_thrmask_equal(mask1: &odp_thrmask_t, mask2: &odp_thrmask_t) -> c_int {
    (load(mask1) == load(mask2)).into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_thrmask_copy(dest: Out<odp_thrmask_t>, src: *const odp_thrmask_t) {
    // SAFETY: C passes a mask. It is read before `dest`, which may be the same, is written.
    let mask = unsafe { src.read() };
    dest.set(mask)
}

#[unsafe(no_mangle)]
extern "C" fn odp_thrmask_first(mask: &odp_thrmask_t) -> c_int {
    member_to_c(load(mask).iter().next())
}

#[unsafe(no_mangle)]
extern "C" fn odp_thrmask_last(mask: &odp_thrmask_t) -> c_int {
    member_to_c(load(mask).iter().next_back())
}

#[unsafe(no_mangle)]
extern "C" fn odp_thrmask_next(mask: &odp_thrmask_t, member: c_int) -> c_int {
    member_to_c(load(mask).iter().find(|&next| next as c_int > member))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_thrmask_from_str(mask: Out<odp_thrmask_t>, digits: *const c_char) {
    // SAFETY: C passes null or a string.
    let digits = unsafe { text(digits) };
    mask.set(store(from_hex(digits)))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_thrmask_to_str(
    mask: &odp_thrmask_t,
    digits: *mut c_char,
    size: i32,
) -> i32 {
    // SAFETY: C has room for `size` characters.
    run("odp_thrmask_to_str", || unsafe { write_hex(load(mask), digits, size) })
}

#[unsafe(no_mangle)]
extern "C" fn odp_thrmask_worker(mask: Out<odp_thrmask_t>) -> c_int {
    run("odp_thrmask_worker", || threads_of_kind(mask, ThreadKind::Worker))
}

#[unsafe(no_mangle)]
extern "C" fn odp_thrmask_control(mask: Out<odp_thrmask_t>) -> c_int {
    run("odp_thrmask_control", || threads_of_kind(mask, ThreadKind::Control))
}
