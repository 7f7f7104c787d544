/* Port control from C, on `loop` and `null`. What needs a NIC is in nic.c. */
#include "port.h"

static odp_pool_t pool;

static int input_of(odp_pktio_t port, frame_t sent)
{
	send_frame(port, pool, 0, sent);
	return arrival(port, NULL);
}

static int receives(odp_pktio_t port, const uint8_t *mac)
{
	return input_of(port, frame(mac, UDP, 1, 2, 0)) == 0;
}

/* A bit for each input that gets one of many flows between two hosts. */
static int inputs_used(odp_pktio_t port, uint8_t protocol)
{
	int used = 0;

	for (int flow = 0; flow < 100; flow++) {
		int input = input_of(port, frame(BROADCAST, protocol, 1, 2, flow));

		CHECK(input >= 0);
		used |= 1 << input;
	}
	return used;
}

static void the_address_and_the_multicast_list_filter_frames(void)
{
	odp_pktio_t port = open_port("loop", pool);
	odp_pktio_capability_t capa;
	uint8_t old[6], now[6];

	CHECK(odp_pktio_capability(port, &capa) == 0 && capa.set_op.op.mac_addr);
	CHECK(odp_pktio_mac_addr(port, old, 6) == 6 && odp_pktio_mac_addr_set(port, STATION, 6) == 0);
	CHECK(odp_pktio_mac_addr(port, now, 6) == 6 && !memcmp(now, STATION, 6));
	CHECK(odp_pktio_promisc_mode_set(port, 0) == 0 && odp_pktio_promisc_mode(port) == 0);
	CHECK(odprs_pktio_multicast_set(port, GROUPS, 1) == 0 && odp_pktio_start(port) == 0);
	CHECK(receives(port, STATION) && !receives(port, old));
	CHECK(receives(port, GROUPS[0]) && !receives(port, GROUPS[1]));

	CHECK(odp_pktio_stop(port) == 0 && odprs_pktio_multicast_set(port, NULL, 0) == 0);
	CHECK(odp_pktio_start(port) == 0 && !receives(port, GROUPS[0]) && receives(port, BROADCAST));
	CHECK(odp_pktio_stop(port) == 0 && odprs_pktio_multicast_set(port, NULL, ODPRS_PKTIO_ALL) == 0);
	CHECK(odp_pktio_start(port) == 0 && receives(port, GROUPS[1]));
	stop_and_close(port);
}

static void the_hash_covers_the_protocols_that_are_named(void)
{
	odp_pktio_t port = open_port("loop", pool);

	QUIET(set_inputs(port, 4, HASH(ipv4_udp), 0));
	CHECK(odp_pktio_start(port) == 0 && inputs_used(port, UDP) == 0xf && inputs_used(port, TCP) == 1);
	CHECK(odp_pktio_stop(port) == 0 && set_inputs(port, 4, HASH(ipv4_tcp), 0) == 0);
	CHECK(odp_pktio_start(port) == 0 && inputs_used(port, UDP) == 1 && inputs_used(port, TCP) == 0xf);
	CHECK(odp_pktio_stop(port) == 0 && set_inputs(port, 4, HASH(ipv4), 0) == 0);
	CHECK(odp_pktio_start(port) == 0 && __builtin_popcount(inputs_used(port, UDP)) == 1);
	CHECK(odp_pktio_stop(port) == 0 && set_inputs(port, 4, NO_HASH, 0) == 0);
	CHECK(odp_pktio_start(port) == 0 && inputs_used(port, UDP) == 0xf && inputs_used(port, TCP) == 0xf);
	stop_and_close(port);
}

static void a_symmetric_hash_and_a_table_choose_the_input(void)
{
	odp_pktio_t port = open_port("loop", pool);
	uint16_t table[] = { 1, 3 };

	CHECK(set_inputs(port, 4, HASH(ipv4_udp), 0) == 0 && odprs_pktio_symmetric_hash_set(port, 1) == 0);
	CHECK(odprs_pktio_hash_table_set(port, table, 2) == 0);
	CHECK(odp_pktio_start(port) == 0 && inputs_used(port, UDP) == (1 << 1 | 1 << 3));
	for (int flow = 0; flow < 100; flow++)
		CHECK(input_of(port, frame(BROADCAST, UDP, 3, 9, flow)) ==
		      input_of(port, frame(BROADCAST, UDP, 9, 3, flow)));
	CHECK(odp_pktio_stop(port) == 0 && odprs_pktio_hash_table_set(port, NULL, 0) == 0);
	CHECK(odp_pktio_start(port) == 0 && inputs_used(port, UDP) == 0xf);
	stop_and_close(port);
}

