/* The types of packets. */
#pragma once

#define ODP_PACKET_OFFSET_INVALID 0xffff
#define ODP_NUM_PACKET_COLORS 3
#define ODP_PROTO_L2_TYPE_NONE 0
#define ODP_PROTO_L2_TYPE_ETH 1
#define ODP_PROTO_L3_TYPE_NONE 0xFFFF
#define ODP_PROTO_L3_TYPE_ARP 0x0806
#define ODP_PROTO_L3_TYPE_RARP 0x8035
#define ODP_PROTO_L3_TYPE_MPLS 0x8847
#define ODP_PROTO_L3_TYPE_IPV4 0x0800
#define ODP_PROTO_L3_TYPE_IPV6 0x86DD
#define ODP_PROTO_L4_TYPE_NONE 255
#define ODP_PROTO_L4_TYPE_ICMPV4 1
#define ODP_PROTO_L4_TYPE_IGMP 2
#define ODP_PROTO_L4_TYPE_IPV4 4
#define ODP_PROTO_L4_TYPE_TCP 6
#define ODP_PROTO_L4_TYPE_UDP 17
#define ODP_PROTO_L4_TYPE_IPV6 41
#define ODP_PROTO_L4_TYPE_GRE 47
#define ODP_PROTO_L4_TYPE_ESP 50
#define ODP_PROTO_L4_TYPE_AH 51
#define ODP_PROTO_L4_TYPE_ICMPV6 58
#define ODP_PROTO_L4_TYPE_NO_NEXT 59
#define ODP_PROTO_L4_TYPE_IPCOMP 108
#define ODP_PROTO_L4_TYPE_SCTP 132
#define ODP_PROTO_L4_TYPE_ROHC 142

typedef uint8_t odp_proto_l2_type_t;
typedef uint16_t odp_proto_l3_type_t;
typedef uint8_t odp_proto_l4_type_t;

typedef enum odp_packet_color_t {
	ODP_PACKET_GREEN,
	ODP_PACKET_YELLOW,
	ODP_PACKET_RED,
	ODP_PACKET_ALL_COLORS,
} odp_packet_color_t;

typedef enum odp_packet_chksum_status_t {
	ODP_PACKET_CHKSUM_UNKNOWN,
	ODP_PACKET_CHKSUM_BAD,
	ODP_PACKET_CHKSUM_OK,
} odp_packet_chksum_status_t;

typedef enum odp_proto_t {
	ODP_PROTO_NONE,
	ODP_PROTO_ETH,
	ODP_PROTO_IPV4,
	ODP_PROTO_IPV6,
} odp_proto_t;

typedef enum odp_proto_layer_t {
	ODP_PROTO_LAYER_NONE,
	ODP_PROTO_LAYER_L2,
	ODP_PROTO_LAYER_L3,
	ODP_PROTO_LAYER_L4,
	ODP_PROTO_LAYER_ALL,
} odp_proto_layer_t;

typedef struct odp_packet_data_range_t {
	uint32_t offset, length;
} odp_packet_data_range_t;

typedef union odp_proto_chksums_t {
	struct {
		uint32_t ipv4 : 1, udp : 1, tcp : 1, sctp : 1;
	} chksum;
	uint32_t all_chksum;
} odp_proto_chksums_t;

typedef struct odp_packet_parse_param_t {
	odp_proto_t proto;
	odp_proto_layer_t last_layer;
	odp_proto_chksums_t chksums;
} odp_packet_parse_param_t;

typedef struct odp_packet_parse_result_flag_t {
	union {
		uint64_t all;
		struct {
			uint64_t has_error : 1, has_l2_error : 1, has_l3_error : 1,
				has_l4_error : 1, has_l2 : 1, has_l3 : 1, has_l4 : 1, has_eth : 1,
				has_eth_bcast : 1, has_eth_mcast : 1, has_jumbo : 1, has_vlan : 1,
				has_vlan_qinq : 1, has_arp : 1, has_ipv4 : 1, has_ipv6 : 1,
				has_ip_bcast : 1, has_ip_mcast : 1, has_ipfrag : 1, has_ipopt : 1,
				has_ipsec : 1, has_udp : 1, has_tcp : 1, has_sctp : 1, has_icmp : 1;
		};
	};
} odp_packet_parse_result_flag_t;

typedef struct odp_packet_parse_result_t {
	odp_packet_parse_result_flag_t flag;
	uint32_t packet_len, l2_offset, l3_offset, l4_offset;
	odp_packet_chksum_status_t l3_chksum_status, l4_chksum_status;
	odp_proto_l2_type_t l2_type;
	odp_proto_l3_type_t l3_type;
	odp_proto_l4_type_t l4_type;
} odp_packet_parse_result_t;

/* What the inline functions know of the library. If any of it changes, so must the soname. */
typedef struct odprs_layers_t {
	uint32_t flags;
	uint16_t offsets[3], l3_type;
} odprs_layers_t;

/* Where DPDK has put our flags and fields in the mbuf, and the ports by their index. */
typedef struct odprs_layout_t {
	uint64_t has_headers, has_state, has_timestamp, offsets_stale, is_static_reference;
	size_t headers, state, timestamp;
	odp_pktio_t const *ports;
} odprs_layout_t;

extern odprs_layout_t odprs_layout;
/* The flag of a packet that has a transmit request. */
extern uint64_t odprs_has_request;
/* The flags of a crypto packet, and of one with a stored result, which else is an IPsec packet. */
extern uint64_t odprs_is_crypto, odprs_has_result;

typedef enum odp_packet_reass_status_t {
	ODP_PACKET_REASS_NONE,
	ODP_PACKET_REASS_INCOMPLETE,
	ODP_PACKET_REASS_COMPLETE,
} odp_packet_reass_status_t;

typedef struct odp_packet_reass_info_t {
	uint16_t num_frags;
} odp_packet_reass_info_t;

typedef struct odp_packet_reass_partial_state_t {
	uint16_t num_frags;
	uint64_t elapsed_time;
} odp_packet_reass_partial_state_t;

typedef struct odp_packet_lso_opt_t {
	odp_lso_profile_t lso_profile;
	uint32_t payload_offset, max_payload_len;
} odp_packet_lso_opt_t;

typedef enum odp_packet_tx_compl_mode_t {
	ODP_PACKET_TX_COMPL_DISABLED,
	ODP_PACKET_TX_COMPL_EVENT,
	ODP_PACKET_TX_COMPL_POLL,
} odp_packet_tx_compl_mode_t;

typedef struct odp_packet_tx_compl_opt_t {
	odp_packet_tx_compl_mode_t mode;
	union {
		odp_queue_t queue;
		uint32_t compl_id;
	};
} odp_packet_tx_compl_opt_t;

typedef enum odp_packet_free_ctrl_t {
	ODP_PACKET_FREE_CTRL_DISABLED,
	ODP_PACKET_FREE_CTRL_DONT_FREE,
} odp_packet_free_ctrl_t;

typedef struct odp_packet_proto_stats_opt_t {
	odp_proto_stats_t stat;
	int32_t oct_count0_adj, oct_count1_adj;
} odp_packet_proto_stats_opt_t;
