/*
 * Port control from C, on the strict test port. It needs libstrict_port.so preloaded, and a --vdev for
 * each name below. With an argument it uses the process memory model, and tests only resets.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <unistd.h>

#include "port.h"

#define IXGBE "net_null_ixgbe_0"
#define I40E "net_null_i40e_0"
#define IAVF "net_null_iavf_0"
#define MLX5 "net_null_mlx5_0"
#define ENA "net_null_ena_0"
#define VMXNET3 "net_null_vmxnet3_0"

enum { POOL_SIZE = 10000 };

static odp_pool_t pool;
static void (*inject)(const char *name, const void *frame, size_t len);
static void (*raise_reset)(const char *name), (*unplug)(const char *name);
static void (*set_node)(const char *name, int node);
static int refuses_flow_control;

/* It comes before the strict port's, to refuse as bnxt's virtual functions do. */
int rte_eth_dev_flow_ctrl_set(uint16_t port, void *conf)
{
	int (*next)(uint16_t, void *) = dlsym(RTLD_NEXT, __func__);

	return refuses_flow_control ? -ENOTSUP : next(port, conf);
}

static void offer(odp_pktio_t port, frame_t offered)
{
	odp_pktio_info_t info;

	CHECK(odp_pktio_info(port, &info) == 0);
	inject(info.name, offered.bytes, FRAME_LEN);
}

static int input_of(odp_pktio_t port, frame_t offered)
{
	offer(port, offered);
	return arrival(port, NULL);
}

static frame_t tagged(uint16_t tag)
{
	frame_t made = frame(BROADCAST, UDP, 1, 2, 0);

	memcpy(&made.bytes[12], (uint8_t[]){ 0x81, 0, tag >> 8, tag, 0x88, 0xb5 }, 6);
	return made;
}

static uint64_t packets_in_use(void)
{
	odp_pool_stats_t stats = { 0 };

	CHECK(odp_pool_stats(pool, &stats) == 0);
	return POOL_SIZE - stats.available;
}

static odprs_pktio_event_t await_event(odp_pktio_t port)
{
	odprs_pktio_event_t event;

	for (int tries = 0; (event = odprs_pktio_next_event(port)) == ODPRS_PKTIO_EVENT_NONE; tries++) {
		CHECK(tries < 60000);
		odp_time_wait_ns(ODP_TIME_MSEC_IN_NS);
	}
	return event;
}

/* The link may be seen to go down before the cause is, or after. */
static void await_failure(odp_pktio_t port, odprs_pktio_event_t cause)
{
	odprs_pktio_event_t first = await_event(port);

	CHECK(first == cause || first == ODPRS_PKTIO_EVENT_LINK_DOWN);
	CHECK(await_event(port) == (first == cause ? ODPRS_PKTIO_EVENT_LINK_DOWN : cause));
}

/* A receive ring takes a packet for each descriptor. */
static uint64_t receive_descriptors(odp_pktio_t port)
{
	CHECK(odp_pktio_start(port) == 0);
	uint64_t used = packets_in_use();

	CHECK(odp_pktio_stop(port) == 0);
	return used;
}

