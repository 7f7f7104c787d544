/*
 * The limit for l2fwd: one thread forwards between two ports in bursts of 32, and rewrites both
 * addresses. Its pool is packed as ours are, so that only the code differs.
 *
 * Usage: bare_l2fwd EAL-OPTIONS -- PRELOAD PACKETS, with PRELOAD as for l2fwd.
 */
#include <rte_ethdev.h>

#include "bare.h"

static struct rte_mempool *packed_pool(void)
{
	struct rte_mempool *pool = rte_mempool_create_empty("bare", 16384, sizeof(struct rte_mbuf) + RTE_MBUF_DEFAULT_BUF_SIZE,
		256, sizeof(struct rte_pktmbuf_pool_private), SOCKET_ID_ANY, RTE_MEMPOOL_F_NO_IOVA_CONTIG);

	CHECK(pool ? rte_mempool_populate_default(pool) : -1);
	rte_pktmbuf_pool_init(pool, NULL);
	rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
	return pool;
}

int main(int argc, char **argv)
{
	char **args = start(argc, argv, 2);
	uint64_t goal = atoll(args[1]), done = 0;
	struct rte_mempool *pool = packed_pool();
	struct rte_eth_conf conf = { 0 };
	struct rte_ether_addr src[2], dst[2] = { { { 2 } }, { { 2, 0, 0, 0, 0, 1 } } };
	struct rte_mbuf *packets[BURST];

	for (int port = 0; port < 2; port++) {
		CHECK(rte_eth_dev_configure(port, 1, 1, &conf));
		CHECK(rte_eth_rx_queue_setup(port, 0, 1024, SOCKET_ID_ANY, NULL, pool));
		CHECK(rte_eth_tx_queue_setup(port, 0, 1024, SOCKET_ID_ANY, NULL));
		CHECK(rte_eth_dev_start(port));
		CHECK(rte_eth_macaddr_get(port, &src[port]));
		for (int i = 0; i < atoi(args[0]); i++) {
			CHECK(rte_pktmbuf_alloc_bulk(pool, packets, 1));
			rte_pktmbuf_append(packets[0], 64);
			CHECK(rte_eth_tx_burst(port, 0, packets, 1) - 1);
		}
	}

	double began = now();

	for (int from = 0, to = 1; done < goal; from ^= 1, to ^= 1) {
		uint16_t count = rte_eth_rx_burst(from, 0, packets, BURST);

		for (int i = 0; i < count; i++) {
			struct rte_ether_hdr *header = rte_pktmbuf_mtod(packets[i], struct rte_ether_hdr *);

			header->dst_addr = dst[to];
			header->src_addr = src[to];
		}

		uint16_t sent = rte_eth_tx_burst(to, 0, packets, count);

		if (sent < count)
			rte_pktmbuf_free_bulk(packets + sent, count - sent);
		done += sent;
	}
	return report(done, began);
}
