/* Atomics and memory barriers, inline. */
#pragma once

typedef struct odp_atomic_u32_t {
	uint32_t v;
} odp_atomic_u32_t;

typedef struct odp_atomic_u64_t {
	ODP_ALIGNED(8) uint64_t v;
} odp_atomic_u64_t;

typedef struct odp_atomic_u128_t {
	odp_u128_t v;
	odp_spinlock_t lock;
} odp_atomic_u128_t;

typedef union odp_atomic_op_t {
	struct {
		uint32_t init : 1, load : 1, store : 1, fetch_add : 1, add : 1, fetch_sub : 1,
			sub : 1, fetch_inc : 1, inc : 1, fetch_dec : 1, dec : 1, min : 1, fetch_min : 1,
			max : 1, fetch_max : 1, cas : 1, xchg : 1, bit_fetch_set : 1, bit_set : 1,
			bit_fetch_clr : 1, bit_clr : 1;
	} op;
	uint32_t all_bits;
} odp_atomic_op_t;

#define ODPRS_LOAD(name, n, order) \
	static inline uint##n##_t odp_atomic_##name##_u##n(odp_atomic_u##n##_t *atom) \
	{ return __atomic_load_n(&atom->v, __ATOMIC_##order); }
#define ODPRS_APPLY(name, n, builtin, operand, order) \
	static inline void odp_atomic_##name##_u##n(odp_atomic_u##n##_t *atom, uint##n##_t value) \
	{ builtin(&atom->v, operand, __ATOMIC_##order); }
#define ODPRS_FETCH(name, n, builtin, operand) \
	static inline uint##n##_t odp_atomic_##name##_u##n(odp_atomic_u##n##_t *atom, uint##n##_t value) \
	{ return builtin(&atom->v, operand, __ATOMIC_RELAXED); }
#define ODPRS_STEP(name, n, builtin) \
	static inline uint##n##_t odp_atomic_fetch_##name##_u##n(odp_atomic_u##n##_t *atom) \
	{ return builtin(&atom->v, 1, __ATOMIC_RELAXED); } \
	static inline void odp_atomic_##name##_u##n(odp_atomic_u##n##_t *atom) \
	{ builtin(&atom->v, 1, __ATOMIC_RELAXED); }
#define ODPRS_CAS(name, n, success, failure) \
	static inline int odp_atomic_##name##_u##n(odp_atomic_u##n##_t *atom, uint##n##_t *seen, uint##n##_t value) \
	{ return __atomic_compare_exchange_n(&atom->v, seen, value, 0, __ATOMIC_##success, __ATOMIC_##failure); }
#define ODPRS_BOUND(name, n, beats) \
	static inline uint##n##_t odp_atomic_fetch_##name##_u##n(odp_atomic_u##n##_t *atom, uint##n##_t value) \
	{ \
		uint##n##_t seen = odp_atomic_load_u##n(atom); \
		while (value beats seen && !odp_atomic_cas_u##n(atom, &seen, value)) {} \
		return seen; \
	} \
	static inline void odp_atomic_##name##_u##n(odp_atomic_u##n##_t *atom, uint##n##_t value) \
	{ odp_atomic_fetch_##name##_u##n(atom, value); }

#define ODPRS_ATOMICS(n) \
	ODPRS_LOAD(load, n, RELAXED) \
	ODPRS_LOAD(load_acq, n, ACQUIRE) \
	ODPRS_APPLY(init, n, __atomic_store_n, value, RELAXED) \
	ODPRS_APPLY(store, n, __atomic_store_n, value, RELAXED) \
	ODPRS_APPLY(store_rel, n, __atomic_store_n, value, RELEASE) \
	ODPRS_APPLY(add, n, __atomic_fetch_add, value, RELAXED) \
	ODPRS_APPLY(add_rel, n, __atomic_fetch_add, value, RELEASE) \
	ODPRS_APPLY(sub, n, __atomic_fetch_sub, value, RELAXED) \
	ODPRS_APPLY(sub_rel, n, __atomic_fetch_sub, value, RELEASE) \
	ODPRS_APPLY(bit_set, n, __atomic_fetch_or, value, RELAXED) \
	ODPRS_APPLY(bit_set_rel, n, __atomic_fetch_or, value, RELEASE) \
	ODPRS_APPLY(bit_clr, n, __atomic_fetch_and, ~value, RELAXED) \
	ODPRS_APPLY(bit_clr_rel, n, __atomic_fetch_and, ~value, RELEASE) \
	ODPRS_FETCH(fetch_add, n, __atomic_fetch_add, value) \
	ODPRS_FETCH(fetch_sub, n, __atomic_fetch_sub, value) \
	ODPRS_FETCH(xchg, n, __atomic_exchange_n, value) \
	ODPRS_FETCH(bit_fetch_set, n, __atomic_fetch_or, value) \
	ODPRS_FETCH(bit_fetch_clr, n, __atomic_fetch_and, ~value) \
	ODPRS_STEP(inc, n, __atomic_fetch_add) \
	ODPRS_STEP(dec, n, __atomic_fetch_sub) \
	ODPRS_CAS(cas, n, RELAXED, RELAXED) \
	ODPRS_CAS(cas_acq, n, ACQUIRE, RELAXED) \
	ODPRS_CAS(cas_rel, n, RELEASE, RELAXED) \
	ODPRS_CAS(cas_acq_rel, n, ACQ_REL, RELAXED) \
	ODPRS_BOUND(max, n, >) \
	ODPRS_BOUND(min, n, <)

ODPRS_ATOMICS(32)
ODPRS_ATOMICS(64)

/* A lock stands behind 128 bits, so that no compiler flag or library is needed. It orders all. */
static inline void odp_atomic_init_u128(odp_atomic_u128_t *atom, odp_u128_t value)
{
	atom->v = value;
	odp_spinlock_init(&atom->lock);
}

static inline int odp_atomic_cas_u128(odp_atomic_u128_t *atom, odp_u128_t *seen, odp_u128_t value)
{
	odp_spinlock_lock(&atom->lock);
	int same = atom->v.u128 == seen->u128;

	*seen = atom->v;
	atom->v = same ? value : atom->v;
	odp_spinlock_unlock(&atom->lock);
	return same;
}

static inline odp_u128_t odp_atomic_load_u128(odp_atomic_u128_t *atom)
{
	odp_spinlock_lock(&atom->lock);
	odp_u128_t value = atom->v;

	odp_spinlock_unlock(&atom->lock);
	return value;
}

static inline void odp_atomic_store_u128(odp_atomic_u128_t *atom, odp_u128_t value)
{
	odp_spinlock_lock(&atom->lock);
	atom->v = value;
	odp_spinlock_unlock(&atom->lock);
}

#define ODPRS_CAS_128(name) \
	static inline int odp_atomic_##name##_u128(odp_atomic_u128_t *atom, odp_u128_t *seen, odp_u128_t value) \
	{ return odp_atomic_cas_u128(atom, seen, value); }

ODPRS_CAS_128(cas_acq)
ODPRS_CAS_128(cas_rel)
ODPRS_CAS_128(cas_acq_rel)

static inline int odp_atomic_lock_free_u64(odp_atomic_op_t *operations)
{
	if (operations)
		operations->all_bits = (1u << 21) - 2; /* ODP counts init as no atomic operation. */
	return 2;
}

static inline int odp_atomic_lock_free_u128(odp_atomic_op_t *operations)
{
	if (operations)
		operations->all_bits = 0;
	return 0;
}

static inline void odp_mb_release(void) { __atomic_thread_fence(__ATOMIC_RELEASE); }
static inline void odp_mb_acquire(void) { __atomic_thread_fence(__ATOMIC_ACQUIRE); }
static inline void odp_mb_full(void) { __atomic_thread_fence(__ATOMIC_SEQ_CST); }

/* These also order accesses to devices. */
#if defined(__x86_64__)
#define ODPRS_FENCE(x86) __asm__ volatile(x86 ::: "memory")
#elif defined(__aarch64__)
#define ODPRS_FENCE(x86) __asm__ volatile("dsb sy" ::: "memory")
#else
#define ODPRS_FENCE(x86) __sync_synchronize()
#endif

static inline void odp_mb_sync(void) { ODPRS_FENCE("mfence"); }
static inline void odp_mb_sync_load(void) { ODPRS_FENCE("lfence"); }
static inline void odp_mb_sync_store(void) { ODPRS_FENCE("sfence"); }
