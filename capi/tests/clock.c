/* The quick time calls, beside the strict ones and the kernel's clock. */
#define _POSIX_C_SOURCE 200809L
#include <pthread.h>
#include <time.h>

#include <odp_api.h>

#include "check.h"

#define THREADS 8
/* Long enough for the counter's rate to be measured several times. */
#define RUN_NS (30 * ODP_TIME_MSEC_IN_NS)
/* What the fastest slewing of the kernel's clock adds up to between two of its readings. */
#define TOLERANCE_NS (10 * ODP_TIME_USEC_IN_NS)

static uint64_t kernel_ns(void)
{
	struct timespec now;

	CHECK(clock_gettime(CLOCK_MONOTONIC, &now) == 0);
	return (uint64_t)now.tv_sec * ODP_TIME_SEC_IN_NS + (uint64_t)now.tv_nsec;
}

static void quick_time_follows_the_kernels_clock(void)
{
	uint64_t end = kernel_ns() + RUN_NS;

	for (uint64_t before = kernel_ns(); before < end; before = kernel_ns()) {
		uint64_t quick = odp_time_to_ns(odp_time_global());

		CHECK(quick + TOLERANCE_NS >= before);
		CHECK(quick <= kernel_ns() + TOLERANCE_NS);
	}
}

static void a_threads_time_never_goes_back_whichever_call_it_makes(void)
{
	uint64_t last = odp_time_global_ns();
	uint64_t end = last + RUN_NS;

	while (last < end) {
		uint64_t times[6];

		times[0] = odp_time_to_ns(odp_time_global());
		times[1] = odp_time_to_ns(odp_time_global_strict());
		times[2] = odp_time_to_ns(odp_time_local());
		times[3] = odp_time_local_ns();
		times[4] = odp_time_global_ns();
		times[5] = odp_time_to_ns(odp_time_global());
		for (int i = 0; i < 6; i++) {
			CHECK(times[i] >= last);
			last = times[i];
		}
	}
}

static void *run(void *unused ODP_UNUSED)
{
	quick_time_follows_the_kernels_clock();
	a_threads_time_never_goes_back_whichever_call_it_makes();
	return NULL;
}

int main(void)
{
	odp_instance_t instance;
	pthread_t threads[THREADS];

	CHECK(odp_init_global(&instance, NULL, NULL) == 0);
	run(NULL);
	/* With more threads than CPUs, readings are interrupted and threads change CPUs. */
	for (int i = 0; i < THREADS; i++)
		CHECK(pthread_create(&threads[i], NULL, run, NULL) == 0);
	for (int i = 0; i < THREADS; i++)
		CHECK(pthread_join(threads[i], NULL) == 0);
	CHECK(odp_term_global(instance) == 0);
	puts("passed");
	return 0;
}
