/* What the tests of libodphelper share. */
#pragma once

#include <odp/helper/odph_api.h>

#include "check.h"

static odp_instance_t instance;

/* The argument --odph_proc chooses processes. */
static inline odp_mem_model_t start_odp(int argc, char *argv[])
{
	odph_helper_options_t options;
	odp_init_t init;

	CHECK(odph_parse_options(argc, argv) == 1 && odph_options(&options) == 0);
	odp_init_param_init(&init);
	init.mem_model = options.mem_model;
	CHECK(odp_init_global(&instance, &init, NULL) == 0 && odp_init_local(instance, ODP_THREAD_CONTROL) == 0);
	return options.mem_model;
}

static inline void end_odp(void)
{
	CHECK(odp_term_local() == 0 && odp_term_global(instance) == 0);
	puts("passed");
}

/* Threads that share one odph_thread_param_t, on `cpus`, which gets the first worker CPU. */
static inline odph_thread_common_param_t on_one_cpu(odp_cpumask_t *cpus)
{
	odph_thread_common_param_t common;

	CHECK(odp_cpumask_default_worker(cpus, 1) == 1);
	odph_thread_common_param_init(&common);
	common.instance = instance;
	common.cpumask = cpus;
	common.share_param = 1;
	return common;
}

static inline odph_thread_t start_worker(int (*function)(void *), void *argument)
{
	odp_cpumask_t cpus;
	odph_thread_common_param_t common = on_one_cpu(&cpus);
	odph_thread_param_t param = {.start = function, .arg = argument, .thr_type = ODP_THREAD_WORKER};
	odph_thread_t thread;

	CHECK(odph_thread_create(&thread, &common, &param, 1) == 1);
	return thread;
}
