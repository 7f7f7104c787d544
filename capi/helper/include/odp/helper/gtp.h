/* The mandatory part of a GTPv1 header. */
#pragma once

#include <odp_api.h>

#define ODPH_GTP_HLEN sizeof(odph_gtphdr_t)

typedef struct ODP_PACKED {
	uint8_t gtp_hdr_info, msg_type;
	odp_u16be_t plen;
	odp_u32be_t teid;
} odph_gtphdr_t;