static void a_queue_size_is_rounded_up_or_brought_into_range(void)
{
	odp_pktio_t port = open_port(IXGBE, pool);
	odp_pktio_capability_t capa;

	CHECK(odp_pktio_capability(port, &capa) == 0);
	CHECK(capa.min_input_queue_size == 128 && capa.max_input_queue_size == 4096);
	CHECK(capa.min_output_queue_size == 128 && capa.max_output_queue_size == 4096);
	QUIET(set_inputs(port, 2, NO_HASH, 300));
	CHECK(receive_descriptors(port) == 2 * 512);
	WARNS(set_inputs(port, 1, NO_HASH, 1), "it has 128 and not 1");
	CHECK(receive_descriptors(port) == 128);
	WARNS(set_inputs(port, 1, NO_HASH, UINT32_MAX), "it has 4096");
	CHECK(receive_descriptors(port) == 4096);
	WARNS(set_inputs(port, 3, NO_HASH, 4096), "the default size, since pool");
	CHECK(receive_descriptors(port) == 3 * 1024);

	/* With segments, ixgbe keeps each packet that it has sent until its descriptor is used again. */
	QUIET(set_outputs(port, 1, 200));
	CHECK(odprs_pktio_segmented_output_set(port, 1) == 0 && odp_pktio_start(port) == 0);
	for (int i = 0; i < 500; i++)
		send_frame(port, pool, 0, frame(BROADCAST, UDP, 1, 2, 0));
	CHECK(packets_in_use() <= 3 * 1024 + 256);
	CHECK(odp_pktio_stop(port) == 0);
	WARNS(set_outputs(port, 2, 4096), "8192 for sending");
	CHECK(odp_pktio_close(port) == 0);
}

static void the_nearest_hash_still_spreads(const char *name, odp_pktin_hash_proto_t hash, const char *warning)
{
	odp_pktio_t port = open_port(name, pool);
	int used = 0;

	WARNS(set_inputs(port, 2, hash, 0), warning);
	CHECK(odp_pktio_start(port) == 0);
	for (int host = 0; host < 100; host++) {
		int input = input_of(port, frame(BROADCAST, UDP, host, 200, 1));

		CHECK(input >= 0);
		used |= 1 << input;
	}
	CHECK(used == 3);
	stop_and_close(port);
}

static void vlans_are_filtered_and_stripped(void)
{
	odp_pktio_t port = open_port(IXGBE, pool);
	odprs_pktio_capability_t own;
	odp_packet_t packet;

	CHECK(odprs_pktio_capability(port, &own) == 0 && own.vlan_filter && own.vlan_strip);
	REFUSED(odprs_pktio_vlan_filter_set(port, (uint16_t[]){ 4096 }, 1), EINVAL, "up to 4095");
	CHECK(odprs_pktio_vlan_filter_set(port, (uint16_t[]){ 7, 9 }, 2) == 0);
	CHECK(odprs_pktio_vlan_strip_set(port, 1) == 0 && odp_pktio_start(port) == 0);
	CHECK(input_of(port, tagged(8)) < 0);
	offer(port, tagged(0xe009));
	CHECK(arrival(port, &packet) == 0 && odp_packet_len(packet) == FRAME_LEN - 4);
	CHECK(!odp_packet_has_vlan(packet) && odprs_packet_stripped_vlan(packet) == 0xe009);
	odp_packet_free(packet);

	CHECK(odp_pktio_stop(port) == 0 && odprs_pktio_vlan_filter_set(port, NULL, ODPRS_PKTIO_ALL) == 0);
	CHECK(odprs_pktio_vlan_strip_set(port, 0) == 0 && odp_pktio_start(port) == 0);
	offer(port, tagged(8));
	CHECK(arrival(port, &packet) == 0 && odp_packet_has_vlan(packet) && odprs_packet_stripped_vlan(packet) == -1);
	odp_packet_free(packet);
	stop_and_close(port);
}

