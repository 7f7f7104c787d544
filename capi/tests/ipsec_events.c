/* Asynchronous and inline IPsec: where results and status events go. */
#include "ipsec.h"

static odp_queue_t results, misses;

static void configure(odp_ipsec_config_t config)
{
	config.inbound.default_queue = misses;
	CHECK(odp_ipsec_config(&config) == 0);
}

static odp_ipsec_sa_param_t queued(odp_ipsec_dir_t dir, uint32_t spi)
{
	odp_ipsec_sa_param_t param = tunnel(dir, spi);

	param.dest_queue = results;
	return param;
}

static odp_event_t next_result(void)
{
	return odp_schedule(NULL, ODP_SCHED_WAIT);
}

static odp_packet_t next_packet(void)
{
	odp_event_subtype_t subtype;
	odp_event_t event = next_result();

	CHECK(odp_event_types(event, &subtype) == ODP_EVENT_PACKET && subtype == ODP_EVENT_PACKET_IPSEC);
	return odp_ipsec_packet_from_event(event);
}

static odp_ipsec_status_t next_status(void)
{
	odp_event_t event = next_result();
	odp_ipsec_status_t status;

	CHECK(odp_event_is_valid(event) && odp_event_type(event) == ODP_EVENT_IPSEC_STATUS);
	CHECK(odp_event_pool(event) == ODP_POOL_INVALID && odp_ipsec_status(&status, event) == 0);
	odp_event_free(event);
	return status;
}

static void destroy(odp_ipsec_sa_t sa)
{
	CHECK(odp_ipsec_sa_disable(sa) == 0);
	odp_ipsec_status_t status = next_status();

	CHECK(status.id == ODP_IPSEC_STATUS_SA_DISABLE && status.sa == sa && status.result == 0);
	CHECK(odp_ipsec_sa_destroy(sa) == 0);
}

static odp_packet_t protect(odp_ipsec_sa_t sa, uint8_t number)
{
	odp_packet_t packet = clear(number);

	CHECK(odp_ipsec_out_enq(&packet, 1, &(odp_ipsec_out_param_t){ .num_sa = 1, .sa = &sa }) == 1);
	return next_packet();
}

static void results_come_in_order_and_a_miss_goes_to_the_default_queue(void)
{
	enum { COUNT = 10, UNKNOWN = 4 };
	odp_ipsec_sa_t out = create(queued(ODP_IPSEC_DIR_OUTBOUND, 10)), in = create(queued(ODP_IPSEC_DIR_INBOUND, 10));
	odp_packet_t burst[COUNT];

	for (int i = 0; i < COUNT; i++)
		burst[i] = clear(i);
	CHECK(odp_ipsec_out_enq(burst, COUNT, &(odp_ipsec_out_param_t){ .num_sa = 1, .sa = &out }) == COUNT);
	for (uint32_t i = 0; i < COUNT; i++) {
		burst[i] = next_packet();
		CHECK(succeeded(burst[i], out) && word_at(burst[i], ESP + 4) == i + 1);
	}
	bytes(burst[UNKNOWN])[ESP + 3] = 11;
	CHECK(odp_ipsec_in_enq(burst, COUNT, &(odp_ipsec_in_param_t){ .num_sa = 0 }) == COUNT);
	for (int i = 0; i < COUNT; i++) {
		burst[i] = i == UNKNOWN ? odp_ipsec_packet_from_event(odp_queue_deq(misses)) : next_packet();
		CHECK(!result_of(burst[i]).flag.inline_mode);
		CHECK(i == UNKNOWN ? result_of(burst[i]).status.error.sa_lookup : is_clear(burst[i], i));
	}
	odp_packet_free_multi(burst, COUNT);
	destroy(out);
	destroy(in);
}

