/*
 * Forwards packets between two ports through the scheduler, each input in its order.
 *
 * Usage: forward PORT PORT PACKETS
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include <odp_api.h>

enum { BURST = 32 };

/* The library has logged the cause. */
#define CHECK(holds) ((holds) ? (void)0 : exit(EXIT_FAILURE))

static odp_pktio_t open_port(const char *name, odp_pool_t pool)
{
	odp_pktio_param_t param;
	odp_pktin_queue_param_t input;

	odp_pktio_param_init(&param);
	param.in_mode = ODP_PKTIN_MODE_SCHED;
	odp_pktin_queue_param_init(&input);
	input.queue_param.sched.sync = ODP_SCHED_SYNC_ATOMIC;

	odp_pktio_t port = odp_pktio_open(name, pool, &param);

	CHECK(port != ODP_PKTIO_INVALID);
	CHECK(odp_pktin_queue_config(port, &input) == 0 && odp_pktout_queue_config(port, NULL) == 0);
	return port;
}

static uint64_t forward(uint64_t goal)
{
	uint64_t sent = 0;

	while (sent < goal) {
		odp_event_t events[BURST];
		odp_packet_t packets[BURST];
		odp_queue_t from;
		int count = odp_schedule_multi(&from, odp_schedule_wait_time(ODP_TIME_SEC_IN_NS), events, BURST);

		if (count == 0)
			break;
		odp_packet_from_event_multi(packets, events, count);

		int taken = odp_pktout_send(*(odp_pktout_queue_t *)odp_queue_context(from), packets, count);

		CHECK(taken >= 0);
		odp_packet_free_multi(packets + taken, count - taken);
		sent += taken;
	}
	return sent;
}

int main(int argc, char **argv)
{
	odp_instance_t instance;
	odp_pool_param_t param;
	odp_pktio_t ports[2];
	odp_pktout_queue_t outputs[2];
	odp_queue_t input;
	odp_event_t event;

	if (argc != 4) {
		fprintf(stderr, "usage: forward PORT PORT PACKETS\n");
		return 2;
	}
	CHECK(odp_init_global(&instance, NULL, NULL) == 0 && odp_init_local(instance, ODP_THREAD_WORKER) == 0);
	CHECK(odp_schedule_config(NULL) == 0);
	odp_pool_param_init(&param);
	param.type = ODP_POOL_PACKET;
	param.pkt.num = 8192;
	param.pkt.len = 1518;

	odp_pool_t pool = odp_pool_create("packets", &param);

	CHECK(pool != ODP_POOL_INVALID);
	for (int i = 0; i < 2; i++)
		ports[i] = open_port(argv[1 + i], pool);
	/* An input's context is the other port's output. */
	for (int i = 0; i < 2; i++) {
		CHECK(odp_pktout_queue(ports[1 - i], &outputs[i], 1) == 1);
		CHECK(odp_pktin_event_queue(ports[i], &input, 1) == 1);
		CHECK(odp_queue_context_set(input, &outputs[i], sizeof(outputs[i])) == 0);
		CHECK(odp_pktio_start(ports[i]) == 0);
	}

	printf("forwarded %" PRIu64 " packets\n", forward(strtoull(argv[3], NULL, 10)));

	CHECK(odp_pktio_stop(ports[0]) == 0 && odp_pktio_stop(ports[1]) == 0);
	while ((event = odp_schedule(NULL, ODP_SCHED_NO_WAIT)) != ODP_EVENT_INVALID)
		odp_event_free(event);
	CHECK(odp_pktio_close(ports[0]) == 0 && odp_pktio_close(ports[1]) == 0);
	CHECK(odp_pool_destroy(pool) == 0 && odp_term_local() == 0 && odp_term_global(instance) == 0);
	return 0;
}