static void the_link_has_the_chosen_speed_pauses_and_state(void)
{
	odp_pktio_t port = open_port(IXGBE, pool);
	odp_pktio_capability_t capa;
	odprs_pktio_capability_t own;
	odp_pktio_link_info_t link;
	odp_pktio_config_t config;

	CHECK(odp_pktio_capability(port, &capa) == 0 && capa.flow_control.pause_rx && capa.flow_control.pause_tx);
	CHECK(odprs_pktio_capability(port, &own) == 0 && own.link_control && own.num_speeds == 2);
	REFUSED(odprs_pktio_link_set(port, 0), EBUSY, "not started");
	REFUSED(odprs_pktio_speed_set(port, 7), ENOTSUP, "no speed of 7");
	odp_pktio_config_init(&config);
	config.flow_control.pause_tx = ODP_PKTIO_LINK_PFC_ON;
	REFUSED(odp_pktio_config(port, &config), ENOTSUP, "priority-based");
	config.flow_control.pause_tx = ODP_PKTIO_LINK_PAUSE_ON;
	CHECK(odp_pktio_config(port, &config) == 0 && odprs_pktio_speed_set(port, own.speeds[0]) == 0);
	CHECK(odp_pktio_start(port) == 0 && odp_pktio_link_info(port, &link) == 0 && link.speed == own.speeds[0]);
	CHECK(link.pause_rx == ODP_PKTIO_LINK_PAUSE_OFF && link.pause_tx == ODP_PKTIO_LINK_PAUSE_ON);

	CHECK(await_event(port) == ODPRS_PKTIO_EVENT_LINK_UP && odprs_pktio_link_set(port, 0) == 0);
	CHECK(await_event(port) == ODPRS_PKTIO_EVENT_LINK_DOWN);
	CHECK(odp_pktio_link_status(port) == ODP_PKTIO_LINK_STATUS_DOWN);
	CHECK(odprs_pktio_link_set(port, 1) == 0 && await_event(port) == ODPRS_PKTIO_EVENT_LINK_UP);

	CHECK(odp_pktio_stop(port) == 0 && odp_pktio_config(port, NULL) == 0 && odprs_pktio_speed_set(port, 0) == 0);
	CHECK(odp_pktio_start(port) == 0 && odp_pktio_link_info(port, &link) == 0);
	CHECK(link.speed == own.speeds[1] && link.pause_tx == ODP_PKTIO_LINK_PAUSE_OFF);
	stop_and_close(port);
}

static void fixed_flow_control_stops_only_a_port_that_asks_for_pauses(void)
{
	odp_pktio_t port = open_port(IXGBE, pool);
	odp_pktio_config_t config;

	refuses_flow_control = 1;
	odp_pktio_config_init(&config);
	config.flow_control.pause_rx = ODP_PKTIO_LINK_PAUSE_ON;
	CHECK(odp_pktio_config(port, &config) == 0);
	REFUSED(odp_pktio_start(port), EIO, "flow_control");
	CHECK(odp_pktio_config(port, NULL) == 0);
	WARNS(odp_pktio_start(port), "keeps its own flow control");
	CHECK(input_of(port, frame(BROADCAST, UDP, 1, 2, 0)) == 0);
	stop_and_close(port);
	refuses_flow_control = 0;
}

static void a_port_with_no_promiscuous_mode_says_so(void)
{
	odp_pktio_t has = open_port(IXGBE, pool), lacks = open_port(ENA, pool);

	CHECK(odp_pktio_promisc_mode_set(has, 1) == 0 && odp_pktio_start(has) == 0);
	CHECK(odp_pktio_promisc_mode_set(lacks, 1) == 0 && odp_pktio_start(lacks) == 0);
	CHECK(odp_pktio_promisc_mode(has) == 1 && input_of(has, frame(STATION, UDP, 1, 2, 0)) == 0);
	CHECK(odp_pktio_promisc_mode(lacks) == 0 && input_of(lacks, frame(STATION, UDP, 1, 2, 0)) < 0);
	stop_and_close(has);
	stop_and_close(lacks);
}

