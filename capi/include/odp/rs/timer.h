/* The types of timers. A tick is a nanosecond. */
#pragma once

#define ODP_TIMER_POOL_NAME_LEN 32
#define ODP_CLOCK_DEFAULT ODP_CLOCK_SRC_0

typedef enum odp_timer_type_t {
	ODP_TIMER_TYPE_SINGLE,
	ODP_TIMER_TYPE_PERIODIC,
} odp_timer_type_t;

typedef enum odp_timer_clk_src_t {
	ODP_CLOCK_SRC_0,
	ODP_CLOCK_SRC_1,
	ODP_CLOCK_SRC_2,
	ODP_CLOCK_SRC_3,
	ODP_CLOCK_SRC_4,
	ODP_CLOCK_SRC_5,
	ODP_CLOCK_NUM_SRC,
} odp_timer_clk_src_t;

typedef enum odp_timer_exp_mode_t {
	ODP_TIMER_EXP_AFTER,
	ODP_TIMER_EXP_RELAXED,
} odp_timer_exp_mode_t;

typedef enum odp_timer_tick_type_t {
	ODP_TIMER_TICK_REL,
	ODP_TIMER_TICK_ABS,
} odp_timer_tick_type_t;

typedef enum odp_timer_retval_t {
	ODP_TIMER_SUCCESS = 0,
	ODP_TIMER_TOO_NEAR = -1,
	ODP_TIMER_TOO_FAR = -2,
	ODP_TIMER_FAIL = -3,
} odp_timer_retval_t;

typedef struct odp_timer_res_capability_t {
	uint64_t res_ns, res_hz, min_tmo, max_tmo;
} odp_timer_res_capability_t;

typedef struct odp_timer_periodic_capability_t {
	odp_fract_u64_t base_freq_hz;
	uint64_t max_multiplier, res_ns;
} odp_timer_periodic_capability_t;

typedef struct odp_timer_capability_t {
	uint32_t max_pools_combined, max_pools;
	uint16_t max_priority;
	uint32_t max_timers;
	uint64_t highest_res_ns;
	odp_timer_res_capability_t max_res, max_tmo;
	odp_bool_t queue_type_sched, queue_type_plain;
	struct {
		uint32_t max_pools;
		uint16_t max_priority;
		uint32_t max_timers;
		odp_fract_u64_t min_base_freq_hz, max_base_freq_hz;
	} periodic;
} odp_timer_capability_t;

typedef struct odp_timer_pool_param_t {
	odp_timer_type_t timer_type;
	odp_timer_clk_src_t clk_src;
	odp_timer_exp_mode_t exp_mode;
	uint64_t res_ns, res_hz, min_tmo, max_tmo;
	struct {
		odp_fract_u64_t base_freq_hz;
		uint64_t max_multiplier;
	} periodic;
	uint32_t num_timers;
	uint16_t priority;
	int priv;
} odp_timer_pool_param_t;

typedef struct odp_timer_start_t {
	odp_timer_tick_type_t tick_type;
	uint64_t tick;
	odp_event_t tmo_ev;
} odp_timer_start_t;

typedef struct odp_timer_periodic_start_t {
	uint64_t first_tick, freq_multiplier;
	odp_event_t tmo_ev;
} odp_timer_periodic_start_t;

typedef struct odp_timer_tick_info_t {
	odp_fract_u64_t freq, nsec, clk_cycle;
} odp_timer_tick_info_t;

typedef struct odp_timer_pool_info_t {
	odp_timer_pool_param_t param;
	uint32_t cur_timers, hwm_timers;
	const char *name;
	odp_timer_tick_info_t tick_info;
} odp_timer_pool_info_t;
