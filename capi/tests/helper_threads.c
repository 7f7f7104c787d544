/* The helper's options, threads and processes. */
#define _GNU_SOURCE
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include <odp/helper/linux.h>

#include "helper.h"

static struct shared {
	odp_atomic_u32_t runs;
	struct seen {
		int cpu, affinity;
		odp_thread_type_t type;
		pid_t process;
	} seen[2];
} *shared;

static bool wants_processes(void)
{
	odph_helper_options_t options;

	CHECK(odph_options(&options) == 0);
	return options.mem_model == ODP_MEM_MODEL_PROCESS;
}

static void only_the_helpers_option_is_taken_from_the_arguments(void)
{
	char *mixed[] = {"program", "--odph_proc", "-c", "--odph_proc", "--", "--odph_proc", NULL};
	char *misspelt[] = {"program", "--odph_process", NULL};
	odph_helper_options_t options;

	CHECK(odph_parse_options(6, mixed) == 4 && wants_processes());
	CHECK(!strcmp(mixed[1], "-c") && !strcmp(mixed[3], "--odph_proc") && !mixed[4]);
	CHECK(odph_parse_options(2, misspelt) == 2 && odph_options(&options) < 0);
	setenv("ODPH_PROC_MODE", "1", 1);
	CHECK(odph_parse_options(1, mixed) == 1 && wants_processes());
	setenv("ODPH_PROC_MODE", "0", 1);
	CHECK(odph_parse_options(1, mixed) == 1 && !wants_processes());
}

static int observe(void *place)
{
	*(struct seen *)place = (struct seen){odp_cpu_id(), odph_odpthread_getaffinity(), odp_thread_type(), getpid()};
	odp_atomic_inc_u32(&shared->runs);
	return 0;
}

static void each_thread_has_its_own_cpu_and_parameters(bool are_processes, int sync)
{
	odph_thread_param_t params[] = {
		{.start = observe, .arg = &shared->seen[0], .thr_type = ODP_THREAD_CONTROL},
		{.start = observe, .arg = &shared->seen[1], .thr_type = ODP_THREAD_WORKER},
	};
	odph_thread_t threads[2];
	odp_cpumask_t cpus;
	odph_thread_common_param_t common = on_one_cpu(&cpus);
	int count = odp_cpumask_default_worker(&cpus, 2);
	int cpu = odp_cpumask_first(&cpus);

	memset(shared->seen, 0xFF, sizeof(shared->seen));
	common.share_param = 0;
	common.sync = sync;
	common.sync_timeout = ODP_TIME_HOUR_IN_NS;
	CHECK(odph_thread_create(threads, &common, params, count) == count);
	CHECK(odph_thread_join(threads, count) == count && odp_thread_count() == 1);
	for (int i = 0; i < count; i++, cpu = odp_cpumask_next(&cpus, cpu)) {
		struct seen seen = shared->seen[i];

		CHECK(seen.cpu == cpu && seen.affinity == cpu && seen.type == params[i].thr_type);
		CHECK((seen.process != getpid()) == are_processes);
	}
}

static int return_argument(void *value)
{
	return (intptr_t)value;
}

static void a_join_reports_each_failure_and_happens_once(void)
{
	odph_thread_t threads[] = {
		start_worker(return_argument, (void *)0),
		start_worker(return_argument, (void *)256),
		start_worker(return_argument, (void *)7),
		start_worker(return_argument, (void *)0),
	};
	odph_thread_join_result_t results[2];

	CHECK(odph_thread_join(threads, 4) == 1);
	CHECK(odph_thread_join_result(&threads[2], results, 2) == 2);
	CHECK(!results[0].is_sig && results[0].ret == 7 && !results[1].is_sig && results[1].ret == 0);
	CHECK(odph_thread_join(threads, 1) == -1);
}

static int leave_and_die(void *unused ODP_UNUSED)
{
	odp_term_local();
	return raise(SIGKILL);
}

static void a_killed_process_is_joined_with_its_signal(void)
{
	odph_thread_t thread = start_worker(leave_and_die, NULL);
	odph_thread_join_result_t result;

	CHECK(odph_thread_join_result(&thread, &result, 1) == 1 && result.is_sig && result.ret == SIGKILL);
}

