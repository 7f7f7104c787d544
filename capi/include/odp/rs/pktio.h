/* The types of packet I/O. */
#pragma once

#define ODP_PKTIO_MAX_INDEX 63
#define ODP_PKTIO_MACADDR_MAXSIZE 16
#define ODP_PKTIN_NO_WAIT 0
#define ODP_PKTIN_MAX_QUEUES 64
#define ODP_PKTOUT_MAX_QUEUES 64
#define ODP_PKTIO_STATS_EXTRA_NAME_LEN 64
#define ODP_LSO_MAX_CUSTOM 8
#define ODP_PKTIO_LINK_SPEED_UNKNOWN 0
#define ODP_PKTIO_LINK_SPEED_10M 10
#define ODP_PKTIO_LINK_SPEED_100M 100
#define ODP_PKTIO_LINK_SPEED_1G 1000
#define ODP_PKTIO_LINK_SPEED_2_5G 2500
#define ODP_PKTIO_LINK_SPEED_5G 5000
#define ODP_PKTIO_LINK_SPEED_10G 10000
#define ODP_PKTIO_LINK_SPEED_20G 20000
#define ODP_PKTIO_LINK_SPEED_25G 25000
#define ODP_PKTIO_LINK_SPEED_40G 40000
#define ODP_PKTIO_LINK_SPEED_50G 50000
#define ODP_PKTIO_LINK_SPEED_56G 56000
#define ODP_PKTIO_LINK_SPEED_100G 100000
#define ODP_PKTIO_LINK_SPEED_200G 200000
#define ODP_PKTIO_LINK_SPEED_400G 400000

typedef struct odp_pktin_queue_t {
	odp_pktio_t pktio;
	int index;
} odp_pktin_queue_t;

typedef struct odp_pktout_queue_t {
	odp_pktio_t pktio;
	int index;
} odp_pktout_queue_t;

typedef enum odp_pktin_mode_t {
	ODP_PKTIN_MODE_DIRECT,
	ODP_PKTIN_MODE_SCHED,
	ODP_PKTIN_MODE_QUEUE,
	ODP_PKTIN_MODE_DISABLED,
} odp_pktin_mode_t;

typedef enum odp_pktout_mode_t {
	ODP_PKTOUT_MODE_DIRECT,
	ODP_PKTOUT_MODE_QUEUE,
	ODP_PKTOUT_MODE_TM,
	ODP_PKTOUT_MODE_DISABLED,
} odp_pktout_mode_t;

typedef enum odp_pktio_op_mode_t {
	ODP_PKTIO_OP_MT,
	ODP_PKTIO_OP_MT_UNSAFE,
} odp_pktio_op_mode_t;

typedef struct odp_pktio_param_t {
	odp_pktin_mode_t in_mode;
	odp_pktout_mode_t out_mode;
} odp_pktio_param_t;

typedef struct odp_pktio_info_t {
	const char *name, *drv_name;
	odp_pool_t pool;
	odp_pktio_param_t param;
} odp_pktio_info_t;

typedef union odp_pktin_hash_proto_t {
	struct {
		uint32_t ipv4_udp : 1, ipv4_tcp : 1, ipv4 : 1, ipv6_udp : 1, ipv6_tcp : 1, ipv6 : 1;
	} proto;
	uint32_t all_bits;
} odp_pktin_hash_proto_t;

typedef struct odp_pktin_queue_param_ovr_t {
	odp_schedule_group_t group;
} odp_pktin_queue_param_ovr_t;

typedef struct odp_pktin_vector_config_t {
	odp_bool_t enable;
	odp_pool_t pool;
	uint64_t max_tmo_ns;
	uint32_t max_size;
} odp_pktin_vector_config_t;

typedef struct odp_pktin_queue_param_t {
	odp_pktio_op_mode_t op_mode;
	odp_bool_t classifier_enable, hash_enable;
	odp_pktin_hash_proto_t hash_proto;
	uint32_t num_queues, queue_size[ODP_PKTIN_MAX_QUEUES];
	odp_queue_param_t queue_param;
	odp_pktin_queue_param_ovr_t *queue_param_ovr;
	odp_pktin_vector_config_t vector;
} odp_pktin_queue_param_t;

typedef struct odp_pktout_queue_param_t {
	odp_pktio_op_mode_t op_mode;
	uint32_t num_queues, queue_size[ODP_PKTOUT_MAX_QUEUES];
} odp_pktout_queue_param_t;

