/* IPv4 and IPv6. */
#pragma once

#include <odp_api.h>
#include <odp/helper/chksum.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

#define ODPH_IPV4 4
#define ODPH_IPV4HDR_LEN 20
#define ODPH_IPV4HDR_IHL_MIN 5
#define ODPH_IPV4HDR_CSUM_OFFSET 10
#define ODPH_IPV4ADDR_LEN 4

#define ODPH_IPV6 6
#define ODPH_IPV6HDR_LEN 40
#define ODPH_IPV6ADDR_LEN 16

/* The parts of IPv4's type of service, and of IPv6's traffic class. */
#define ODPH_IP_TOS_MAX_DSCP 63
#define ODPH_IP_TOS_DSCP_MASK 0xFC
#define ODPH_IP_TOS_DSCP_SHIFT 2
#define ODPH_IP_TOS_MAX_ECN 3
#define ODPH_IP_TOS_ECN_MASK 0x03
#define ODPH_IP_TOS_ECN_SHIFT 0
#define ODPH_IP_ECN_NOT_ECT 0
#define ODPH_IP_ECN_ECT1 1
#define ODPH_IP_ECN_ECT0 2
#define ODPH_IP_ECN_CE 3

/* These take a field in the CPU's byte order. */
#define ODPH_IPV4HDR_VER(field) (((field) >> 4) & 0x0F)
#define ODPH_IPV4HDR_IHL(field) ((field) & 0x0F)
#define ODPH_IPV4HDR_DSCP(field) (((field) >> 2) & 0x3F)
#define ODPH_IPV4HDR_FLAGS_DONT_FRAG(field) ((field) & 0x4000)
#define ODPH_IPV4HDR_FLAGS_MORE_FRAGS(field) ((field) & 0x2000)
#define ODPH_IPV4HDR_FRAG_OFFSET(field) ((field) & 0x1FFF)
#define ODPH_IPV4HDR_IS_FRAGMENT(field) ((field) & 0x3FFF)
#define ODPH_IPV6HDR_DSCP(field) ((uint8_t)(((field) >> 22) & 0x3F))

#define ODPH_IPV6HDR_VERSION_MASK 0xF0000000
#define ODPH_IPV6HDR_VERSION_SHIFT 28
#define ODPH_IPV6HDR_TC_MASK 0x0FF00000
#define ODPH_IPV6HDR_TC_SHIFT 20
#define ODPH_IPV6HDR_FLOW_LABEL_MASK 0x000FFFFF
#define ODPH_IPV6HDR_FLOW_LABEL_SHIFT 0

#define ODPH_IPPROTO_HOPOPTS 0
#define ODPH_IPPROTO_ICMPV4 1
#define ODPH_IPPROTO_IGMP 2
#define ODPH_IPPROTO_TCP 6
#define ODPH_IPPROTO_UDP 17
#define ODPH_IPPROTO_ROUTE 43
#define ODPH_IPPROTO_FRAG 44
#define ODPH_IPPROTO_ESP 50
#define ODPH_IPPROTO_AH 51
#define ODPH_IPPROTO_ICMPV6 58
#define ODPH_IPPROTO_SCTP 132
#define ODPH_IPPROTO_INVALID 255

typedef struct ODP_PACKED {
	uint8_t ver_ihl, tos;
	odp_u16be_t tot_len, id, frag_offset;
	uint8_t ttl, proto;
	odp_u16sum_t chksum;
	odp_u32be_t src_addr, dst_addr;
} odph_ipv4hdr_t;

typedef struct ODP_PACKED {
	odp_u32be_t ver_tc_flow;
	odp_u16be_t payload_len;
	uint8_t next_hdr, hop_limit;
	uint8_t src_addr[ODPH_IPV6ADDR_LEN], dst_addr[ODPH_IPV6ADDR_LEN];
} odph_ipv6hdr_t;

/* The start of an extension header, which has 8 * (ext_len + 1) bytes. */
typedef struct ODP_PACKED {
	uint8_t next_hdr, ext_len;
	uint8_t filler[6];
} odph_ipv6hdr_ext_t;

/*
 * The checksum of `ip` and of its options, which are read from the header at `offset` of the packet.
 * It clears ip->chksum. Returns 0, or -1 if the header's length is impossible.
 */
int odph_ipv4_csum(odp_packet_t pkt, uint32_t offset, odph_ipv4hdr_t *ip, odp_u16sum_t *chksum);

/* 1 if a whole header with the right checksum lies at the L3 offset, and else 0. */
int odph_ipv4_csum_valid(odp_packet_t pkt);

/* Writes the checksum of the header at the L3 offset. Returns 0 or -1. */
int odph_ipv4_csum_update(odp_packet_t pkt);

/* Reads four decimal bytes with dots between them, in the CPU's order. Returns 0, or -1 with nothing written. */
int odph_ipv4_addr_parse(uint32_t *ip_addr, const char *str);

#ifdef __cplusplus
}
#endif
