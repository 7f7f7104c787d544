/* The types of queues, aggregators and the scheduler. */
#pragma once

#define ODP_QUEUE_NAME_LEN 32
#define ODP_SCHED_GROUP_NAME_LEN 32
#define ODP_SCHED_WAIT UINT64_MAX
#define ODP_SCHED_NO_WAIT 0
#define ODP_SCHED_SYNC_PARALLEL 0
#define ODP_SCHED_SYNC_ATOMIC 1
#define ODP_SCHED_SYNC_ORDERED 2
#define ODP_SCHED_GROUP_INVALID (-1)
#define ODP_SCHED_GROUP_ALL 0
#define ODP_SCHED_GROUP_WORKER 1
#define ODP_SCHED_GROUP_CONTROL 2

typedef int odp_schedule_prio_t;
typedef int odp_schedule_sync_t;
typedef int odp_schedule_group_t;

typedef struct odp_event_aggr_config_t {
	odp_pool_t pool;
	uint64_t max_tmo_ns;
	uint32_t max_size;
	odp_event_type_t event_type;
} odp_event_aggr_config_t;

typedef struct odp_event_aggr_capability_t {
	uint32_t max_num, max_num_per_queue, max_size, min_size;
	uint64_t max_tmo_ns, min_tmo_ns;
} odp_event_aggr_capability_t;

typedef struct odp_aggr_enq_param_t {
	uint8_t start_of_vector : 1, end_of_vector : 1;
} odp_aggr_enq_param_t;

typedef enum odprs_aggr_profile_type_t {
	ODP_AEP_TYPE_NONE,
	ODP_AEP_TYPE_IPV4_FRAG,
	ODP_AEP_TYPE_IPV6_FRAG,
	ODP_AEP_TYPE_CUSTOM,
} odprs_aggr_profile_type_t;

typedef struct odp_aggr_enq_profile_t {
	odprs_aggr_profile_type_t type;
	uintptr_t param;
} odp_aggr_enq_profile_t;

typedef struct odp_schedule_param_t {
	odp_schedule_prio_t prio;
	odp_schedule_sync_t sync;
	odp_schedule_group_t group;
	uint32_t lock_count;
} odp_schedule_param_t;

typedef struct odp_schedule_capability_t {
	uint32_t max_ordered_locks, max_groups, max_prios, max_queues, max_queue_size, max_flow_id;
	odp_support_t lockfree_queues, waitfree_queues, order_wait;
	odp_event_aggr_capability_t aggr;
} odp_schedule_capability_t;

typedef struct odp_cache_stash_region_t {
	struct {
		uint32_t offset, len;
	} l2, l3;
} odp_cache_stash_region_t;

/* These are hints, and are not used. */
typedef struct odp_cache_stash_config_t {
	union {
		struct {
			uint32_t event_metadata_l2 : 1, event_metadata_l3 : 1, event_data_l2 : 1,
				event_data_l3 : 1, event_user_area_l2 : 1, event_user_area_l3 : 1,
				queue_context_l2 : 1, queue_context_l3 : 1;
		};
		uint32_t all;
	} regions;
	odp_cache_stash_region_t event_metadata, event_data, event_user_area, queue_context;
} odp_cache_stash_config_t;

typedef struct odp_cache_stash_prio_config_t {
	odp_schedule_prio_t prio;
	odp_cache_stash_config_t config;
} odp_cache_stash_prio_config_t;

typedef struct odp_schedule_group_param_t {
	struct {
		odp_cache_stash_config_t common;
		const odp_cache_stash_prio_config_t *prio;
		uint32_t num;
	} cache_stash_hints;
} odp_schedule_group_param_t;

typedef struct odp_schedule_config_t {
	uint32_t num_queues, queue_size, max_flow_id;
	struct {
		odp_bool_t all, control, worker;
		odp_schedule_group_param_t all_param, control_param, worker_param;
	} sched_group;
} odp_schedule_config_t;

typedef struct odp_schedule_group_info_t {
	const char *name;
	odp_thrmask_t thrmask;
} odp_schedule_group_info_t;

typedef enum odp_queue_type_t {
	ODP_QUEUE_TYPE_PLAIN,
	ODP_QUEUE_TYPE_SCHED,
	ODP_QUEUE_TYPE_AGGR,
} odp_queue_type_t;

typedef enum odp_queue_op_mode_t {
	ODP_QUEUE_OP_MT,
	ODP_QUEUE_OP_MT_UNSAFE,
	ODP_QUEUE_OP_DISABLED,
} odp_queue_op_mode_t;

typedef enum odp_nonblocking_t {
	ODP_BLOCKING,
	ODP_NONBLOCKING_LF,
	ODP_NONBLOCKING_WF,
} odp_nonblocking_t;

typedef enum odp_queue_order_t {
	ODP_QUEUE_ORDER_KEEP,
	ODP_QUEUE_ORDER_IGNORE,
} odp_queue_order_t;

typedef struct odp_queue_capability_t {
	uint32_t max_queues;
	struct {
		uint32_t max_num, max_size;
		struct {
			uint32_t max_num, max_size;
		} lockfree, waitfree;
		odp_event_aggr_capability_t aggr;
	} plain;
} odp_queue_capability_t;

typedef struct odp_queue_param_t {
	odp_queue_type_t type;
	odp_queue_op_mode_t enq_mode, deq_mode;
	odp_schedule_param_t sched;
	odp_queue_order_t order;
	odp_nonblocking_t nonblocking;
	void *context;
	uint32_t context_len, size, num_aggr;
	const odp_event_aggr_config_t *aggr;
} odp_queue_param_t;

typedef struct odp_queue_info_t {
	const char *name;
	odp_queue_param_t param;
} odp_queue_info_t;
