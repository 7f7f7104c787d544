/* The types of stashes. */
#pragma once

typedef struct odprs_stash *odp_stash_t;

#define ODP_STASH_INVALID ((odp_stash_t)0)
#define ODP_STASH_NAME_LEN 32

typedef enum odp_stash_type_t {
	ODP_STASH_TYPE_DEFAULT,
	ODP_STASH_TYPE_FIFO,
} odp_stash_type_t;

typedef enum odp_stash_op_mode_t {
	ODP_STASH_OP_MT,
	ODP_STASH_OP_ST,
	ODP_STASH_OP_LOCAL,
} odp_stash_op_mode_t;

typedef union odp_stash_stats_opt_t {
	struct {
		uint64_t count : 1, cache_count : 1;
	} bit;
	uint64_t all;
} odp_stash_stats_opt_t;

typedef struct odp_stash_stats_t {
	uint64_t count, cache_count;
} odp_stash_stats_t;

typedef struct odp_stash_capability_t {
	uint32_t max_stashes_any_type, max_stashes;
	uint64_t max_num_obj;
	struct {
		uint64_t u8, u16, u32, u64, u128, max_obj_size;
	} max_num;
	uint32_t max_obj_size, max_cache_size, max_get_batch, max_put_batch;
	odp_stash_stats_opt_t stats;
} odp_stash_capability_t;

typedef struct odp_stash_param_t {
	odp_stash_type_t type;
	odp_stash_op_mode_t put_mode, get_mode;
	uint64_t num_obj;
	uint32_t obj_size, cache_size;
	odp_stash_stats_opt_t stats;
	odp_bool_t strict_size;
} odp_stash_param_t;
