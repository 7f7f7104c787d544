/* UDP. */
#pragma once

#include <odp_api.h>
#include <odp/helper/chksum.h>

#define ODPH_UDPHDR_LEN 8

typedef struct ODP_PACKED {
	odp_u16be_t src_port, dst_port, length, chksum;
} odph_udphdr_t;

/* The value for a checksum field that is now zero, or 0 if it cannot be computed. */
static inline uint16_t odph_ipv4_udp_chksum(odp_packet_t pkt)
{
	uint16_t value = 0;

	odph_udp_tcp_chksum(pkt, ODPH_CHKSUM_RETURN, &value);
	return value;
}