static void only_good_packets_go_on_to_the_classifier(void)
{
	odp_ipsec_sa_param_t param = queued(ODP_IPSEC_DIR_INBOUND, 20);
	odp_cls_cos_param_t class;

	odp_cls_cos_param_init(&class);
	class.queue = odp_queue_create(NULL, NULL);
	param.inbound.pipeline = ODP_IPSEC_PIPELINE_CLS;
	param.inbound.dest_cos = odp_cls_cos_create("clear", &class);
	odp_ipsec_sa_t out = create(queued(ODP_IPSEC_DIR_OUTBOUND, 20)), in = create(param);
	odp_packet_t pair[2];

	pair[0] = protect(out, 1);
	pair[1] = protect(out, 2);
	bytes(pair[1])[ESP + 20] ^= 1;
	CHECK(odp_ipsec_in_enq(pair, 2, &(odp_ipsec_in_param_t){ .num_sa = 1, .sa = &in }) == 2);
	pair[0] = odp_ipsec_packet_from_event(odp_queue_deq(class.queue));
	pair[1] = next_packet();
	CHECK(succeeded(pair[0], in) && is_clear(pair[0], 1) && result_of(pair[1]).status.error.auth);
	odp_packet_free_multi(pair, 2);
	destroy(out);
	destroy(in);
	CHECK(odp_cos_destroy(param.inbound.dest_cos) == 0 && odp_queue_destroy(class.queue) == 0);
}

static void only_a_look_up_needs_a_default_queue(void)
{
	odp_ipsec_config_t config = config_for(ODP_IPSEC_OP_MODE_ASYNC);

	CHECK(odp_ipsec_config(&config) == 0);
	odp_ipsec_sa_t out = create(queued(ODP_IPSEC_DIR_OUTBOUND, 22)), in = create(queued(ODP_IPSEC_DIR_INBOUND, 22));
	odp_packet_t packet = protect(out, 1);

	REFUSED(odp_ipsec_in_enq(&packet, 1, &(odp_ipsec_in_param_t){ .num_sa = 0 }), EINVAL, "default_queue");
	CHECK(odp_ipsec_in_enq(&packet, 1, &(odp_ipsec_in_param_t){ .num_sa = 1, .sa = &in }) == 1);
	packet = next_packet();
	CHECK(is_clear(packet, 1));
	odp_packet_free(packet);
	destroy(out);
	destroy(in);
}

static void a_calls_results_come_as_packet_vectors(void)
{
	odp_ipsec_config_t config = config_for(ODP_IPSEC_OP_MODE_ASYNC);
	odp_packet_t burst[] = { clear(1), clear(2), clear(3), clear(4) }, *table;
	odp_pool_param_t vectors;

	odp_pool_param_init(&vectors);
	vectors.type = ODP_POOL_VECTOR;
	vectors.vector.num = 8;
	vectors.vector.max_size = 2;
	config.vector = (odp_pktin_vector_config_t){ .enable = true, .pool = odp_pool_create(NULL, &vectors), .max_size = 2 };
	configure(config);
	odp_ipsec_sa_t sa = create(queued(ODP_IPSEC_DIR_OUTBOUND, 25));

	CHECK(odp_ipsec_out_enq(burst, 4, &(odp_ipsec_out_param_t){ .num_sa = 1, .sa = &sa }) == 4);
	for (uint32_t last = 2; last <= 4; last += 2) {
		odp_event_t event = next_result();

		CHECK(odp_event_type(event) == ODP_EVENT_PACKET_VECTOR);
		CHECK(odp_packet_vector_tbl(odp_packet_vector_from_event(event), &table) == 2);
		CHECK(succeeded(table[0], sa) && word_at(table[1], ESP + 4) == last);
		odp_event_free(event);
	}
	destroy(sa);
	CHECK(odp_pool_destroy(config.vector.pool) == 0);
}

/* The port's options come before its queues, as in most programs. */
static odp_pktio_t inline_loop(void)
{
	odp_pktio_t port = open_port("loop", pool);
	odp_pktio_capability_t can;
	odp_pktio_config_t config;

	CHECK(odp_pktio_capability(port, &can) == 0 && can.config.inbound_ipsec && can.config.outbound_ipsec);
	odp_pktio_config_init(&config);
	config.inbound_ipsec = config.outbound_ipsec = true;
	CHECK(odp_pktio_config(port, &config) == 0 && odp_pktin_queue_config(port, NULL) == 0);
	CHECK(odp_pktout_queue_config(port, NULL) == 0 && odp_pktio_start(port) == 0);
	return port;
}