static void each_queue_counts_its_own_packets(void)
{
	enum { QUEUES = 20 };
	odp_pktio_t port = open_port("loop", pool);
	odp_pktin_queue_t inputs[ODP_PKTIN_MAX_QUEUES];
	odp_pktout_queue_t outputs[QUEUES];
	odp_pktin_queue_stats_t inward;
	odp_pktout_queue_stats_t outward;
	uint64_t received[4] = { 0 };

	CHECK(set_inputs(port, 4, HASH(ipv4_udp), 0) == 0 && set_outputs(port, QUEUES, 0) == 0);
	CHECK(odp_pktio_start(port) == 0 && odp_pktin_queue(port, inputs, 4) == 4);
	CHECK(odp_pktout_queue(port, outputs, QUEUES) == QUEUES);
	for (int output = 0; output < QUEUES; output++) {
		for (int flow = 0; flow < output; flow++) {
			send_frame(port, pool, output, frame(BROADCAST, UDP, 1, 2, flow));
			int input = arrival(port, NULL);

			CHECK(input >= 0);
			received[input]++;
		}
	}
	for (unsigned int i = 0; i < QUEUES; i++)
		CHECK(odp_pktout_queue_stats(outputs[i], &outward) == 0 && outward.packets == i);
	for (int i = 0; i < 4; i++)
		CHECK(odp_pktin_queue_stats(inputs[i], &inward) == 0 && inward.packets == received[i]);
	REFUSED(odp_pktin_queue_stats(inputs[0], NULL), EINVAL, "null");
	inputs[0].index = 4;
	REFUSED(odp_pktin_queue_stats(inputs[0], &inward), EINVAL, "not the port's");
	stop_and_close(port);
}

static void a_size_or_a_hash_that_the_port_lacks_gets_one_warning(void)
{
	odp_pktio_t port = open_port("null:0", pool);
	odp_pktio_capability_t capa;

	CHECK(odp_pktio_capability(port, &capa) == 0);
	CHECK(capa.max_input_queue_size == 0 && capa.max_output_queue_size == 0);
	QUIET(set_inputs(port, 1, HASH(ipv4), 0));
	WARNS(set_inputs(port, 2, HASH(ipv4), 500), "to hash by ipv4; it has queues of a fixed size");
	WARNS(set_outputs(port, 2, 500), "ignores the queue_size 500");
	CHECK(odp_pktio_start(port) == 0 && arrival(port, NULL) == 0);
	stop_and_close(port);
}

static void what_the_port_lacks_is_refused_by_name(void)
{
	odp_pktio_t port = open_port("loop", pool), null = open_port("null:0", pool);
	odprs_pktio_capability_t own;
	odp_pktio_link_info_t link;
	odp_pktio_config_t config;

	CHECK(odprs_pktio_capability(port, &own) == 0 && own.symmetric_hash && own.hash_proto.all_bits == 0x3f);
	CHECK(own.parallel_outputs == 1 && !own.vlan_filter && !own.vlan_strip && !own.link_control && !own.num_speeds);
	REFUSED(odprs_pktio_vlan_filter_set(port, NULL, 0), ENOTSUP, "lacks the setting vlans");
	REFUSED(odprs_pktio_vlan_strip_set(port, 1), ENOTSUP, "it has mac, multicast");
	REFUSED(odprs_pktio_speed_set(port, 1000), ENOTSUP, "lacks the setting speed");
	REFUSED(odprs_pktio_multicast_set(null, GROUPS, 2), ENOTSUP, "lacks the setting multicast");
	REFUSED(odprs_pktio_hash_table_set(null, (uint16_t[]){ 0 }, 1), ENOTSUP, "lacks the setting hash_table");
	odp_pktio_config_init(&config);
	config.flow_control.pause_rx = ODP_PKTIO_LINK_PAUSE_ON;
	REFUSED(odp_pktio_config(port, &config), ENOTSUP, "lacks the setting flow_control");

	/* No refusal has stayed in the configuration. */
	CHECK(odp_pktio_start(port) == 0 && receives(port, BROADCAST));
	REFUSED(odprs_pktio_link_set(port, 0), ENOTSUP, "lacks link_control");
	CHECK(odp_pktio_link_info(port, &link) == 0 && link.pause_rx == ODP_PKTIO_LINK_PAUSE_UNKNOWN);
	CHECK(odprs_pktio_next_event(port) == ODPRS_PKTIO_EVENT_LINK_UP);
	CHECK(odprs_pktio_next_event(port) == ODPRS_PKTIO_EVENT_NONE);
	stop_and_close(port);
	CHECK(odp_pktio_close(null) == 0);
}

