/* Stashes and DMA. With an argument, in the process memory model. */
#include <odp_api.h>

#include "check.h"

#define PACKETS 4

static odp_pool_t packets;
static uint8_t from[300], to[300];

static odp_stash_t stash_of(const char *name, uint32_t size, odp_stash_op_mode_t mode)
{
	odp_stash_param_t param;

	odp_stash_param_init(&param);
	param.num_obj = 64;
	param.obj_size = size;
	param.put_mode = param.get_mode = mode;
	param.stats.bit.count = 1;
	return odp_stash_create(name, &param);
}

static void objects_of_every_size_and_mode_come_back_in_order(void)
{
	for (uint32_t size = 1; size <= 16; size *= 2) {
		for (odp_stash_op_mode_t mode = ODP_STASH_OP_MT; mode <= ODP_STASH_OP_LOCAL; mode++) {
			odp_stash_t stash = stash_of("sized", size, mode);
			odp_u128_t in[10], out[11];
			odp_stash_stats_t stats;

			memcpy(in, from, sizeof(in));
			CHECK(odp_stash_lookup("sized") == stash);
			/* Often enough to pass the end of the ring. */
			for (int round = 0; round < 30; round++) {
				memset(out, 0, sizeof(out));
				CHECK(odp_stash_put(stash, in, 10) == 10);
				CHECK(odp_stash_stats(stash, &stats) == 0 && stats.count == 10);
				CHECK(odp_stash_get_batch(stash, out, 11) == 0);
				CHECK(odp_stash_get(stash, out, 11) == 10 && memcmp(in, out, 10 * size) == 0);
			}
			CHECK(odp_stash_destroy(stash) == 0 && odp_stash_lookup("sized") == ODP_STASH_INVALID);
		}
	}
}

static void a_stash_refuses_a_wrong_size_and_may_be_left_to_the_end(void)
{
	odp_stash_t stash = stash_of("left", 4, ODP_STASH_OP_MT);
	uint64_t wide = 0;
	uint32_t narrow = 0;

	CHECK(stash_of(NULL, 3, ODP_STASH_OP_MT) == ODP_STASH_INVALID);
	CHECK(stash_of(NULL, 32, ODP_STASH_OP_MT) == ODP_STASH_INVALID);
	CHECK(odp_stash_put_u64(stash, &wide, 1) < 0 && odp_stash_put_u32(stash, &narrow, -1) < 0);
	CHECK(odp_stash_get(ODP_STASH_INVALID, &narrow, 1) < 0);
	CHECK(odp_stash_get_u32(stash, &narrow, 1) == 0);
}

static odp_dma_transfer_param_t copy_of(odp_dma_seg_t *source, odp_dma_seg_t *destination)
{
	odp_dma_transfer_param_t param;

	odp_dma_transfer_param_init(&param);
	param.src_seg = source;
	param.dst_seg = destination;
	return param;
}

static int free_packets(void)
{
	odp_packet_t all[PACKETS];
	int count = odp_packet_alloc_multi(packets, 1, all, PACKETS);

	odp_packet_free_multi(all, count);
	return count;
}

static void a_polled_transfer_sees_what_an_earlier_one_wrote(odp_dma_t dma)
{
	odp_dma_seg_t a = { .addr = from, .len = 100 }, b = { .addr = to, .len = 100 }, c = { .addr = to + 100, .len = 100 };
	odp_dma_transfer_param_t first = copy_of(&a, &b), second = copy_of(&b, &c);
	odp_dma_compl_param_t silent = { .compl_mode = ODP_DMA_COMPL_NONE };
	odp_dma_compl_param_t polled = { .compl_mode = ODP_DMA_COMPL_POLL, .user_ptr = &dma };
	odp_dma_result_t result;
	int done;

	memset(to, 0, sizeof(to));
	polled.transfer_id = odp_dma_transfer_id_alloc(dma);
	CHECK(odp_dma_transfer_done(dma, polled.transfer_id, NULL) < 0);
	CHECK(odp_dma_transfer_start(dma, &first, &silent) == 1 && odp_dma_transfer_start(dma, &second, &polled) == 1);
	do
		done = odp_dma_transfer_done(dma, polled.transfer_id, &result);
	while (done == 0);
	CHECK(done == 1 && result.success && result.user_ptr == &dma);
	CHECK(memcmp(to + 100, from, 100) == 0 && to[200] == 0);
	odp_dma_transfer_id_free(dma, polled.transfer_id);
}

