/*
 * The limit for IPsec: librte_ipsec protects a burst in an IPv4 tunnel with AES-128-GCM, and unprotects it again.
 * Only the half that DIRECTION names is timed.
 *
 * Usage: bare_ipsec EAL-OPTIONS --vdev crypto_aesni_gcm -- out|in LENGTH ROUNDS
 */
#include <rte_ip.h>
#include <rte_ipsec.h>
#include <rte_malloc.h>

#include "cryptodev.h"

static struct rte_ipv4_hdr ip_header(uint8_t protocol, uint16_t len)
{
	return (struct rte_ipv4_hdr){
		.version_ihl = RTE_IPV4_VHL_DEF,
		.total_length = rte_cpu_to_be_16(len),
		.time_to_live = 64,
		.next_proto_id = protocol,
		.src_addr = RTE_BE32(RTE_IPV4(192, 0, 2, 1)),
		.dst_addr = RTE_BE32(RTE_IPV4(192, 0, 2, 2)),
	};
}

static struct rte_ipsec_session create_sa(struct rte_mempool *sessions, bool is_outbound)
{
	struct rte_ipv4_hdr outer = ip_header(IPPROTO_ESP, 0);
	struct rte_crypto_sym_xform transform =
		gcm_transform(is_outbound ? RTE_CRYPTO_AEAD_OP_ENCRYPT : RTE_CRYPTO_AEAD_OP_DECRYPT);
	struct rte_ipsec_sa_prm params = {
		.ipsec_xform = {
			.spi = 1000,
			.direction = is_outbound ? RTE_SECURITY_IPSEC_SA_DIR_EGRESS : RTE_SECURITY_IPSEC_SA_DIR_INGRESS,
			.proto = RTE_SECURITY_IPSEC_SA_PROTO_ESP,
			.mode = RTE_SECURITY_IPSEC_SA_MODE_TUNNEL,
			.tunnel.type = RTE_SECURITY_IPSEC_TUNNEL_IPV4,
			.replay_win_sz = is_outbound ? 0 : 64,
		},
		.crypto_xform = &transform,
		.tun = { .hdr = &outer, .hdr_len = sizeof(outer), .next_proto = IPPROTO_IPIP },
	};
	int size = rte_ipsec_sa_size(&params);

	CHECK(size);

	struct rte_ipsec_session sa = {
		.sa = rte_zmalloc(NULL, size, RTE_CACHE_LINE_SIZE),
		.type = RTE_SECURITY_ACTION_TYPE_CPU_CRYPTO,
		.crypto = { .ses = create_session(sessions, &transform), .dev_id = DEVICE },
	};

	CHECK(rte_ipsec_sa_init(sa.sa, &params, size));
	CHECK(rte_ipsec_session_prepare(&sa));
	return sa;
}

/* Returns the seconds that it took. */
static double process(struct rte_ipsec_session *sa, struct rte_mbuf **packets)
{
	double began = now();

	for (unsigned i = 0; i < BURST; i++) {
		packets[i]->l2_len = 0;
		packets[i]->l3_len = sizeof(struct rte_ipv4_hdr);
	}
	CHECK(rte_ipsec_pkt_cpu_prepare(sa, packets, BURST) == BURST ? 0 : -1);
	CHECK(rte_ipsec_pkt_process(sa, packets, BURST) == BURST ? 0 : -1);
	return now() - began;
}

int main(int argc, char **argv)
{
	char **args = start(argc, argv, 3);
	bool times_outbound = strcmp(args[0], "out") == 0;
	unsigned len = atoi(args[1]);
	uint64_t rounds = atoll(args[2]);
	struct rte_mempool *sessions = start_device();
	struct rte_ipsec_session outbound = create_sa(sessions, true), inbound = create_sa(sessions, false);
	struct rte_mbuf *packets[BURST];
	double out_seconds = 0, in_seconds = 0;

	CHECK(rte_pktmbuf_alloc_bulk(packet_pool(), packets, BURST));
	for (unsigned i = 0; i < BURST; i++) {
		struct rte_ipv4_hdr *inner = (void *)rte_pktmbuf_append(packets[i], len);

		CHECK(inner && len >= sizeof(*inner) ? 0 : -1);
		*inner = ip_header(IPPROTO_UDP, len);
	}
	for (uint64_t round = 0; round < rounds; round++) {
		out_seconds += process(&outbound, packets);
		in_seconds += process(&inbound, packets);
	}
	CHECK(packets[0]->pkt_len == len ? 0 : -1);
	return report(rounds * BURST, now() - (times_outbound ? out_seconds : in_seconds));
}