static void bad_arguments_are_refused_with_their_cause(void)
{
	odp_pktio_t port = open_port("loop", pool), none = ODP_PKTIO_INVALID;
	odprs_pktio_capability_t own;
	uint16_t one = 1;
	uint64_t count;

	CHECK(odprs_pktio_capability(port, &own) == 0);
	REFUSED(odprs_pktio_capability(port, NULL), EINVAL, "null");
	REFUSED(odprs_pktio_no_buffers(port, NULL), EINVAL, "null");
	REFUSED(odp_pktio_mac_addr_set(port, NULL, 6), EINVAL, "null");
	REFUSED(odp_pktio_mac_addr_set(port, STATION, 5), EINVAL, "6 bytes");
	REFUSED(odp_pktio_mac_addr_set(port, GROUPS[0], 6), EINVAL, "not the address of one station");
	REFUSED(odprs_pktio_multicast_set(port, NULL, 1), EINVAL, "null");
	REFUSED(odprs_pktio_multicast_set(port, GROUPS, -2), EINVAL, "negative");
	REFUSED(odprs_pktio_multicast_set(port, GROUPS, own.max_multicast + 1), EINVAL, "at most");
	REFUSED(odprs_pktio_multicast_set(port, STATION, 1), EINVAL, "not a multicast address");
	REFUSED(odprs_pktio_hash_table_set(port, NULL, 1), EINVAL, "null");
	REFUSED(odprs_pktio_hash_table_set(port, &one, -1), EINVAL, "negative");
	REFUSED(odprs_pktio_hash_table_set(port, &one, own.hash_table_size + 1), EINVAL, "at most");
	REFUSED(odprs_pktio_hash_table_set(port, &one, 1), EINVAL, "names input 1");
	REFUSED(odprs_pktio_vlan_filter_set(port, &one, INT32_MAX), EINVAL, "at most 4096");

	REFUSED(odprs_pktio_capability(none, &own), EINVAL, "invalid");
	REFUSED(odprs_pktio_no_buffers(none, &count), EINVAL, "invalid");
	REFUSED(odprs_pktio_multicast_set(none, GROUPS, 1), EINVAL, "invalid");
	REFUSED(odprs_pktio_next_event(none), EINVAL, "invalid");
	REFUSED(odprs_pktio_link_set(none, 1), EINVAL, "invalid");
	REFUSED(odprs_pktio_node(none), EINVAL, "invalid");

	CHECK(odp_pktio_start(port) == 0);
	REFUSED(odp_pktio_mac_addr_set(port, STATION, 6), EINVAL, "is started");
	REFUSED(odprs_pktio_multicast_set(port, GROUPS, 1), EINVAL, "is started");
	REFUSED(odprs_pktio_symmetric_hash_set(port, 1), EINVAL, "is started");
	REFUSED(odprs_pktio_segmented_output_set(port, 1), EINVAL, "is started");
	REFUSED(odprs_pktio_node_set(port, 0), EINVAL, "is started");
	stop_and_close(port);
}

