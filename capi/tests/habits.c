/* What programs have learnt to expect on odp-dpdk, beyond what the specification promises. */
#define _POSIX_C_SOURCE 200809L
#include <time.h>

#include <odp_api.h>

#include "check.h"

static odp_pool_t create_pool(odp_pool_type_t type)
{
	odp_pool_param_t param;

	odp_pool_param_init(&param);
	param.type = type;
	param.pkt.num = 1024;
	param.pkt.len = 64;
	param.pkt.uarea_size = 24;
	param.buf.num = 8;
	param.buf.size = 100;
	param.buf.uarea_size = 24;
	odp_pool_t pool = odp_pool_create(NULL, &param);
	CHECK(pool != ODP_POOL_INVALID);
	return pool;
}

static void a_static_reference_is_the_packets_own_handle(odp_pool_t pool)
{
	const uint32_t one_segment = 64, several_segments = 9000;
	odp_packet_t packets[] = { odp_packet_alloc(pool, one_segment), odp_packet_alloc(pool, several_segments) };

	for (int which = 0; which < 2; which++) {
		odp_packet_t packet = packets[which];

		/* More than the pool has packets. */
		for (int i = 0; i < 2000; i++)
			CHECK(odp_packet_ref_static(packet) == packet);
		for (int i = 0; i < 2000; i++) {
			CHECK(odp_packet_has_ref(packet));
			odp_packet_free(packet);
		}
		CHECK(!odp_packet_has_ref(packet));
		odp_packet_free(packet);
	}
}

/* Each count is read between two times, so a pause anywhere only widens the bounds. */
static void cycles_are_in_step_with_the_frequency(uint64_t (*cycles)(void))
{
	uint64_t before_first = odp_time_global_ns();
	uint64_t first = cycles();
	uint64_t after_first = odp_time_global_ns();

	nanosleep(&(struct timespec){ .tv_nsec = 10 * ODP_TIME_MSEC_IN_NS }, NULL);
	uint64_t before_last = odp_time_global_ns();
	uint64_t last = cycles();
	uint64_t after_last = odp_time_global_ns();
	double ns = 1e9 * (double)odp_cpu_cycles_diff(last, first) / (double)odp_cpu_hz();

	CHECK(ns > 0.9 * (double)(before_last - after_first) && ns < 1.1 * (double)(after_last - before_first));
	CHECK(odp_cpu_hz() <= odp_cpu_hz_max());
}

static odp_pktio_t open_port(const char *name, odp_pool_t pool, odp_pktin_mode_t mode)
{
	odp_pktio_param_t param;

	odp_pktio_param_init(&param);
	param.in_mode = mode;
	odp_pktio_t port = odp_pktio_open(name, pool, &param);
	CHECK(port != ODP_PKTIO_INVALID);
	return port;
}

static void check_origin(odp_packet_t packet, odp_pktio_t port, int index)
{
	CHECK(odp_pktio_index(port) == index);
	CHECK(odp_packet_input_index(packet) == index && odp_packet_input(packet) == port);
	odp_packet_free(packet);
}

static void close_port(odp_pktio_t port)
{
	CHECK(odp_pktio_stop(port) == 0 && odp_pktio_close(port) == 0);
}

static void ports_are_numbered_as_they_are_opened(odp_pool_t pool)
{
	odp_pktio_t direct = open_port("2", pool, ODP_PKTIN_MODE_DIRECT);
	odp_pktio_t scheduled = open_port("0", pool, ODP_PKTIN_MODE_SCHED);
	odp_pktin_queue_t input;
	odp_packet_t packet;
	odp_event_t event;

	CHECK(odp_pktio_start(direct) == 0 && odp_pktin_queue(direct, &input, 1) == 1);
	CHECK(odp_pktin_recv(input, &packet, 1) == 1);
	check_origin(packet, direct, 0);
	close_port(direct);

	CHECK(odp_pktio_start(scheduled) == 0);
	check_origin(odp_packet_from_event(odp_schedule(NULL, ODP_SCHED_WAIT)), scheduled, 1);
	odp_pktio_t third = open_port("1", pool, ODP_PKTIN_MODE_DIRECT);
	CHECK(odp_pktio_index(third) == 0 && odp_pktio_close(third) == 0);

	CHECK(odp_pktio_stop(scheduled) == 0);
	while ((event = odp_schedule(NULL, ODP_SCHED_NO_WAIT)) != ODP_EVENT_INVALID)
		odp_event_free(event);
	CHECK(odp_pktio_close(scheduled) == 0);
}

static void frame_lengths_fit_16_bits(odp_pool_t pool)
{
	odp_pktio_t port = open_port("loop", pool, ODP_PKTIN_MODE_DIRECT);
	odp_pktio_capability_t capa;

	CHECK(odp_pktio_capability(port, &capa) == 0);
	CHECK(capa.maxlen.max_input == UINT16_MAX && capa.maxlen.max_output == UINT16_MAX);
	CHECK(odp_pktin_maxlen(port) == UINT16_MAX && odp_pktout_maxlen(port) == UINT16_MAX);
	CHECK(odp_pktio_maxlen_set(port, UINT16_MAX, UINT16_MAX) == 0 && odp_pktio_close(port) == 0);
}

