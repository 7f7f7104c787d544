/* SCTP's common header. */
#pragma once

#include <odp_api.h>

#define ODPH_SCTPHDR_LEN 12

typedef struct ODP_PACKED {
	odp_u16be_t src_port, dst_port;
	odp_u32be_t tag, chksum;
} odph_sctphdr_t;