/* Neither driver counts for each queue, and iavf has only 16 for the outputs to share. */
static void queues_past_the_sixteenth_are_counted(const char *name, int inputs)
{
	odp_pktio_t port = open_port(name, pool);
	odp_pktin_queue_t input[20];
	odp_pktout_queue_t output[20];
	odp_pktin_queue_stats_t inward;
	odp_pktout_queue_stats_t outward;
	uint16_t last = inputs - 1;

	CHECK(set_inputs(port, inputs, HASH(ipv4_udp), 128) == 0 && set_outputs(port, 20, 128) == 0);
	CHECK(odprs_pktio_hash_table_set(port, &last, 1) == 0 && odp_pktio_start(port) == 0);
	CHECK(odp_pktin_queue(port, input, 20) == inputs && odp_pktout_queue(port, output, 20) == 20);
	CHECK(input_of(port, frame(BROADCAST, UDP, 1, 2, 0)) == last);
	send_frame(port, pool, 19, frame(BROADCAST, UDP, 1, 2, 0));
	for (int i = 0; i < inputs; i++) {
		CHECK(odp_pktin_queue_stats(input[i], &inward) == 0);
		CHECK(inward.packets == (i == last) && inward.octets == inward.packets * FRAME_LEN);
	}
	for (int i = 0; i < 20; i++) {
		CHECK(odp_pktout_queue_stats(output[i], &outward) == 0);
		CHECK(outward.packets == (i == 19) && outward.octets == outward.packets * FRAME_LEN);
	}
	stop_and_close(port);
}

static void an_empty_pool_is_counted(void)
{
	static odp_packet_t all[POOL_SIZE];
	odp_pktio_t port = open_port(IXGBE, pool);
	uint64_t count;
	int taken = 0;

	CHECK(odp_pktio_start(port) == 0 && odprs_pktio_no_buffers(port, &count) == 0 && count == 0);
	while ((all[taken] = odp_packet_alloc(pool, 1)) != ODP_PACKET_INVALID)
		taken++;
	CHECK(input_of(port, frame(BROADCAST, UDP, 1, 2, 0)) < 0);
	CHECK(odprs_pktio_no_buffers(port, &count) == 0 && count > 0);
	CHECK(odp_pktio_stats_reset(port) == 0 && odprs_pktio_no_buffers(port, &count) == 0 && count == 0);
	odp_packet_free_multi(all, taken);
	stop_and_close(port);
}

/* mlx5 keeps the first packets that it has sent, in the shape that it got them. */
static uint64_t segments_sent(odp_bool_t segmented)
{
	odp_pktio_t port = open_port(MLX5, pool);
	odp_pktout_queue_t output;

	CHECK(odprs_pktio_segmented_output_set(port, segmented) == 0 && odp_pktio_start(port) == 0);
	uint64_t before = packets_in_use();
	odp_packet_t packet = odp_packet_alloc(pool, 100), tail = odp_packet_alloc(pool, 100);

	CHECK(odp_packet_concat(&packet, tail) >= 0 && odp_packet_num_segs(packet) == 2);
	CHECK(odp_pktout_queue(port, &output, 1) == 1 && odp_pktout_send(output, &packet, 1) == 1);
	uint64_t kept = packets_in_use() - before;

	stop_and_close(port);
	return kept;
}

static void a_reset_is_reported_and_the_settings_return(int has_supervisor)
{
	odp_pktio_t port = open_port(IAVF, pool);

	CHECK(odp_pktio_mac_addr_set(port, STATION, 6) == 0 && odprs_pktio_multicast_set(port, GROUPS, 1) == 0);
	CHECK(odp_pktio_start(port) == 0 && await_event(port) == ODPRS_PKTIO_EVENT_LINK_UP);
	raise_reset(IAVF);
	await_failure(port, ODPRS_PKTIO_EVENT_RESET);
	if (has_supervisor)
		CHECK(await_event(port) == ODPRS_PKTIO_EVENT_RECOVERED);
	else
		CHECK(odp_pktio_stop(port) == 0 && odp_pktio_start(port) == 0);
	CHECK(await_event(port) == ODPRS_PKTIO_EVENT_LINK_UP);
	CHECK(input_of(port, frame(STATION, UDP, 1, 2, 0)) == 0);
	CHECK(input_of(port, frame(GROUPS[0], UDP, 1, 2, 0)) == 0 && input_of(port, frame(GROUPS[1], UDP, 1, 2, 0)) < 0);
	stop_and_close(port);
}