typedef union odp_pktin_config_opt_t {
	struct {
		uint64_t ts_all : 1, ts_ptp : 1, ipv4_chksum : 1, udp_chksum : 1, tcp_chksum : 1,
			sctp_chksum : 1, drop_ipv4_err : 1, drop_ipv6_err : 1, drop_udp_err : 1,
			drop_tcp_err : 1, drop_sctp_err : 1;
	} bit;
	uint64_t all_bits;
} odp_pktin_config_opt_t;

typedef union odp_pktout_config_opt_t {
	struct {
		uint64_t ts_ena : 1, ipv4_chksum_ena : 1, udp_chksum_ena : 1, tcp_chksum_ena : 1,
			sctp_chksum_ena : 1, ipv4_chksum : 1, udp_chksum : 1, tcp_chksum : 1,
			sctp_chksum : 1, no_packet_refs : 1, aging_ena : 1, tx_compl_ena : 1,
			proto_stats_ena : 1;
	} bit;
	uint64_t all_bits;
} odp_pktout_config_opt_t;

typedef struct odp_pktio_parser_config_t {
	odp_proto_layer_t layer;
} odp_pktio_parser_config_t;

typedef enum odp_pktio_link_pause_t {
	ODP_PKTIO_LINK_PAUSE_UNKNOWN = -1,
	ODP_PKTIO_LINK_PAUSE_OFF,
	ODP_PKTIO_LINK_PAUSE_ON,
	ODP_PKTIO_LINK_PFC_ON,
} odp_pktio_link_pause_t;

typedef enum odp_pktio_link_status_t {
	ODP_PKTIO_LINK_STATUS_UNKNOWN = -1,
	ODP_PKTIO_LINK_STATUS_DOWN,
	ODP_PKTIO_LINK_STATUS_UP,
} odp_pktio_link_status_t;

typedef enum odp_pktio_link_autoneg_t {
	ODP_PKTIO_LINK_AUTONEG_UNKNOWN = -1,
	ODP_PKTIO_LINK_AUTONEG_OFF,
	ODP_PKTIO_LINK_AUTONEG_ON,
} odp_pktio_link_autoneg_t;

typedef enum odp_pktio_link_duplex_t {
	ODP_PKTIO_LINK_DUPLEX_UNKNOWN = -1,
	ODP_PKTIO_LINK_DUPLEX_HALF,
	ODP_PKTIO_LINK_DUPLEX_FULL,
} odp_pktio_link_duplex_t;

typedef struct odp_pktio_link_info_t {
	odp_pktio_link_autoneg_t autoneg;
	odp_pktio_link_duplex_t duplex;
	const char *media;
	odp_pktio_link_pause_t pause_rx, pause_tx;
	uint32_t speed;
	odp_pktio_link_status_t status;
} odp_pktio_link_info_t;

typedef struct odp_reass_capability_t {
	odp_bool_t ip, ipv4, ipv6;
	uint64_t max_wait_time;
	uint16_t max_num_frags;
} odp_reass_capability_t;

typedef struct odp_reass_config_t {
	odp_bool_t en_ipv4, en_ipv6;
	uint64_t max_wait_time;
	uint16_t max_num_frags;
} odp_reass_config_t;

typedef struct odp_pktio_config_t {
	odp_pktin_config_opt_t pktin;
	odp_pktout_config_opt_t pktout;
	odp_pktio_parser_config_t parser;
	odp_bool_t enable_loop, inbound_ipsec, outbound_ipsec, enable_lso;
	odp_reass_config_t reassembly;
	struct {
		odp_pktio_link_pause_t pause_rx, pause_tx;
	} flow_control;
	struct {
		uint32_t mode_event : 1, mode_poll : 1;
		uint32_t max_compl_id;
	} tx_compl;
} odp_pktio_config_t;

typedef enum odp_lso_modify_t {
	ODP_LSO_ADD_SEGMENT_NUM = 1,
	ODP_LSO_ADD_PAYLOAD_LEN = 2,
	ODP_LSO_ADD_PAYLOAD_OFFSET = 4,
	ODP_LSO_WRITE_BITS,
} odp_lso_modify_t;

typedef enum odp_lso_protocol_t {
	ODP_LSO_PROTO_NONE,
	ODP_LSO_PROTO_CUSTOM,
	ODP_LSO_PROTO_IPV4,
	ODP_LSO_PROTO_IPV6,
	ODP_LSO_PROTO_TCP_IPV4,
	ODP_LSO_PROTO_TCP_IPV6,
	ODP_LSO_PROTO_SCTP_IPV4,
	ODP_LSO_PROTO_SCTP_IPV6,
} odp_lso_protocol_t;

