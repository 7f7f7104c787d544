/* ICMP. */
#pragma once

#include <odp_api.h>

#define ODPH_ICMPHDR_LEN 8
#define ODPH_ICMP_ECHOREPLY 0
#define ODPH_ICMP_ECHO 8

typedef struct ODP_PACKED {
	uint8_t type, code;
	odp_u16sum_t chksum;
	union {
		struct {
			odp_u16be_t id, sequence;
		} echo;
		odp_u32be_t gateway;
		struct {
			odp_u16be_t __unused, mtu;
		} frag;
	} un;
} odph_icmphdr_t;
