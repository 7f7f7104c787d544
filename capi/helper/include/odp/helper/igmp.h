/* The part of IGMP that all its versions have. */
#pragma once

#include <odp_api.h>

#define ODPH_IGMP_HLEN sizeof(odph_igmphdr_t)

typedef struct ODP_PACKED {
	uint8_t type, code;
	odp_u16be_t csum;
	odp_u32be_t group;
} odph_igmphdr_t;
