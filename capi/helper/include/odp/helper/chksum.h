/* The checksums of UDP, TCP and SCTP, over IPv4 and IPv6, in packets of any number of segments. */
#pragma once

#include <odp_api.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
	/* Writes the checksum into the header. */
	ODPH_CHKSUM_GENERATE,
	/* Returns 0 if it is right, 1 if UDP goes without, and 2 if it is wrong. */
	ODPH_CHKSUM_VERIFY,
	/* Only computes it, with the header's field as it stands. */
	ODPH_CHKSUM_RETURN
} odph_chksum_op_t;

/*
 * The packet has its L3 and L4 offsets and its protocol's flag. All of these return -1 for one
 * that lacks them, is a fragment, or is shorter than its headers say.
 *
 * Unless chksum_ptr is null, it gets the computed value in network order.
 */
int odph_udp_tcp_chksum(odp_packet_t odp_pkt, odph_chksum_op_t op, uint16_t *chksum_ptr);
int odph_sctp_chksum_set(odp_packet_t odp_pkt);
int odph_sctp_chksum_verify(odp_packet_t odp_pkt);

static inline int odph_tcp_chksum_set(odp_packet_t odp_pkt)
{
	return odp_packet_has_tcp(odp_pkt) ? odph_udp_tcp_chksum(odp_pkt, ODPH_CHKSUM_GENERATE, NULL) : -1;
}

static inline int odph_tcp_chksum_verify(odp_packet_t odp_pkt)
{
	return odp_packet_has_tcp(odp_pkt) ? odph_udp_tcp_chksum(odp_pkt, ODPH_CHKSUM_VERIFY, NULL) : -1;
}

static inline int odph_udp_chksum_set(odp_packet_t odp_pkt)
{
	return odp_packet_has_udp(odp_pkt) ? odph_udp_tcp_chksum(odp_pkt, ODPH_CHKSUM_GENERATE, NULL) : -1;
}

static inline int odph_udp_chksum_verify(odp_packet_t odp_pkt)
{
	return odp_packet_has_udp(odp_pkt) ? odph_udp_tcp_chksum(odp_pkt, ODPH_CHKSUM_VERIFY, NULL) : -1;
}

#ifdef __cplusplus
}
#endif
