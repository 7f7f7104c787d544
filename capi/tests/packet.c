/* The header's inline packet functions, against the library's own view of a packet. */
#include <sys/resource.h>

#include <odp_api.h>
#include <rte_mbuf.h>

#include "check.h"

/* UDP over IPv4, with both checksums 0. */
static const uint8_t frame[64] = {
	2, 0, 0, 0, 0, 9, 2, 0, 0, 0, 0, 1, 8, 0,
	0x45, 0, 0, 50, 0, 0, 0, 0, 64, 17, 0, 0, 198, 18, 0, 1, 198, 18, 0, 2,
	0, 7, 0, 9, 0, 30,
};

static odp_pool_t pool;
static odp_pktio_t port;
static odp_pktin_queue_t input;
static odp_pktout_queue_t output;

static odp_pool_t packet_pool(uint32_t user_area, uint32_t cache)
{
	odp_pool_param_t param;

	odp_pool_param_init(&param);
	param.type = ODP_POOL_PACKET;
	param.pkt.num = 64;
	param.pkt.len = 1500;
	param.pkt.uarea_size = user_area;
	param.pkt.cache_size = cache;
	return odp_pool_create(NULL, &param);
}

static void open_loop(void)
{
	odp_pktio_config_t config;

	port = odp_pktio_open("loop", pool, NULL);
	odp_pktio_config_init(&config);
	config.pktout.bit.ipv4_chksum_ena = config.pktout.bit.ipv4_chksum = 1;
	config.pktout.bit.udp_chksum_ena = config.pktout.bit.udp_chksum = 1;
	CHECK(odp_pktio_config(port, &config) == 0 && odp_pktio_start(port) == 0);
	CHECK(odp_pktin_queue(port, &input, 1) == 1 && odp_pktout_queue(port, &output, 1) == 1);
}

static odp_packet_t new_packet(void)
{
	odp_packet_t packet = odp_packet_alloc(pool, sizeof(frame));

	CHECK(packet != ODP_PACKET_INVALID && odp_packet_copy_from_mem(packet, 0, sizeof(frame), frame) == 0);
	return packet;
}

static odp_packet_t through_loop(odp_packet_t packet)
{
	CHECK(odp_pktout_send(output, &packet, 1) == 1 && odp_pktin_recv(input, &packet, 1) == 1);
	return packet;
}

/* It frees the packet. */
static void has_right_checksums(odp_packet_t packet)
{
	odp_packet_parse_param_t param = { ODP_PROTO_ETH, ODP_PROTO_LAYER_ALL, { .all_chksum = 15 } };

	CHECK(odp_packet_parse(packet, 0, &param) == 0);
	CHECK(odp_packet_l3_chksum_status(packet) == ODP_PACKET_CHKSUM_OK);

	const uint8_t *udp = odp_packet_l4_ptr(packet, NULL);

	CHECK(memcmp(udp, frame + 34, 6) == 0 && (udp[6] || udp[7]));
	odp_packet_free(packet);
}

static void a_pointer_to_no_bytes_comes_with_a_length_of_zero(void)
{
	odp_packet_t packet = new_packet();
	uint32_t of_layer = 1, past_end = 1;

	CHECK(odp_packet_l3_ptr(packet, &of_layer) == NULL && of_layer == 0);
	CHECK(odp_packet_offset(packet, odp_packet_len(packet), &past_end, NULL) == NULL && past_end == 0);
	odp_packet_free(packet);
}

static void offsets_with_no_flags_get_their_checksums(void)
{
	odp_packet_t packet = new_packet();

	CHECK(odp_packet_l3_offset(packet) == ODP_PACKET_OFFSET_INVALID && !odp_packet_has_ipv4(packet));
	CHECK(odp_packet_l3_offset_set(packet, 14) == 0 && odp_packet_l4_offset_set(packet, 34) == 0);
	CHECK(odp_packet_l4_offset_set(packet, 64) < 0 && odp_packet_l4_offset(packet) == 34);
	has_right_checksums(through_loop(packet));
}