static void a_transfer_frees_its_source_and_allocates_only_if_it_starts(odp_dma_t dma, odp_pool_t events)
{
	odp_packet_t packet = odp_packet_alloc(packets, 200);
	odp_dma_seg_t sources[] = { { .packet = packet, .len = 50 }, { .packet = packet, .offset = 50, .len = 150 } };
	odp_dma_seg_t destination = { .pkt_len = 210, .offset = 10, .len = 199 };
	odp_dma_transfer_param_t param = copy_of(sources, &destination);
	odp_dma_compl_param_t completion = { .compl_mode = ODP_DMA_COMPL_EVENT };
	odp_dma_result_t result;
	odp_event_t event;

	odp_packet_copy_from_mem(packet, 0, 200, from);
	param.src_format = param.dst_format = ODP_DMA_FORMAT_PACKET;
	param.num_src = 2;
	param.opts.seg_free = param.opts.seg_alloc = 1;
	param.dst_seg_pool = packets;
	completion.event = odp_dma_compl_to_event(odp_dma_compl_alloc(events));
	completion.queue = odp_queue_create(NULL, NULL);

	/* The lengths differ, and then the part lies outside its packet. */
	CHECK(odp_dma_transfer_start(dma, &param, &completion) < 0 && free_packets() == PACKETS - 1);
	destination.len = 201;
	CHECK(odp_dma_transfer_start(dma, &param, &completion) < 0 && free_packets() == PACKETS - 1);
	destination.len = 200;
	CHECK(odp_dma_transfer_start(dma, &param, &completion) == 1);
	do
		event = odp_queue_deq(completion.queue);
	while (event == ODP_EVENT_INVALID);

	CHECK(event == completion.event && odp_event_type(event) == ODP_EVENT_DMA_COMPL);
	CHECK(odp_dma_compl_result(odp_dma_compl_from_event(event), &result) == 0 && result.num_dst == 1);
	CHECK(odp_packet_len(result.dst_pkt[0]) == 210);
	CHECK(memcmp((uint8_t *)odp_packet_data(result.dst_pkt[0]) + 10, from, 200) == 0);
	odp_packet_free(result.dst_pkt[0]);
	odp_event_free(event);
	CHECK(free_packets() == PACKETS && odp_queue_destroy(completion.queue) == 0);
}

static void a_burst_ends_at_its_first_bad_transfer(odp_dma_t dma)
{
	odp_dma_seg_t source = { .addr = from, .len = 10 }, destination = { .addr = to, .len = 10 };
	odp_dma_transfer_param_t good = copy_of(&source, &destination), bad = copy_of(&source, NULL);
	const odp_dma_transfer_param_t *burst[] = { &good, &bad, &good };

	CHECK(odp_dma_transfer_multi(dma, burst, NULL, 3) == 1);
	CHECK(odp_dma_transfer_multi(dma, burst + 1, NULL, 2) < 0);
}

static void dma_copies(void)
{
	odp_dma_pool_param_t pool_param;
	odp_dma_param_t param;

	odp_dma_pool_param_init(&pool_param);
	pool_param.num = 1;
	odp_dma_param_init(&param);
	CHECK(odp_dma_create(NULL, &param) == ODP_DMA_INVALID);
	param.compl_mode_mask = ODP_DMA_COMPL_NONE | ODP_DMA_COMPL_SYNC | ODP_DMA_COMPL_POLL | ODP_DMA_COMPL_EVENT;
	param.order = ODP_DMA_ORDER_ALL;

	odp_pool_t events = odp_dma_pool_create(NULL, &pool_param);
	odp_dma_t dma = odp_dma_create(NULL, &param);

	odp_dma_print(dma);
	a_polled_transfer_sees_what_an_earlier_one_wrote(dma);
	a_transfer_frees_its_source_and_allocates_only_if_it_starts(dma, events);
	a_burst_ends_at_its_first_bad_transfer(dma);
	CHECK(odp_dma_destroy(dma) == 0 && odp_pool_destroy(events) == 0);
}

int main(int argc, char **argv ODP_UNUSED)
{
	odp_init_t init;
	odp_instance_t instance;
	odp_pool_param_t param;

	for (size_t i = 0; i < sizeof(from); i++)
		from[i] = i % 251 + 1;
	odp_init_param_init(&init);
	init.mem_model = argc > 1 ? ODP_MEM_MODEL_PROCESS : ODP_MEM_MODEL_THREAD;
	CHECK(odp_init_global(&instance, &init, NULL) == 0 && odp_init_local(instance, ODP_THREAD_CONTROL) == 0);
	odp_pool_param_init(&param);
	param.type = ODP_POOL_PACKET;
	param.pkt.num = PACKETS;
	param.pkt.cache_size = 0;
	packets = odp_pool_create(NULL, &param);

	objects_of_every_size_and_mode_come_back_in_order();
	a_stash_refuses_a_wrong_size_and_may_be_left_to_the_end();
	dma_copies();

	CHECK(odp_pool_destroy(packets) == 0 && odp_term_local() == 0 && odp_term_global(instance) == 0);
	puts("passed");
	return 0;
}
