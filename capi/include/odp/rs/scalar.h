/* Byte order, time, the CPU and the C library, inline. */
#pragma once

#define ODP_LITTLE_ENDIAN (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__)
#define ODP_BIG_ENDIAN (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__)
#define ODP_LITTLE_ENDIAN_BITFIELD ODP_LITTLE_ENDIAN
#define ODP_BIG_ENDIAN_BITFIELD ODP_BIG_ENDIAN
/* Each equals the one of its pair that holds. */
#define ODP_BYTE_ORDER 1
#define ODP_BITFIELD_ORDER 1

#define ODPRS_ORDER(n, order, native) \
	typedef uint##n##_t odp_u##n##order##_t; \
	static inline uint##n##_t odp_##order##_to_cpu_##n(uint##n##_t value) \
	{ return (native) ? value : __builtin_bswap##n(value); } \
	static inline uint##n##_t odp_cpu_to_##order##_##n(uint##n##_t value) \
	{ return odp_##order##_to_cpu_##n(value); }

ODPRS_ORDER(16, be, ODP_BIG_ENDIAN)
ODPRS_ORDER(16, le, ODP_LITTLE_ENDIAN)
ODPRS_ORDER(32, be, ODP_BIG_ENDIAN)
ODPRS_ORDER(32, le, ODP_LITTLE_ENDIAN)
ODPRS_ORDER(64, be, ODP_BIG_ENDIAN)
ODPRS_ORDER(64, le, ODP_LITTLE_ENDIAN)

typedef uint16_t odp_u16sum_t;
typedef uint32_t odp_u32sum_t;

/* There is one clock, in nanoseconds, and reading it is ordered with the code around it. */
static inline odp_time_t odprs_time(uint64_t ns) { odp_time_t time = { ns }; return time; }
static inline odp_time_t odp_time_local(void) { return odprs_time(odprs_time_quick_ns()); }
static inline odp_time_t odp_time_global(void) { return odprs_time(odprs_time_quick_ns()); }
static inline odp_time_t odp_time_local_strict(void) { return odprs_time(odp_time_global_ns()); }
static inline odp_time_t odp_time_global_strict(void) { return odprs_time(odp_time_global_ns()); }
static inline uint64_t odp_time_local_ns(void) { return odprs_time_quick_ns(); }
static inline uint64_t odp_time_local_strict_ns(void) { return odp_time_global_ns(); }
static inline uint64_t odp_time_global_strict_ns(void) { return odp_time_global_ns(); }
static inline odp_time_t odp_time_local_from_ns(uint64_t ns) { return odprs_time(ns); }
static inline odp_time_t odp_time_global_from_ns(uint64_t ns) { return odprs_time(ns); }
static inline uint64_t odp_time_local_res(void) { return ODP_TIME_SEC_IN_NS; }
static inline uint64_t odp_time_global_res(void) { return ODP_TIME_SEC_IN_NS; }
static inline uint64_t odp_time_to_ns(odp_time_t time) { return time.u64; }
static inline uint64_t odp_time_diff_ns(odp_time_t t2, odp_time_t t1) { return t2.u64 - t1.u64; }
static inline odp_time_t odp_time_diff(odp_time_t t2, odp_time_t t1)
{ return odprs_time(t2.u64 - t1.u64); }
static inline odp_time_t odp_time_sum(odp_time_t t1, odp_time_t t2)
{ return odprs_time(t1.u64 + t2.u64); }
static inline odp_time_t odp_time_add_ns(odp_time_t time, uint64_t ns)
{ return odprs_time(time.u64 + ns); }
static inline int odp_time_cmp(odp_time_t t2, odp_time_t t1)
{ return (t2.u64 > t1.u64) - (t2.u64 < t1.u64); }
static inline void odp_time_wait_until(odp_time_t time) { while (odp_time_global_ns() < time.u64) {} }
static inline void odp_time_wait_ns(uint64_t ns)
{ odp_time_wait_until(odp_time_add_ns(odp_time_global_strict(), ns)); }
static inline uint64_t odp_schedule_wait_time(uint64_t ns) { return ns; }
static inline uint64_t odp_pktin_wait_time(uint64_t ns) { return ns; }

#if defined(__x86_64__)
static inline uint64_t odp_cpu_cycles(void) { return __builtin_ia32_rdtsc(); }
static inline uint64_t odp_cpu_cycles_strict(void)
{ __asm__ volatile("lfence" ::: "memory"); return odp_cpu_cycles(); }
static inline void odp_cpu_pause(void) { __builtin_ia32_pause(); }
#else
static inline uint64_t odp_cpu_cycles(void) { return odprs_cycles_by_clock(); }
static inline uint64_t odp_cpu_cycles_strict(void) { return odprs_cycles_by_clock(); }
#if defined(__aarch64__)
/* Most cores take `yield` for no instruction at all. */
static inline void odp_cpu_pause(void) { __asm__ volatile("isb" ::: "memory"); }
#else
static inline void odp_cpu_pause(void) { __asm__ volatile("" ::: "memory"); }
#endif
#endif
static inline uint64_t odp_cpu_cycles_diff(uint64_t c2, uint64_t c1) { return c2 - c1; }
static inline uint64_t odp_cpu_cycles_max(void) { return UINT64_MAX; }
static inline uint64_t odp_cpu_cycles_resolution(void) { return 1; }
static inline int odp_sys_cache_line_size(void) { return ODP_CACHE_LINE_SIZE; }

static inline void odp_prefetch(const void *address) { __builtin_prefetch(address, 0, 3); }
static inline void odp_prefetch_l1(const void *address) { __builtin_prefetch(address, 0, 3); }
static inline void odp_prefetch_l2(const void *address) { __builtin_prefetch(address, 0, 2); }
static inline void odp_prefetch_l3(const void *address) { __builtin_prefetch(address, 0, 1); }
static inline void odp_prefetch_strm_l1(const void *address) { __builtin_prefetch(address, 0, 0); }
static inline void odp_prefetch_l1i(const void *address) { __builtin_prefetch(address, 0, 2); }
static inline void odp_prefetch_store(const void *address) { __builtin_prefetch(address, 1, 3); }
static inline void odp_prefetch_store_l1(const void *address) { __builtin_prefetch(address, 1, 3); }
static inline void odp_prefetch_store_l2(const void *address) { __builtin_prefetch(address, 1, 2); }
static inline void odp_prefetch_store_l3(const void *address) { __builtin_prefetch(address, 1, 1); }
static inline void odp_prefetch_store_strm_l1(const void *address)
{ __builtin_prefetch(address, 1, 0); }

static inline void *odp_memcpy(void *to, const void *from, size_t len)
{ return memcpy(to, from, len); }
static inline void *odp_memset(void *to, int value, size_t len) { return memset(to, value, len); }
static inline int odp_memcmp(const void *one, const void *other, size_t len)
{ return memcmp(one, other, len); }
static inline double odp_fract_u64_to_dbl(const odp_fract_u64_t *fract)
{ return (double)fract->integer + (fract->numer ? (double)fract->numer / (double)fract->denom : 0.0); }
