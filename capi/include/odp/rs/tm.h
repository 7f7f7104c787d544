/* The calls of the traffic manager, which is absent: every egress has a capability of no queues. */
#pragma once

#include <odp/rs/absent.h>
#include <odp/rs/tm_types.h>

static inline uint64_t odp_tm_to_u64(odp_tm_t tm) { return tm; }
static inline uint64_t odp_tm_queue_to_u64(odp_tm_queue_t queue) { return queue; }
static inline uint64_t odp_tm_node_to_u64(odp_tm_node_t node) { return node; }
static inline uint64_t odp_tm_shaper_to_u64(odp_tm_shaper_t shaper) { return shaper; }
static inline uint64_t odp_tm_sched_to_u64(odp_tm_sched_t sched) { return sched; }
static inline uint64_t odp_tm_threshold_to_u64(odp_tm_threshold_t threshold) { return threshold; }
static inline uint64_t odp_tm_wred_to_u64(odp_tm_wred_t wred) { return wred; }

void odp_tm_requirements_init(odp_tm_requirements_t *requirements);
void odp_tm_egress_init(odp_tm_egress_t *egress);
int odp_tm_egress_capabilities(odp_tm_capabilities_t *capabilities, const odp_tm_egress_t *egress);
void odp_tm_shaper_params_init(odp_tm_shaper_params_t *params);
void odp_tm_sched_params_init(odp_tm_sched_params_t *params);
void odp_tm_threshold_params_init(odp_tm_threshold_params_t *params);
void odp_tm_wred_params_init(odp_tm_wred_params_t *params);
void odp_tm_node_params_init(odp_tm_node_params_t *params);
void odp_tm_queue_params_init(odp_tm_queue_params_t *params);

ODPRS_ABSENT(ODP_TM_INVALID, odp_tm_t, odp_tm_create,
	(const char *name, odp_tm_requirements_t *requirements, odp_tm_egress_t *egress));
ODPRS_ABSENT(ODP_TM_INVALID, odp_tm_t, odp_tm_find,
	(const char *name, odp_tm_requirements_t *requirements, odp_tm_egress_t *egress));
ODPRS_ABSENT(-1, int, odp_tm_capability, (odp_tm_t tm, odp_tm_capabilities_t *capabilities));
ODPRS_ABSENT(-1, int, odp_tm_start, (odp_tm_t tm));
ODPRS_ABSENT(-1, int, odp_tm_stop, (odp_tm_t tm));
ODPRS_ABSENT(-1, int, odp_tm_destroy, (odp_tm_t tm));
ODPRS_ABSENT(-1, int, odp_tm_vlan_marking,
	(odp_tm_t tm, odp_packet_color_t color, odp_bool_t drop_eligible_enabled));
ODPRS_ABSENT(-1, int, odp_tm_ecn_marking, (odp_tm_t tm, odp_packet_color_t color, odp_bool_t ecn_ce_enabled));
ODPRS_ABSENT(-1, int, odp_tm_drop_prec_marking,
	(odp_tm_t tm, odp_packet_color_t color, odp_bool_t drop_prec_enabled));
ODPRS_ABSENT(ODP_TM_INVALID, odp_tm_shaper_t, odp_tm_shaper_create,
	(const char *name, const odp_tm_shaper_params_t *params));
ODPRS_ABSENT(-1, int, odp_tm_shaper_destroy, (odp_tm_shaper_t shaper_profile));
ODPRS_ABSENT(-1, int, odp_tm_shaper_params_read,
	(odp_tm_shaper_t shaper_profile, odp_tm_shaper_params_t *params));
ODPRS_ABSENT(-1, int, odp_tm_shaper_params_update,
	(odp_tm_shaper_t shaper_profile, const odp_tm_shaper_params_t *params));
ODPRS_ABSENT(ODP_TM_INVALID, odp_tm_shaper_t, odp_tm_shaper_lookup, (const char *name));
ODPRS_ABSENT(ODP_TM_INVALID, odp_tm_sched_t, odp_tm_sched_create,
	(const char *name, const odp_tm_sched_params_t *params));
