// The library from C++: its functions, its inline ones, and a weak one that the program replaces.
#include <odp_api.h>

#include "check.h"

static int messages;

int odp_override_log(odp_log_level_t, const char *, ...)
{
	return ++messages;
}

int main()
{
	odp_instance_t instance;
	odp_pool_param_t param;

	CHECK(odp_init_global(&instance, nullptr, nullptr) == 0);
	CHECK(odp_init_local(instance, ODP_THREAD_CONTROL) == 0);
	odp_pool_param_init(&param);
	param.type = ODP_POOL_PACKET;
	param.pkt.num = 1;

	odp_pool_t pool = odp_pool_create("packets", &param);
	odp_packet_t packet = odp_packet_alloc(pool, 60);

	CHECK(odp_packet_len(packet) == 60 && odp_packet_pool(packet) == pool);
	odp_packet_free(packet);
	messages = 0;
	CHECK(odp_tm_start(ODP_TM_INVALID) < 0 && messages == 1);
	CHECK(odp_pool_destroy(pool) == 0 && odp_term_local() == 0 && odp_term_global(instance) == 0);
	puts("passed");
}
