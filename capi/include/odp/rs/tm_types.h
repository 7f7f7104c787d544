/* The types of the traffic manager, which is absent. */
#pragma once

#define ODP_TM_MAX_NUM_SYSTEMS 8
#define ODP_TM_MAX_PRIORITIES 16
#define ODP_TM_MAX_LEVELS 8
#define ODP_TM_MIN_SCHED_WEIGHT 1U
#define ODP_TM_MAX_SCHED_WEIGHT 255U
#define ODP_TM_MAX_TM_QUEUES 4096
#define ODP_TM_MAX_NUM_OUTPUTS 256
#define ODP_TM_MAX_NUM_TM_NODES 4096
#define ODP_TM_MAX_TM_NODE_FANIN 4096
#define ODP_TM_INVALID_PRIORITY 255
#define ODP_TM_NAME_LEN 32
#define ODP_TM_ROOT ((odp_tm_handle_t)-1)
#define ODP_TM_QUERY_PKT_CNT 0x01
#define ODP_TM_QUERY_BYTE_CNT 0x02
#define ODP_TM_QUERY_THRESHOLDS 0x04

/* ipsec.h has odp_tm_queue_t and ODP_TM_INVALID. */
typedef uint64_t odp_tm_handle_t;
typedef odp_tm_handle_t odp_tm_t, odp_tm_node_t, odp_tm_shaper_t, odp_tm_sched_t, odp_tm_threshold_t,
	odp_tm_wred_t;
typedef uint16_t odp_tm_percent_t;
typedef void (*odp_tm_egress_fcn_t)(odp_packet_t packet);

typedef enum odp_tm_pkt_prio_mode {
	ODP_TM_PKT_PRIO_MODE_PRESERVE,
	ODP_TM_PKT_PRIO_MODE_OVERWRITE,
	ODP_TM_PKT_PRIO_MODE_MAX,
} odp_tm_pkt_prio_mode_t;

typedef enum odp_tm_egress_kind_t {
	ODP_TM_EGRESS_PKT_IO,
	ODP_TM_EGRESS_FN,
} odp_tm_egress_kind_t;

typedef enum odp_tm_shaper_mode_t {
	ODP_TM_SHAPER_RATE_SHAPE,
	ODP_TM_SHAPER_RATE_LIMIT,
} odp_tm_shaper_mode_t;

typedef enum odp_tm_sched_mode_t {
	ODP_TM_BYTE_BASED_WEIGHTS,
	ODP_TM_FRAME_BASED_WEIGHTS,
} odp_tm_sched_mode_t;

typedef struct odp_tm_queue_stats_t {
	uint64_t octets, packets, discards, discard_octets, errors;
} odp_tm_queue_stats_t;

typedef struct odp_tm_queue_stats_capability_t {
	union {
		struct {
			uint64_t octets : 1, packets : 1, discards : 1, discard_octets : 1, errors : 1;
		} counter;
		uint64_t all_counters;
	};
} odp_tm_queue_stats_capability_t;

typedef struct odp_tm_node_stats_t {
	uint64_t discards, discard_octets, packets, octets;
} odp_tm_node_stats_t;

typedef struct odp_tm_node_stats_capability_t {
	union {
		struct {
			uint64_t discards : 1, discard_octets : 1, packets : 1, octets : 1;
		} counter;
		uint64_t all_counters;
	};
} odp_tm_node_stats_capability_t;

typedef struct odp_tm_level_capabilities_t {
	uint32_t max_num_tm_nodes, max_fanin_per_node;
	uint8_t max_priority;
	uint32_t min_weight, max_weight, min_burst_packets, max_burst_packets;
	uint64_t min_rate_packets, max_rate_packets;
	uint32_t min_burst, max_burst;
	uint64_t min_rate, max_rate;
	odp_bool_t tm_node_shaper_supported, tm_node_rate_limiter_supported, tm_node_shaper_packet_mode,
		tm_node_wred_supported, tm_node_dual_slope_supported, fair_queuing_supported,
		weights_supported;
	struct {
		uint8_t byte : 1, packet : 1, byte_and_packet : 1;
	} tm_node_threshold;
	odp_tm_node_stats_capability_t node_stats;
} odp_tm_level_capabilities_t;

typedef struct odp_tm_capabilities_t {
	char *name;
	uint32_t max_tm_queues;
	uint8_t max_levels;
	odp_bool_t egress_fcn_supported, tm_queue_shaper_supported, tm_queue_rate_limiter_supported,
		tm_queue_shaper_packet_mode, tm_queue_wred_supported, tm_queue_dual_slope_supported,
		vlan_marking_supported, ecn_marking_supported, drop_prec_marking_supported,
		marking_colors_supported[ODP_NUM_PACKET_COLORS];
	odp_tm_level_capabilities_t per_level[ODP_TM_MAX_LEVELS];
	odp_bool_t dynamic_topology_update, dynamic_shaper_update, dynamic_sched_update,
		dynamic_wred_update, dynamic_threshold_update;
	odp_tm_queue_stats_capability_t queue_stats;
	struct {
		uint8_t byte : 1, packet : 1, byte_and_packet : 1;
	} tm_queue_threshold;
	uint32_t tm_queue_query_flags;
	odp_bool_t pkt_prio_modes[ODP_TM_PKT_PRIO_MODE_MAX];
	uint8_t max_schedulers_per_node;
} odp_tm_capabilities_t;