ODPRS_ABSENT(-1, int, odp_tm_sched_destroy, (odp_tm_sched_t sched_profile));
ODPRS_ABSENT(-1, int, odp_tm_sched_params_read,
	(odp_tm_sched_t sched_profile, odp_tm_sched_params_t *params));
ODPRS_ABSENT(-1, int, odp_tm_sched_params_update,
	(odp_tm_sched_t sched_profile, const odp_tm_sched_params_t *params));
ODPRS_ABSENT(ODP_TM_INVALID, odp_tm_sched_t, odp_tm_sched_lookup, (const char *name));
ODPRS_ABSENT(ODP_TM_INVALID, odp_tm_threshold_t, odp_tm_threshold_create,
	(const char *name, const odp_tm_threshold_params_t *params));
ODPRS_ABSENT(-1, int, odp_tm_threshold_destroy, (odp_tm_threshold_t threshold_profile));
ODPRS_ABSENT(-1, int, odp_tm_thresholds_params_read,
	(odp_tm_threshold_t threshold_profile, odp_tm_threshold_params_t *params));
ODPRS_ABSENT(-1, int, odp_tm_thresholds_params_update,
	(odp_tm_threshold_t threshold_profile, const odp_tm_threshold_params_t *params));
ODPRS_ABSENT(ODP_TM_INVALID, odp_tm_threshold_t, odp_tm_thresholds_lookup, (const char *name));
ODPRS_ABSENT(ODP_TM_INVALID, odp_tm_wred_t, odp_tm_wred_create,
	(const char *name, const odp_tm_wred_params_t *params));
ODPRS_ABSENT(-1, int, odp_tm_wred_destroy, (odp_tm_wred_t wred_profile));
ODPRS_ABSENT(-1, int, odp_tm_wred_params_read, (odp_tm_wred_t wred_profile, odp_tm_wred_params_t *params));
ODPRS_ABSENT(-1, int, odp_tm_wred_params_update,
	(odp_tm_wred_t wred_profile, const odp_tm_wred_params_t *params));
ODPRS_ABSENT(ODP_TM_INVALID, odp_tm_wred_t, odp_tm_wred_lookup, (const char *name));
ODPRS_ABSENT(ODP_TM_INVALID, odp_tm_node_t, odp_tm_node_create,
	(odp_tm_t tm, const char *name, const odp_tm_node_params_t *params));
ODPRS_ABSENT(-1, int, odp_tm_node_destroy, (odp_tm_node_t tm_node));
ODPRS_ABSENT(-1, int, odp_tm_node_shaper_config, (odp_tm_node_t tm_node, odp_tm_shaper_t shaper_profile));
ODPRS_ABSENT(-1, int, odp_tm_node_sched_config,
	(odp_tm_node_t tm_node, odp_tm_node_t tm_fan_in_node, odp_tm_sched_t sched_profile));
ODPRS_ABSENT(-1, int, odp_tm_node_threshold_config,
	(odp_tm_node_t tm_node, odp_tm_threshold_t thresholds_profile));
ODPRS_ABSENT(-1, int, odp_tm_node_wred_config,
	(odp_tm_node_t tm_node, odp_packet_color_t pkt_color, odp_tm_wred_t wred_profile));
ODPRS_ABSENT(ODP_TM_INVALID, odp_tm_node_t, odp_tm_node_lookup, (odp_tm_t tm, const char *name));
ODPRS_ABSENT(NULL, void *, odp_tm_node_context, (odp_tm_node_t tm_node));
ODPRS_ABSENT(-1, int, odp_tm_node_context_set, (odp_tm_node_t tm_node, void *user_context));
ODPRS_ABSENT(ODP_TM_INVALID, odp_tm_queue_t, odp_tm_queue_create,
	(odp_tm_t tm, const odp_tm_queue_params_t *params));