static void there_are_256_pools_numbered_from_0(void)
{
	odp_pool_t pools[256];

	CHECK(odp_pool_max_index() == 255);
	for (int i = 0; i < 256; i++) {
		pools[i] = create_pool(ODP_POOL_BUFFER);
		odp_buffer_t buffer = odp_buffer_alloc(pools[i]);

		CHECK(odp_pool_index(pools[i]) == i && odp_buffer_pool(buffer) == pools[i]);
		odp_buffer_free(buffer);
	}
	CHECK(odp_pool_destroy(pools[7]) == 0);
	pools[7] = create_pool(ODP_POOL_BUFFER);
	CHECK(odp_pool_index(pools[7]) == 7);
	for (int i = 0; i < 256; i++)
		CHECK(odp_pool_destroy(pools[i]) == 0);
}

static int starts_a_cache_line(const void *address)
{
	return address && (uintptr_t)address % ODP_CACHE_LINE_SIZE == 0;
}

static void default_sizes_and_alignments_are_generous(odp_pool_t packets)
{
	odp_pool_t buffers = create_pool(ODP_POOL_BUFFER);
	odp_buffer_t buffer = odp_buffer_alloc(buffers);
	odp_packet_t packet = odp_packet_alloc(packets, 2048);
	odp_shm_t shm = odp_shm_reserve(NULL, 1, 0, 0);
	odp_queue_t queue = odp_queue_create(NULL, NULL);

	CHECK(starts_a_cache_line(odp_buffer_addr(buffer)));
	CHECK(starts_a_cache_line(odp_buffer_user_area(buffer)));
	CHECK(starts_a_cache_line(odp_packet_data(packet)));
	CHECK(starts_a_cache_line(odp_packet_user_area(packet)));
	CHECK(starts_a_cache_line(odp_shm_addr(shm)));
	CHECK(odp_packet_headroom(packet) >= 128 && !odp_packet_is_segmented(packet));
	for (int i = 0; i < 4096; i++)
		CHECK(odp_queue_enq(queue, odp_packet_to_event(odp_packet_ref_static(packet))) == 0);
	for (int i = 0; i < 4096; i++)
		odp_event_free(odp_queue_deq(queue));

	odp_packet_free(packet);
	odp_buffer_free(buffer);
	CHECK(odp_queue_destroy(queue) == 0 && odp_shm_free(shm) == 0 && odp_pool_destroy(buffers) == 0);
}

/* OpenFastPath's sockets unlock their buffers twice. */
static void unlocking_a_free_lock_for_writing_leaves_it_free(void)
{
	odp_rwlock_t lock;

	odp_rwlock_init(&lock);
	odp_rwlock_write_lock(&lock);
	odp_rwlock_write_unlock(&lock);
	odp_rwlock_write_unlock(&lock);
	CHECK(odp_rwlock_write_trylock(&lock) && !odp_rwlock_read_trylock(&lock));
	odp_rwlock_write_unlock(&lock);
	CHECK(odp_rwlock_read_trylock(&lock) && !odp_rwlock_write_trylock(&lock));
}

/* OpenFastPath reads the link layer of the packets that it sends to itself, and never sets its offset. */
static void a_new_packets_link_layer_is_at_its_start(odp_pool_t pool)
{
	odp_packet_t packet = odp_packet_alloc(pool, 64);
	odp_packet_parse_result_t result;

	odp_packet_parse_result(packet, &result);
	CHECK(result.l2_offset == 0 && odp_packet_l2_ptr(packet, NULL) == odp_packet_data(packet));
	CHECK(!odp_packet_has_l2(packet) && odp_packet_l3_offset(packet) == ODP_PACKET_OFFSET_INVALID);
	CHECK(odp_packet_l2_offset_set(packet, 4) == 0 && odp_packet_reset(packet, 64) == 0);
	CHECK(odp_packet_l2_offset(packet) == 0);
	odp_packet_free(packet);
}

static void a_refused_end_frees_nothing(odp_instance_t instance)
{
	odp_proto_stats_param_t param;

	odp_proto_stats_param_init(&param);

	odp_proto_stats_t forgotten = odp_proto_stats_create("forgotten", &param);
	odp_shm_t block = odp_shm_reserve("kept", 64, 0, 0);

	CHECK(forgotten != ODP_PROTO_STATS_INVALID && block != ODP_SHM_INVALID);
	CHECK(odp_term_local() == 0 && odp_term_global(instance) != 0);
	CHECK(odp_init_local(instance, ODP_THREAD_CONTROL) == 0 && odp_shm_lookup("kept") == block);
	CHECK(odp_proto_stats_destroy(forgotten) == 0);
}

int main(void)
{
	const char *options = "--no-pci --no-huge --vdev net_null0 --vdev net_null1 --vdev net_null2";
	odp_instance_t instance;

	CHECK(odp_init_global(&instance, NULL, (const odp_platform_init_t *)options) == 0);
	CHECK(odp_init_local(instance, ODP_THREAD_CONTROL) == 0 && odp_schedule_config(NULL) == 0);
	there_are_256_pools_numbered_from_0();
	unlocking_a_free_lock_for_writing_leaves_it_free();
	cycles_are_in_step_with_the_frequency(odp_cpu_cycles);
	cycles_are_in_step_with_the_frequency(odprs_cycles_by_clock);

	odp_pool_t pool = create_pool(ODP_POOL_PACKET);

	a_static_reference_is_the_packets_own_handle(pool);
	a_new_packets_link_layer_is_at_its_start(pool);
	ports_are_numbered_as_they_are_opened(pool);
	frame_lengths_fit_16_bits(pool);
	default_sizes_and_alignments_are_generous(pool);
	CHECK(odp_pool_destroy(pool) == 0);
	a_refused_end_frees_nothing(instance);
	CHECK(odp_term_local() == 0 && odp_term_global(instance) == 0);
	puts("passed");
}
