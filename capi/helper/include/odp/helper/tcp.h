/* TCP. */
#pragma once

#include <odp_api.h>

#define ODPH_TCPHDR_LEN 20

typedef struct ODP_PACKED {
	odp_u16be_t src_port, dst_port;
	odp_u32be_t seq_no, ack_no;
	/*
	 * `hl` and the single flags are those on the wire. As in ODP's layout, `flags` is the low byte
	 * of doffset_flags, and so holds the flags only while that is in the CPU's byte order.
	 */
	__extension__ union {
		odp_u16be_t doffset_flags;
#if ODP_LITTLE_ENDIAN_BITFIELD
		struct {
			odp_u16be_t flags : 8, rsvd1 : 8;
		};
		struct {
			odp_u16be_t rsvd3 : 4, hl : 4;
			odp_u16be_t fin : 1, syn : 1, rst : 1, psh : 1, ack : 1, urg : 1, ece : 1, cwr : 1;
		};
#else
		struct {
			odp_u16be_t rsvd1 : 8, flags : 8;
		};
		struct {
			odp_u16be_t hl : 4, rsvd3 : 4;
			odp_u16be_t cwr : 1, ece : 1, urg : 1, ack : 1, psh : 1, rst : 1, syn : 1, fin : 1;
		};
#endif
	};
	odp_u16be_t window, cksm, urgptr;
} odph_tcphdr_t;