static void a_nic_tells_its_node_and_its_removal(void)
{
	odp_pktio_t port = open_port(MLX5, pool);

	set_node(MLX5, 1);
	CHECK(odprs_pktio_node(port) == 1 && odprs_pktio_node_set(port, 0) == 0);
	CHECK(odp_pktio_start(port) == 0 && await_event(port) == ODPRS_PKTIO_EVENT_LINK_UP);
	unplug(MLX5);
	await_failure(port, ODPRS_PKTIO_EVENT_REMOVED);
	stop_and_close(port);
}

static void the_configuration_file_gives_the_default_queue_size(void)
{
	char path[] = "/tmp/odp-config-XXXXXX";
	int file = mkstemp(path);
	odp_pool_param_t param = packets(POOL_SIZE);
	odp_instance_t instance;

	CHECK(dprintf(file, "pktio_dpdk: { num_rx_desc = 200 }") > 0 && close(file) == 0);
	CHECK(setenv("ODP_CONFIG_FILE", path, 1) == 0 && odp_init_global(&instance, NULL, NULL) == 0);
	CHECK(unsetenv("ODP_CONFIG_FILE") == 0 && unlink(path) == 0);
	CHECK(odp_init_local(instance, ODP_THREAD_CONTROL) == 0);
	pool = odp_pool_create(NULL, &param);
	odp_pktio_t port = open_port(IXGBE, pool);

	QUIET(set_inputs(port, 1, NO_HASH, 0));
	CHECK(receive_descriptors(port) == 256);
	QUIET(set_inputs(port, 1, NO_HASH, 512));
	CHECK(receive_descriptors(port) == 512);
	CHECK(odp_pktio_close(port) == 0 && odp_pool_destroy(pool) == 0);
	CHECK(odp_term_local() == 0 && odp_term_global(instance) == 0);
}

int main(int argc, char **argv ODP_UNUSED)
{
	odp_instance_t instance;
	odp_init_t init;

	inject = dlsym(RTLD_DEFAULT, "strict_port_inject");
	raise_reset = dlsym(RTLD_DEFAULT, "strict_port_raise_reset");
	unplug = dlsym(RTLD_DEFAULT, "strict_port_remove");
	set_node = dlsym(RTLD_DEFAULT, "strict_port_set_node");
	CHECK(inject && raise_reset && unplug && set_node);
	if (argc == 1)
		the_configuration_file_gives_the_default_queue_size();
	odp_init_param_init(&init);
	init.mem_model = argc > 1 ? ODP_MEM_MODEL_PROCESS : ODP_MEM_MODEL_THREAD;
	CHECK(odp_init_global(&instance, &init, NULL) == 0 && odp_init_local(instance, ODP_THREAD_CONTROL) == 0);
	odp_pool_param_t param = packets(POOL_SIZE);

	pool = odp_pool_create(NULL, &param);
	a_reset_is_reported_and_the_settings_return(argc == 1);
	if (argc == 1) {
		a_queue_size_is_rounded_up_or_brought_into_range();
		the_nearest_hash_still_spreads(I40E, HASH(ipv4), "hashes by ipv4_udp, ipv4_tcp, ipv4, the");
		the_nearest_hash_still_spreads(ENA, HASH(ipv4), "hashes by ipv4_udp, ipv4_tcp, the");
		the_nearest_hash_still_spreads(VMXNET3, HASH(ipv4_udp), "hashes by ipv4, the");
		vlans_are_filtered_and_stripped();
		the_link_has_the_chosen_speed_pauses_and_state();
		fixed_flow_control_stops_only_a_port_that_asks_for_pauses();
		a_port_with_no_promiscuous_mode_says_so();
		queues_past_the_sixteenth_are_counted(I40E, 20);
		queues_past_the_sixteenth_are_counted(IAVF, 16);
		an_empty_pool_is_counted();
		CHECK(segments_sent(0) == 1 && segments_sent(1) == 2);
		a_nic_tells_its_node_and_its_removal();
	}
	CHECK(odp_pool_destroy(pool) == 0 && odp_term_local() == 0 && odp_term_global(instance) == 0);
	puts("passed");
	return 0;
}