static void pools_queues_and_ports_take_a_node_that_exists(void)
{
	odp_pool_param_t param = packets(64);
	odp_pool_t near = odprs_pool_create_on_node("near", &param, 0);
	odp_queue_t queue = odprs_queue_create_on_node("near", NULL, 0);
	odp_pktio_t port = odp_pktio_open("loop", pool, &(odp_pktio_param_t){ .in_mode = ODP_PKTIN_MODE_QUEUE });

	CHECK(near != ODP_POOL_INVALID && odp_pool_lookup("near") == near);
	odp_pool_print(near);
	CHECK(was_logged("node: Some(0)"));
	CHECK(queue != ODP_QUEUE_INVALID && odp_queue_lookup("near") == queue);
	CHECK(odprs_pool_create_on_node(NULL, &param, 999) == ODP_POOL_INVALID && was_logged("no NUMA node 999"));
	CHECK(odprs_pool_create_on_node(NULL, NULL, 0) == ODP_POOL_INVALID && was_logged("null"));
	CHECK(odprs_queue_create_on_node(NULL, NULL, 998) == ODP_QUEUE_INVALID && was_logged("no NUMA node 998"));
	CHECK(odprs_queue_create_on_node(NULL, NULL, -2) == ODP_QUEUE_INVALID && was_logged("negative"));

	CHECK(odprs_pktio_node(port) == ODPRS_NODE_ANY);
	REFUSED(odprs_pktio_node_set(port, 997), EINVAL, "no NUMA node 997");
	CHECK(odprs_pktio_node_set(port, 0) == 0 && odp_pktin_queue_config(port, NULL) == 0);
	REFUSED(odprs_pktio_node_set(port, ODPRS_NODE_ANY), EINVAL, "set the node before");
	CHECK(odp_pktio_close(port) == 0 && odp_queue_destroy(queue) == 0 && odp_pool_destroy(near) == 0);
}

/* OpenFastPath asks for this wherever a port checks IPv4's checksum, and schedules its input. */
static void a_port_that_checks_checksums_can_drop_the_bad_ones(void)
{
	odp_pktio_param_t param = { .in_mode = ODP_PKTIN_MODE_SCHED };
	odp_pktio_config_t config;
	odp_pktio_stats_t stats;
	frame_t bad = frame(BROADCAST, UDP, 1, 2, 1), good = bad;
	uint16_t checksum = ~odp_chksum_ones_comp16(&good.bytes[14], 20);

	memcpy(&good.bytes[24], &checksum, sizeof(checksum));
	CHECK(odp_schedule_config(NULL) == 0);
	odp_pktio_t port = odp_pktio_open("loop", pool, &param);

	odp_pktio_config_init(&config);
	config.pktin.bit.ipv4_chksum = 1;
	config.pktin.bit.drop_ipv4_err = 1;
	CHECK(odp_pktio_config(port, &config) == 0 && odp_pktin_queue_config(port, NULL) == 0);
	CHECK(odp_pktout_queue_config(port, NULL) == 0 && odp_pktio_start(port) == 0);
	for (int i = 0; i < 200; i++)
		send_frame(port, pool, 0, bad);
	send_frame(port, pool, 0, good);
	odp_packet_t packet = odp_packet_from_event(odp_schedule(NULL, ODP_SCHED_WAIT));

	CHECK(odp_packet_l3_chksum_status(packet) == ODP_PACKET_CHKSUM_OK);
	CHECK(odp_pktio_stats(port, &stats) == 0 && stats.in_errors == 200);
	odp_packet_free(packet);
	CHECK(odp_schedule(NULL, ODP_SCHED_NO_WAIT) == ODP_EVENT_INVALID);
	stop_and_close(port);
}

int main(void)
{
	odp_instance_t instance;

	CHECK(odp_init_global(&instance, NULL, NULL) == 0 && odp_init_local(instance, ODP_THREAD_CONTROL) == 0);
	odp_pool_param_t param = packets(1024);

	pool = odp_pool_create(NULL, &param);
	the_address_and_the_multicast_list_filter_frames();
	the_hash_covers_the_protocols_that_are_named();
	a_symmetric_hash_and_a_table_choose_the_input();
	each_queue_counts_its_own_packets();
	a_size_or_a_hash_that_the_port_lacks_gets_one_warning();
	what_the_port_lacks_is_refused_by_name();
	bad_arguments_are_refused_with_their_cause();
	pools_queues_and_ports_take_a_node_that_exists();
	a_port_that_checks_checksums_can_drop_the_bad_ones();
	CHECK(odp_pool_destroy(pool) == 0 && odp_term_local() == 0 && odp_term_global(instance) == 0);
	puts("passed");
	return 0;
}
