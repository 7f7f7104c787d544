/*
 * The limit for l2fwd: one thread forwards between two ports in bursts of 32, and rewrites both
 * addresses.
 *
 * Usage: bare_l2fwd EAL-OPTIONS -- PRELOAD PACKETS, with PRELOAD as for l2fwd.
 */
#include <rte_ethdev.h>

#include "bare.h"

int main(int argc, char **argv)
{
	char **args = start(argc, argv, 2);
	uint64_t goal = atoll(args[1]), done = 0;
	struct rte_mempool *pool = packet_pool();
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