typedef struct odp_tm_level_requirements_t {
	uint32_t max_num_tm_nodes, max_fanin_per_node;
	uint8_t max_priority;
	uint32_t min_weight, max_weight;
	odp_bool_t tm_node_shaper_needed, tm_node_wred_needed, tm_node_dual_slope_needed,
		fair_queuing_needed, weights_needed, tm_node_threshold_needed;
} odp_tm_level_requirements_t;

typedef struct odp_tm_requirements_t {
	uint32_t max_tm_queues;
	uint8_t num_levels;
	odp_bool_t tm_queue_shaper_needed, tm_queue_wred_needed, tm_queue_dual_slope_needed,
		tm_queue_threshold_needed, vlan_marking_needed, ecn_marking_needed,
		drop_prec_marking_needed, marking_colors_needed[ODP_NUM_PACKET_COLORS];
	odp_tm_pkt_prio_mode_t pkt_prio_mode;
	odp_tm_level_requirements_t per_level[ODP_TM_MAX_LEVELS];
} odp_tm_requirements_t;

typedef struct odp_tm_egress_t {
	odp_tm_egress_kind_t egress_kind;
	union {
		odp_pktio_t pktio;
		odp_tm_egress_fcn_t egress_fcn;
	};
} odp_tm_egress_t;

typedef struct odp_tm_shaper_params_t {
	odp_tm_shaper_mode_t mode;
	uint64_t commit_rate, peak_rate;
	uint32_t commit_burst, peak_burst;
	int8_t shaper_len_adjust;
	odp_bool_t dual_rate, packet_mode;
} odp_tm_shaper_params_t;

typedef struct odp_tm_sched_params_t {
	odp_tm_sched_mode_t sched_modes[ODP_TM_MAX_PRIORITIES];
	uint32_t sched_weights[ODP_TM_MAX_PRIORITIES];
} odp_tm_sched_params_t;

typedef struct odp_tm_threshold_params_t {
	uint64_t max_pkts, max_bytes;
	odp_bool_t enable_max_pkts, enable_max_bytes;
} odp_tm_threshold_params_t;

typedef struct odp_tm_wred_params_t {
	odp_tm_percent_t min_threshold, med_threshold, med_drop_prob, max_drop_prob;
	odp_bool_t enable_wred, use_byte_fullness;
} odp_tm_wred_params_t;

typedef struct odp_tm_node_params_t {
	void *user_context;
	uint32_t max_fanin;
	odp_tm_shaper_t shaper_profile;
	odp_tm_threshold_t threshold_profile;
	odp_tm_wred_t wred_profile[ODP_NUM_PACKET_COLORS];
	uint8_t level, priority;
} odp_tm_node_params_t;

typedef struct odp_tm_queue_params_t {
	void *user_context;
	odp_tm_shaper_t shaper_profile;
	odp_tm_threshold_t threshold_profile;
	odp_tm_wred_t wred_profile[ODP_NUM_PACKET_COLORS];
	uint8_t priority;
	odp_bool_t ordered_enqueue;
} odp_tm_queue_params_t;

typedef struct odp_tm_node_info_t {
	odp_tm_shaper_t shaper_profile;
	odp_tm_threshold_t threshold_profile;
	odp_tm_wred_t wred_profile[ODP_NUM_PACKET_COLORS];
	uint32_t tm_queue_fanin, tm_node_fanin;
	odp_tm_node_t next_tm_node;
	uint8_t level;
} odp_tm_node_info_t;

typedef struct odp_tm_node_fanin_info_t {
	odp_tm_sched_t sched_profile;
	odp_tm_queue_t tm_queue;
	odp_tm_node_t tm_node;
	odp_bool_t is_last;
} odp_tm_node_fanin_info_t;

typedef struct odp_tm_queue_info_t {
	odp_tm_shaper_t shaper_profile;
	odp_tm_threshold_t threshold_profile;
	odp_tm_wred_t wred_profile[ODP_NUM_PACKET_COLORS];
	odp_tm_node_t next_tm_node;
	odp_packet_t active_pkt;
} odp_tm_queue_info_t;

typedef struct odp_tm_query_info_t {
	uint64_t total_pkt_cnt, max_pkt_cnt, total_byte_cnt, max_byte_cnt;
	odp_bool_t total_pkt_cnt_valid, max_pkt_cnt_valid, total_byte_cnt_valid, max_byte_cnt_valid,
		approx_byte_cnt;
} odp_tm_query_info_t;
