/* Runs a function on every worker CPU: in threads, or with --odph_proc in processes. */
#include <odp/helper/odph_api.h>

static int work(void *greeting)
{
	printf("%s from CPU %d\n", (const char *)greeting, odp_cpu_id());
	return 0;
}

int main(int argc, char *argv[])
{
	odph_helper_options_t options;
	odp_instance_t instance;
	odp_init_t init;

	odph_parse_options(argc, argv);
	if (odph_options(&options))
		return EXIT_FAILURE;
	odp_init_param_init(&init);
	init.mem_model = options.mem_model;
	if (odp_init_global(&instance, &init, NULL) || odp_init_local(instance, ODP_THREAD_CONTROL))
		return EXIT_FAILURE;

	odph_thread_t threads[ODP_THREAD_COUNT_MAX];
	odph_thread_common_param_t common;
	odph_thread_param_t param;
	odp_cpumask_t cpus;
	int count = odp_cpumask_default_worker(&cpus, odp_thread_count_max() - 1);

	odph_thread_common_param_init(&common);
	common.instance = instance;
	common.cpumask = &cpus;
	common.share_param = 1;
	odph_thread_param_init(&param);
	param.start = work;
	param.arg = "hello";
	param.thr_type = ODP_THREAD_WORKER;
	if (odph_thread_create(threads, &common, &param, count) != count || odph_thread_join(threads, count) != count)
		return EXIT_FAILURE;

	return odp_term_local() || odp_term_global(instance) ? EXIT_FAILURE : EXIT_SUCCESS;
}