static void a_pushed_tag_leaves_the_offsets_and_spoils_nothing(void)
{
	odp_packet_t packet = through_loop(new_packet());
	uint8_t *data = odp_packet_push_head(packet, 4);

	memmove(data, data + 4, 12);
	memcpy(data + 12, "\x81\x00\x00\x2a", 4);
	data[18 + 8]--;
	CHECK(odp_packet_l3_offset(packet) == 14 && odp_packet_has_udp(packet) && odp_packet_input(packet) == port);
	has_right_checksums(through_loop(packet));
}

/* The copy is made by the library, which so reads and writes all that the header has set. */
static void keeps_its_metadata(odp_packet_t packet)
{
	CHECK(!odp_packet_user_ptr(packet) && !odp_packet_user_flag(packet) && !odp_packet_has_ts(packet));
	odp_packet_user_ptr_set(packet, &pool);
	odp_packet_user_flag_set(packet, 1);
	odp_packet_flow_hash_set(packet, 5);
	odp_packet_ts_set(packet, odp_time_global_from_ns(6));
	odp_packet_color_set(packet, ODP_PACKET_RED);
	odp_packet_has_vlan_qinq_set(packet, 1);
	CHECK(odp_packet_l2_offset_set(packet, 3) == 0);

	odp_packet_t copy = odp_packet_copy(packet, pool);
	odp_packet_parse_result_t result;

	odp_packet_parse_result(copy, &result);
	CHECK(result.l2_offset == 3 && result.flag.has_l2 && result.flag.has_vlan && result.flag.has_vlan_qinq);
	CHECK(odp_packet_user_ptr(packet) == &pool && odp_packet_user_ptr(copy) == &pool);
	CHECK(odp_packet_user_flag(copy) && odp_packet_color(copy) == ODP_PACKET_RED);
	CHECK(odp_packet_flow_hash(copy) == 5 && odp_time_to_ns(odp_packet_ts(copy)) == 6);
	odp_packet_reset_meta(packet);
	CHECK(!odp_packet_user_ptr(packet) && !odp_packet_has_vlan(packet) && !odp_packet_has_flow_hash(packet));
	odp_packet_free(copy);
	odp_packet_free(packet);
}

static void count_free(void *address ODP_UNUSED, void *count)
{
	++*(int *)count;
}

static void every_kind_of_mbuf_has_all_metadata(void)
{
	static uint8_t external[512] ODP_ALIGNED_CACHE;
	uint16_t len = sizeof(external);
	int freed = 0;
	struct rte_mempool *hosts = rte_pktmbuf_pool_create("host", 63, 0, 0, RTE_MBUF_DEFAULT_BUF_SIZE, SOCKET_ID_ANY);
	struct rte_mbuf *plain = rte_pktmbuf_alloc(hosts), *attached = rte_pktmbuf_alloc(hosts);
	struct rte_mbuf_ext_shared_info *info = rte_pktmbuf_ext_shinfo_init_helper(external, &len, count_free, &freed);

	rte_pktmbuf_attach_extbuf(attached, external, 0, len, info);
	CHECK(rte_pktmbuf_append(plain, 64) && rte_pktmbuf_append(attached, 64));

	odp_packet_t packet = odprs_packet_from_mbuf(plain);

	CHECK(odp_packet_pool(packet) == ODP_POOL_INVALID);
	CHECK(!odp_packet_user_area(packet) && odp_packet_user_area_size(packet) == 0);

	odp_pool_t wrapped = odprs_pool_from_mempool(hosts);

	CHECK(odp_packet_pool(packet) == wrapped);
	keeps_its_metadata(new_packet());
	keeps_its_metadata(packet);
	keeps_its_metadata(odprs_packet_from_mbuf(attached));
	CHECK(freed == 1 && odp_pool_destroy(wrapped) == 0);
}

