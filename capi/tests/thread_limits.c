/* What odp_init_t's numbers of threads allow. */
#include <pthread.h>

#include <odp_api.h>

#include "check.h"

static odp_instance_t instance;

static int start(int workers, int control_threads)
{
	odp_init_t params;

	odp_init_param_init(&params);
	params.num_worker = workers;
	params.num_control = control_threads;
	return odp_init_global(&instance, &params, NULL);
}

static void *visit(void *type)
{
	if (odp_init_local(instance, *(odp_thread_type_t *)type) != 0)
		return NULL;
	CHECK(odp_thread_id() < odp_thread_count_max());
	CHECK(odp_thread_worker_count() <= odp_thread_worker_count_max());
	CHECK(odp_thread_control_count() <= odp_thread_control_count_max());
	CHECK(odp_term_local() >= 0);
	return type;
}

static bool admits(odp_thread_type_t type)
{
	pthread_t thread;
	void *entered;

	CHECK(pthread_create(&thread, NULL, visit, &type) == 0);
	CHECK(pthread_join(thread, &entered) == 0);
	return entered != NULL;
}

static void end(void)
{
	CHECK(odp_term_local() == 0);
	CHECK(odp_term_global(instance) == 0);
}

static void a_number_left_at_zero_admits_threads_of_its_kind(int workers, int control_threads)
{
	CHECK(start(workers, control_threads) == 0);
	CHECK(odp_init_local(instance, ODP_THREAD_CONTROL) == 0);
	CHECK(admits(ODP_THREAD_WORKER));
	CHECK(admits(ODP_THREAD_CONTROL));
	end();
}

static void two_numbers_are_limits(void)
{
	CHECK(start(1, 1) == 0);
	CHECK(odp_init_local(instance, ODP_THREAD_CONTROL) == 0);
	CHECK(admits(ODP_THREAD_WORKER));
	CHECK(!admits(ODP_THREAD_CONTROL));
	end();
}

static void a_number_out_of_range_is_refused(void)
{
	CHECK(start(ODP_THREAD_COUNT_MAX + 1, 0) != 0);
	CHECK(start(0, ODP_THREAD_COUNT_MAX + 1) != 0);
	CHECK(start(-1, 0) != 0);
}

int main(void)
{
	a_number_out_of_range_is_refused();
	a_number_left_at_zero_admits_threads_of_its_kind(1, 0);
	a_number_left_at_zero_admits_threads_of_its_kind(0, 2);
	two_numbers_are_limits();
	puts("passed");
	return 0;
}