typedef struct odp_lso_capability_t {
	uint32_t max_profiles, max_profiles_per_pktio, max_packet_segments, max_segments,
		max_payload_len, max_payload_offset;
	struct {
		uint16_t add_segment_num : 1, add_payload_len : 1, add_payload_offset : 1,
			write_bits : 1;
	} mod_op;
	uint8_t max_num_custom;
	struct {
		uint32_t custom : 1, ipv4 : 1, ipv6 : 1, tcp_ipv4 : 1, tcp_ipv6 : 1, sctp_ipv4 : 1,
			sctp_ipv6 : 1;
	} proto;
} odp_lso_capability_t;

typedef struct odp_lso_write_bits_t {
	uint8_t mask[1], value[1];
} odp_lso_write_bits_t;

typedef struct odp_lso_profile_param_t {
	odp_lso_protocol_t lso_proto;
	struct {
		struct {
			odp_lso_modify_t mod_op;
			uint32_t offset;
			uint8_t size;
			struct {
				odp_lso_write_bits_t first_seg, middle_seg, last_seg;
			} write_bits;
		} field[ODP_LSO_MAX_CUSTOM];
		uint8_t num_custom;
	} custom;
} odp_lso_profile_param_t;

typedef struct odp_pktio_stats_t {
	uint64_t in_octets, in_packets, in_ucast_pkts, in_mcast_pkts, in_bcast_pkts, in_discards,
		in_errors, out_octets, out_packets, out_ucast_pkts, out_mcast_pkts, out_bcast_pkts,
		out_discards, out_errors;
} odp_pktio_stats_t;

typedef struct odp_pktin_queue_stats_t {
	uint64_t octets, packets, discards, errors;
} odp_pktin_queue_stats_t;

typedef struct odp_pktout_queue_stats_t {
	uint64_t octets, packets, discards, errors;
} odp_pktout_queue_stats_t;

typedef struct odp_pktio_extra_stat_info_t {
	char name[ODP_PKTIO_STATS_EXTRA_NAME_LEN];
} odp_pktio_extra_stat_info_t;

typedef struct odp_pktio_stats_capability_t {
	union {
		struct {
			uint64_t in_octets : 1, in_packets : 1, in_ucast_pkts : 1,
				in_mcast_pkts : 1, in_bcast_pkts : 1, in_discards : 1, in_errors : 1,
				out_octets : 1, out_packets : 1, out_ucast_pkts : 1, out_mcast_pkts : 1,
				out_bcast_pkts : 1, out_discards : 1, out_errors : 1;
		} counter;
		uint64_t all_counters;
	} pktio;
	union {
		struct {
			uint64_t octets : 1, packets : 1, discards : 1, errors : 1;
		} counter;
		uint64_t all_counters;
	} pktin_queue, pktout_queue;
} odp_pktio_stats_capability_t;

typedef union odp_pktio_set_op_t {
	struct {
		uint32_t promisc_mode : 1, mac_addr : 1, skip_offset : 1, maxlen : 1;
	} op;
	uint32_t all_bits;
} odp_pktio_set_op_t;

typedef struct odp_pktin_vector_capability_t {
	odp_support_t supported;
	uint32_t max_size, min_size;
	uint64_t max_tmo_ns, min_tmo_ns;
} odp_pktin_vector_capability_t;

typedef struct odp_pktio_capability_t {
	uint32_t max_input_queues, min_input_queue_size, max_input_queue_size, max_output_queues,
		min_output_queue_size, max_output_queue_size;
	odp_pktio_config_t config;
	odp_pktio_set_op_t set_op;
	odp_pktin_vector_capability_t vector;
	odp_lso_capability_t lso;
	struct {
		odp_bool_t equal;
		uint32_t min_input, max_input, min_output, max_output;
	} maxlen;
	uint64_t max_tx_aging_tmo_ns;
	struct {
		odp_bool_t queue_type_sched, queue_type_plain;
		uint32_t mode_all : 1, mode_event : 1, mode_poll : 1;
		uint32_t max_compl_id;
	} tx_compl;
	struct {
		uint32_t dont_free : 1;
	} free_ctrl;
	odp_reass_capability_t reassembly;
	odp_pktio_stats_capability_t stats;
	struct {
		uint32_t pause_rx : 1, pfc_rx : 1, pause_tx : 1, pfc_tx : 1;
	} flow_control;
} odp_pktio_capability_t;