static void a_packet_knows_its_pool_and_user_area(void)
{
	for (uint32_t cache = 0; cache <= 8; cache += 8) {
		odp_pool_t own = packet_pool(10, cache);
		odp_packet_t packet = odp_packet_alloc(own, 64);

		CHECK(odp_packet_pool(packet) == own && odp_event_pool(odp_packet_to_event(packet)) == own);
		CHECK(odp_packet_user_area_size(packet) == 10);
		CHECK(odp_packet_user_area(packet) == rte_mbuf_to_priv(odprs_packet_to_mbuf(packet)));
		odp_packet_free(packet);
		CHECK(odp_pool_destroy(own) == 0);
	}
}

static void a_static_reference_is_the_packet_and_keeps_it_as_it_is(void)
{
	for (uint32_t more = 0; more <= 5000; more += 5000) {
		odp_packet_t packet = new_packet();

		CHECK(odp_packet_extend_tail(&packet, more, NULL, NULL) == 0);
		odp_packet_user_ptr_set(packet, &pool);
		for (int i = 0; i < 1000; i++)
			CHECK(odp_packet_ref_static(packet) == packet);
		for (int i = 0; i < 1000; i++) {
			CHECK(odp_packet_has_ref(packet));

			odp_packet_t received = through_loop(packet);

			CHECK(!odp_packet_user_ptr(received) && odp_packet_len(received) == 64 + more);
			odp_packet_free(received);
		}
		CHECK(!odp_packet_has_ref(packet) && odp_packet_user_ptr(packet) == &pool);
		CHECK(odp_packet_input(packet) == ODP_PKTIO_INVALID);
		CHECK(memcmp(odp_packet_data(packet), frame, sizeof(frame)) == 0);
		odp_packet_free(packet);
	}
}

static void an_updated_checksum_is_right(void)
{
	uint16_t header[10], old, new;

	memcpy(header, frame + 14, sizeof(header));
	header[5] = (uint16_t)~odp_chksum_ones_comp16(header, sizeof(header));
	old = header[4];
	new = header[4] = odp_cpu_to_be_16(63 << 8 | 17);
	header[5] = odprs_chksum_update(header[5], &old, &new, 2);
	CHECK(odp_chksum_ones_comp16(header, sizeof(header)) == 0xffff);
	CHECK(odprs_chksum_update_udp(0, &old, &new, 2) == 0);
}

static void no_query_opens_a_file(void)
{
	struct rlimit own, none;
	uint64_t hertz = odp_cpu_hz_max_id(0), page = odp_sys_huge_page_size();

	CHECK(getrlimit(RLIMIT_NOFILE, &own) == 0);
	none = (struct rlimit){ 0, own.rlim_max };
	CHECK(setrlimit(RLIMIT_NOFILE, &none) == 0);
	CHECK(odp_cpu_hz_max_id(0) == hertz && odp_sys_huge_page_size() == page && odp_cpu_model_str());
	CHECK(odp_thread_count() == 1 && odp_thread_worker_count() == 0 && odp_cpu_count() > 0);
	CHECK(setrlimit(RLIMIT_NOFILE, &own) == 0);
}

int main(void)
{
	odp_instance_t instance;

	CHECK(odp_init_global(&instance, NULL, NULL) == 0 && odp_init_local(instance, ODP_THREAD_CONTROL) == 0);
	pool = packet_pool(0, 0);
	open_loop();
	a_pointer_to_no_bytes_comes_with_a_length_of_zero();
	offsets_with_no_flags_get_their_checksums();
	a_pushed_tag_leaves_the_offsets_and_spoils_nothing();
	every_kind_of_mbuf_has_all_metadata();
	a_packet_knows_its_pool_and_user_area();
	a_static_reference_is_the_packet_and_keeps_it_as_it_is();
	an_updated_checksum_is_right();
	no_query_opens_a_file();
	CHECK(odp_pktio_stop(port) == 0 && odp_pktio_close(port) == 0 && odp_pool_destroy(pool) == 0);
	CHECK(odp_term_local() == 0 && odp_term_global(instance) == 0);
	puts("passed");
	return 0;
}