enum { LARGE_STACK = 32 << 20 };

static int fill_stack(void *unused ODP_UNUSED)
{
	volatile char bytes[LARGE_STACK / 2];

	for (size_t i = sizeof(bytes); i > 0; i -= ODP_PAGE_SIZE)
		bytes[i - 1] = 0;
	return bytes[ODP_PAGE_SIZE - 1];
}

static void a_stack_is_as_large_as_was_asked(void)
{
	odph_thread_param_t param = {.start = fill_stack, .stack_size = LARGE_STACK};
	odph_thread_t thread;
	odp_cpumask_t cpus;
	odph_thread_common_param_t common = on_one_cpu(&cpus);

	CHECK(odph_thread_create(&thread, &common, &param, 1) == 1 && odph_thread_join(&thread, 1) == 1);
}

static void a_thread_that_cannot_start_is_not_counted_and_does_not_run(void)
{
	odph_thread_param_t param = {.start = observe, .arg = &shared->seen[0]};
	odph_thread_param_t no_function = {0};
	odph_thread_t threads[2];
	odp_cpumask_t cpus;
	odph_thread_common_param_t common = on_one_cpu(&cpus);

	odp_atomic_store_u32(&shared->runs, 0);
	CHECK(odph_thread_create(threads, &common, &param, 2) == -1);
	CHECK(odph_thread_create(threads, &common, &param, 0) == -1);
	CHECK(odph_thread_create(threads, &common, &no_function, 1) == -1);
	common.sync = 1;
	common.sync_timeout = ODP_TIME_HOUR_IN_NS;
	common.instance++;
	CHECK(odph_thread_create(threads, &common, &param, 1) == 0);
	CHECK(odph_odpthread_setaffinity(-1) < 0 && odph_odpthread_setaffinity(INT_MAX) < 0);
	CHECK(odp_atomic_load_u32(&shared->runs) == 0);
}

static void *observe_as_pthread(void *place)
{
	observe(place);
	return NULL;
}

static void the_deprecated_calls_start_pinned_workers(bool as_process)
{
	odph_linux_thr_params_t params = {observe_as_pthread, &shared->seen[0], ODP_THREAD_WORKER, instance};
	odph_linux_pthread_t thread;
	odph_linux_process_t process;
	odp_cpumask_t cpus;

	memset(shared->seen, 0xFF, sizeof(shared->seen));
	CHECK(odp_cpumask_default_worker(&cpus, 1) == 1);
	if (as_process) {
		int role = odph_linux_process_fork_n(&process, &cpus, &params);

		if (role == 0)
			_exit(observe(params.arg) + odp_term_local() + 4);
		CHECK(role == 1 && odph_linux_process_wait_n(&process, 1) == 0 && WEXITSTATUS(process.status) == 5);
	} else {
		CHECK(odph_linux_pthread_create(&thread, &cpus, &params) == 1);
		odph_linux_pthread_join(&thread, 1);
	}
	CHECK(shared->seen[0].cpu == odp_cpumask_first(&cpus) && shared->seen[0].type == ODP_THREAD_WORKER);
}

int main(int argc, char *argv[])
{
	only_the_helpers_option_is_taken_from_the_arguments();
	bool are_processes = start_odp(argc, argv) == ODP_MEM_MODEL_PROCESS;
	odp_shm_t block = odp_shm_reserve("shared", sizeof(*shared), ODP_CACHE_LINE_SIZE, 0);

	CHECK(block != ODP_SHM_INVALID);
	shared = odp_shm_addr(block);
	odp_atomic_init_u32(&shared->runs, 0);
	each_thread_has_its_own_cpu_and_parameters(are_processes, 0);
	each_thread_has_its_own_cpu_and_parameters(are_processes, 1);
	a_join_reports_each_failure_and_happens_once();
	if (are_processes)
		a_killed_process_is_joined_with_its_signal();
	a_stack_is_as_large_as_was_asked();
	a_thread_that_cannot_start_is_not_counted_and_does_not_run();
	the_deprecated_calls_start_pinned_workers(are_processes);
	CHECK(odp_shm_free(block) == 0);
	end_odp();
}
