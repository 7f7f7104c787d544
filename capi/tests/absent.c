/* The absent chapters, quantization, and the deprecated names. */
#include <errno.h>
#include <math.h>
#include <stdarg.h>

#include <odp_api.h>

#include "check.h"

static char logged[256];

int odp_override_log(odp_log_level_t level ODP_UNUSED, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	int count = vsnprintf(logged, sizeof(logged), format, arguments);

	va_end(arguments);
	return count;
}

static bool was_refused(const char *message)
{
	bool is_so = odp_errno() == ENOTSUP && strstr(logged, message);

	odp_errno_zero();
	return is_so;
}

static void an_absent_chapter_reports_no_capability(void)
{
	odp_comp_capability_t comp = { .max_sessions = 1, .comp_algos.bit.null = 1, .sync = ODP_SUPPORT_YES };
	odp_ml_capability_t ml = { .max_models = 1, .pool.max_pools = 1 };
	odp_tm_capabilities_t tm = { .max_tm_queues = 1 };
	odp_tm_egress_t egress;

	CHECK(odp_comp_capability(&comp) == 0);
	CHECK(comp.max_sessions == 0 && comp.comp_algos.all_bits == 0 && comp.sync == ODP_SUPPORT_NO);
	CHECK(odp_ml_capability(&ml) == 0 && ml.max_models == 0 && ml.pool.max_pools == 0);
	odp_tm_egress_init(&egress);
	CHECK(odp_tm_egress_capabilities(&tm, &egress) == 0 && tm.max_tm_queues == 0);
}

static void a_call_of_an_absent_chapter_fails_and_says_why(void)
{
	odp_comp_session_param_t session;
	odp_ml_config_t config;
	odp_tm_queue_params_t queue;

	odp_comp_session_param_init(&session);
	CHECK(odp_comp_session_create(&session) == ODP_COMP_SESSION_INVALID);
	CHECK(was_refused("odp_comp_session_create: odp-rs has no compression"));

	odp_ml_config_init(&config);
	CHECK(config.max_models_created == 1 && config.max_models_loaded == 1 && config.run_mode_mask == 0);
	CHECK(odp_ml_config(&config) < 0 && was_refused("odp_ml_config: odp-rs has no machine learning"));

	odp_tm_queue_params_init(&queue);
	CHECK(queue.ordered_enqueue && queue.shaper_profile == ODP_TM_INVALID);
	CHECK(odp_tm_queue_create(ODP_TM_INVALID, &queue) == ODP_TM_INVALID);
	CHECK(was_refused("odp_tm_queue_create: odp-rs has no traffic manager"));
}

static void quantization_rounds_and_saturates(void)
{
	const float values[] = { -1000, -1.3f, 0, 0.25f, 0.75f, 1e9f };
	int8_t narrow[6];
	uint16_t wide[6];
	float back[6];

	odp_ml_fp32_to_int8(narrow, values, 6, 0.5f, -1);
	CHECK(memcmp(narrow, (int8_t[]){ -128, -4, -1, -1, 1, 127 }, sizeof(narrow)) == 0);
	odp_ml_fp32_from_int8(back, narrow, 6, 0.5f, -1);
	CHECK(memcmp(back, (float[]){ -63.5f, -1.5f, 0, 0, 1, 64 }, sizeof(back)) == 0);
	odp_ml_fp32_to_uint16(wide, values, 6, 0.25f, 10);
	CHECK(memcmp(wide, (uint16_t[]){ 0, 5, 10, 11, 13, 65535 }, sizeof(wide)) == 0);
}

static uint16_t to_half(float value)
{
	uint16_t half;

	odp_ml_fp32_to_fp16(&half, &value, 1);
	return half;
}

static float from_half(uint16_t half)
{
	float value;

	odp_ml_fp32_from_fp16(&value, &half, 1);
	return value;
}

static void half_floats_are_those_of_ieee_754(void)
{
	CHECK(to_half(1) == 0x3c00 && to_half(-2) == 0xc000 && to_half(0x1p-24f) == 1);
	CHECK(to_half(65519) == 0x7bff && to_half(65520) == 0x7c00 && to_half(-1e30f) == 0xfc00);
	CHECK(isinf(from_half(0x7c00)) && isnan(from_half(to_half(NAN))));
	for (uint16_t half = 0; half < 0x7bff; half++) {
		float value = from_half(half), next = from_half(half + 1);

		CHECK(value < next && to_half(value) == half && to_half(-value) == (half | 0x8000));
		/* A tie goes to the even one. */
		CHECK(to_half((value + next) / 2) == half + half % 2);
	}
}

static void deprecated_names_work_in_both_spellings(void)
{
	odp_pktio_t loop = odp_pktio_open("loop", odp_pool_lookup("packets"), NULL);
	odp_pktio_capability_t capability;

	CHECK(odp_pktio_capability(loop, &capability) == 0 && odp_pktio_close(loop) == 0);
	CHECK(capability.tx_compl.mode_all && capability.tx_compl.ODP_DEPRECATE(mode_all));
	CHECK(ODP_PACKET_TX_COMPL_ALL == ODP_PACKET_TX_COMPL_EVENT);
	odp_timer_pool_start();
	ODP_DEPRECATE(odp_timer_pool_start)();
}

int main(void)
{
	odp_instance_t instance;
	odp_pool_param_t param;

	CHECK(odp_init_global(&instance, NULL, NULL) == 0 && odp_init_local(instance, ODP_THREAD_CONTROL) == 0);
	odp_pool_param_init(&param);
	param.type = ODP_POOL_PACKET;
	param.pkt.num = 64;
	odp_pool_t pool = odp_pool_create("packets", &param);

	an_absent_chapter_reports_no_capability();
	a_call_of_an_absent_chapter_fails_and_says_why();
	quantization_rounds_and_saturates();
	half_floats_are_those_of_ieee_754();
	deprecated_names_work_in_both_spellings();
	CHECK(odp_pool_destroy(pool) == 0 && odp_term_local() == 0 && odp_term_global(instance) == 0);
	puts("passed");
	return 0;
}
