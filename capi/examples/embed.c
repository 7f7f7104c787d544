/*
 * A DPDK program that borrows ODP's scheduler: its own mbufs pass through an ordered queue with no
 * copy, and leave through its own port, which ODP has wrapped. Then it goes on without ODP.
 *
 * Usage: embed EAL-OPTIONS, with one port, such as --no-huge --no-pci --vdev net_null0
 */
#include <stdio.h>
#include <stdlib.h>

#include <odp_api.h>
#include <rte_eal.h>
#include <rte_ethdev.h>

enum { BURST = 32, ROUNDS = 1000 };

#define CHECK(holds) ((holds) ? (void)0 : rte_exit(EXIT_FAILURE, "not true: %s\n", #holds))

static struct rte_mempool *start_host(int argc, char **argv)
{
	struct rte_eth_conf conf = { 0 };

	CHECK(rte_eal_init(argc, argv) >= 0);

	struct rte_mempool *mbufs = rte_pktmbuf_pool_create("host", 4095, 64, 0, 2176, SOCKET_ID_ANY);

	CHECK(mbufs && rte_eth_dev_configure(0, 1, 1, &conf) == 0);
	CHECK(rte_eth_rx_queue_setup(0, 0, 512, SOCKET_ID_ANY, NULL, mbufs) == 0);
	CHECK(rte_eth_tx_queue_setup(0, 0, 512, SOCKET_ID_ANY, NULL) == 0 && rte_eth_dev_start(0) == 0);
	return mbufs;
}

/* Returns how many packets were sent. */
static int pass_burst(odp_queue_t queue, odp_pktout_queue_t output)
{
	struct rte_mbuf *mbufs[BURST];
	int count = rte_eth_rx_burst(0, 0, mbufs, BURST), sent = 0;

	for (int i = 0; i < count; i++)
		CHECK(odp_queue_enq(queue, odp_packet_to_event(odprs_packet_from_mbuf(mbufs[i]))) == 0);
	for (int i = 0; i < count; i++) {
		odp_packet_t packet = odp_packet_from_event(odp_schedule(NULL, ODP_SCHED_WAIT));

		CHECK(odprs_packet_to_mbuf(packet) == mbufs[i]);
		if (odp_pktout_send(output, &packet, 1) == 1)
			sent++;
		else
			odp_packet_free(packet);
	}
	odp_schedule_release_ordered();
	return sent;
}

int main(int argc, char **argv)
{
	struct rte_mempool *mbufs = start_host(argc, argv);
	odp_instance_t instance;
	odp_queue_param_t param;
	odp_pktio_param_t only_output = { .in_mode = ODP_PKTIN_MODE_DISABLED, .out_mode = ODP_PKTOUT_MODE_DIRECT };
	odp_pktout_queue_t output;
	struct rte_mbuf *burst[BURST];
	int sent = 0;

	CHECK(odprs_attach(&instance, NULL) == 0 && odp_init_local(instance, ODP_THREAD_WORKER) == 0);
	CHECK(odp_schedule_config(NULL) == 0);
	odp_queue_param_init(&param);
	param.type = ODP_QUEUE_TYPE_SCHED;
	param.sched.sync = ODP_SCHED_SYNC_ORDERED;

	odp_queue_t queue = odp_queue_create("stage", &param);
	odp_pool_t pool = odprs_pool_from_mempool(mbufs);
	odp_pktio_t port = odprs_pktio_from_port(0, pool, &only_output);

	CHECK(queue != ODP_QUEUE_INVALID && port != ODP_PKTIO_INVALID);
	CHECK(odp_pktio_start(port) == 0 && odp_pktout_queue(port, &output, 1) == 1);
	for (int round = 0; round < ROUNDS; round++)
		sent += pass_burst(queue, output);
	printf("sent %d packets through ODP\n", sent);

	CHECK(odp_pktio_stop(port) == 0 && odp_pktio_close(port) == 0 && odp_pool_destroy(pool) == 0);
	CHECK(odp_queue_destroy(queue) == 0 && odp_term_local() == 0 && odp_term_global(instance) == 0);

	int count = rte_eth_rx_burst(0, 0, burst, BURST);

	rte_pktmbuf_free_bulk(burst, count);
	printf("received %d more without it\n", count);
	CHECK(rte_eth_dev_stop(0) == 0 && rte_eth_dev_close(0) == 0);
	return rte_eal_cleanup();
}