static void inline_packets_leave_and_enter_by_the_port(void)
{
	odp_ipsec_config_t config = config_for(ODP_IPSEC_OP_MODE_INLINE);
	odp_ipsec_sa_param_t param = queued(ODP_IPSEC_DIR_OUTBOUND, 30);

	config.inbound.retain_outer = ODP_PROTO_LAYER_L2;
	configure(config);
	param.lifetime.soft_limit.packets = 2;
	odp_ipsec_sa_t out = create(param);
	odp_pktio_t port = inline_loop();
	odp_ipsec_out_param_t by_sa = { .num_sa = 1, .sa = &out };
	frame_t header = frame(BROADCAST, UDP, 0, 0, 0);
	odp_ipsec_out_inline_param_t given = { .pktio = port, .outer_hdr = { header.bytes, L3 } };
	odp_packet_t packet = clear(1), pair[] = { clear(2), clear(3) };
	/* A packet's own header is named by its offsets, or by a pointer into it. */
	odp_ipsec_out_inline_param_t own[] = {
		{ .pktio = port, .outer_hdr = { NULL, L3 } },
		{ .pktio = port, .outer_hdr = { bytes(pair[1]), L3 } },
	};

	/* With no inbound SA, it is received as any packet is. */
	CHECK(odp_ipsec_out_inline(&packet, 1, &by_sa, &given) == 1 && arrival(port, &packet) == 0);
	CHECK(odp_packet_subtype(packet) == ODP_EVENT_PACKET_BASIC && odp_packet_has_ipsec(packet));
	CHECK(odp_packet_has_eth_bcast(packet) && word_at(packet, ESP) == 30);
	odp_packet_free(packet);

	odp_ipsec_sa_t in = create(queued(ODP_IPSEC_DIR_INBOUND, 30));

	CHECK(odp_ipsec_out_inline(pair, 2, &by_sa, own) == 2);
	odp_ipsec_status_t status = next_status();
	CHECK(status.id == ODP_IPSEC_STATUS_WARN && status.sa == out && status.warn.soft_exp_packets);
	for (int number = 2; number <= 3; number++) {
		CHECK(arrival(port, NULL) == -1);
		packet = next_packet();
		CHECK(succeeded(packet, in) && result_of(packet).flag.inline_mode);
		CHECK(result_of(packet).outer_hdr.len == L3 && memcmp(result_of(packet).outer_hdr.ptr, STATION, 6) == 0);
		CHECK(is_clear(packet, number) && odp_packet_input(packet) == port);
		odp_packet_free(packet);
	}
	stop_and_close(port);
	destroy(out);
	destroy(in);
}

static void a_status_event_outlives_its_sa_and_need_not_be_freed(void)
{
	odp_ipsec_sa_t sa = create(queued(ODP_IPSEC_DIR_INBOUND, 40));
	odp_ipsec_status_t status;

	CHECK(odp_ipsec_sa_disable(sa) == 0 && odp_ipsec_sa_destroy(sa) == 0);
	CHECK(odp_ipsec_status(&status, next_result()) == 0 && status.sa == sa);
}

int main(void)
{
	odp_queue_param_t scheduled;

	start(ODP_MEM_MODEL_THREAD);
	odp_queue_param_init(&scheduled);
	scheduled.type = ODP_QUEUE_TYPE_SCHED;
	scheduled.sched.sync = ODP_SCHED_SYNC_ATOMIC;
	results = odp_queue_create("results", &scheduled);
	misses = odp_queue_create("misses", NULL);

	configure(config_for(ODP_IPSEC_OP_MODE_ASYNC));
	odp_ipsec_sa_param_t no_queue = tunnel(ODP_IPSEC_DIR_INBOUND, 1);
	NO_SA(&no_queue, EINVAL, "dest_queue");
	results_come_in_order_and_a_miss_goes_to_the_default_queue();
	only_good_packets_go_on_to_the_classifier();
	only_a_look_up_needs_a_default_queue();
	a_calls_results_come_as_packet_vectors();
	inline_packets_leave_and_enter_by_the_port();
	a_status_event_outlives_its_sa_and_need_not_be_freed();

	CHECK(odp_queue_destroy(results) == 0 && odp_queue_destroy(misses) == 0);
	finish();
}