ODPRS_ABSENT(-1, int, odp_tm_queue_destroy, (odp_tm_queue_t tm_queue));
ODPRS_ABSENT(NULL, void *, odp_tm_queue_context, (odp_tm_queue_t tm_queue));
ODPRS_ABSENT(-1, int, odp_tm_queue_context_set, (odp_tm_queue_t tm_queue, void *user_context));
ODPRS_ABSENT(-1, int, odp_tm_queue_shaper_config, (odp_tm_queue_t tm_queue, odp_tm_shaper_t shaper_profile));
ODPRS_ABSENT(-1, int, odp_tm_queue_sched_config,
	(odp_tm_node_t tm_node, odp_tm_queue_t tm_fan_in_queue, odp_tm_sched_t sched_profile));
ODPRS_ABSENT(-1, int, odp_tm_queue_threshold_config,
	(odp_tm_queue_t tm_queue, odp_tm_threshold_t thresholds_profile));
ODPRS_ABSENT(-1, int, odp_tm_queue_wred_config,
	(odp_tm_queue_t tm_queue, odp_packet_color_t pkt_color, odp_tm_wred_t wred_profile));
ODPRS_ABSENT(-1, int, odp_tm_node_connect, (odp_tm_node_t src_tm_node, odp_tm_node_t dst_tm_node));
ODPRS_ABSENT(-1, int, odp_tm_node_disconnect, (odp_tm_node_t src_tm_node));
ODPRS_ABSENT(-1, int, odp_tm_queue_connect, (odp_tm_queue_t tm_queue, odp_tm_node_t dst_tm_node));
ODPRS_ABSENT(-1, int, odp_tm_queue_disconnect, (odp_tm_queue_t tm_queue));
ODPRS_ABSENT(-1, int, odp_tm_enq, (odp_tm_queue_t tm_queue, odp_packet_t pkt));
ODPRS_ABSENT(-1, int, odp_tm_enq_multi, (odp_tm_queue_t tm_queue, const odp_packet_t packets[], int num));
ODPRS_ABSENT(-1, int, odp_tm_enq_multi_lso,
	(odp_tm_queue_t tm_queue, const odp_packet_t packets[], int num,
	 const odp_packet_lso_opt_t *lso_opt));
ODPRS_ABSENT(-1, int, odp_tm_enq_with_cnt, (odp_tm_queue_t tm_queue, odp_packet_t pkt));
ODPRS_ABSENT(-1, int, odp_tm_node_info, (odp_tm_node_t tm_node, odp_tm_node_info_t *info));
ODPRS_ABSENT(-1, int, odp_tm_node_fanin_info, (odp_tm_node_t tm_node, odp_tm_node_fanin_info_t *info));
ODPRS_ABSENT(-1, int, odp_tm_node_stats, (odp_tm_node_t tm_node, odp_tm_node_stats_t *stats));
ODPRS_ABSENT(-1, int, odp_tm_queue_info, (odp_tm_queue_t tm_queue, odp_tm_queue_info_t *info));
ODPRS_ABSENT(-1, int, odp_tm_queue_query,
	(odp_tm_queue_t tm_queue, uint32_t query_flags, odp_tm_query_info_t *info));
ODPRS_ABSENT(-1, int, odp_tm_priority_query,
	(odp_tm_t odp_tm, uint8_t priority, uint32_t query_flags, odp_tm_query_info_t *info));
ODPRS_ABSENT(-1, int, odp_tm_total_query, (odp_tm_t odp_tm, uint32_t query_flags, odp_tm_query_info_t *info));
ODPRS_ABSENT(-1, int, odp_tm_priority_threshold_config,
	(odp_tm_t odp_tm, uint8_t priority, odp_tm_threshold_t thresholds_profile));
ODPRS_ABSENT(-1, int, odp_tm_total_threshold_config, (odp_tm_t tm, odp_tm_threshold_t thresholds_profile));
ODPRS_ABSENT(true, odp_bool_t, odp_tm_is_idle, (odp_tm_t tm));
ODPRS_ABSENT(/* none */, void, odp_tm_stats_print, (odp_tm_t tm));
ODPRS_ABSENT(-1, int, odp_tm_queue_stats, (odp_tm_queue_t tm_queue, odp_tm_queue_stats_t *stats));
