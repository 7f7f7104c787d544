/* The deprecated ways to start threads and processes. */
#include <sys/wait.h>

#include <odp/helper/linux.h>

#include "internal.h"

static void *run_thread(void *given)
{
	const odph_linux_thr_params_t *params = given;

	if (odp_init_local(params->instance, params->thr_type)) {
		ODPH_ERR("odp_init_local failed\n");
		return NULL;
	}
	void *result = params->start(params->arg);

	if (odp_term_local() < 0)
		ODPH_ERR("odp_term_local failed\n");
	return result;
}

int odph_linux_pthread_create(odph_linux_pthread_t *pthread_tbl, const odp_cpumask_t *mask,
			      const odph_linux_thr_params_t *thr_params)
{
	int count = 0;

	if (!thr_params->start) {
		ODPH_ERR("the threads have no function\n");
		return 0;
	}
	memset(pthread_tbl, 0, odp_cpumask_count(mask) * sizeof(*pthread_tbl));
	for (int cpu = odp_cpumask_first(mask); cpu >= 0; cpu = odp_cpumask_next(mask, cpu)) {
		odph_linux_pthread_t *entry = &pthread_tbl[count];

		entry->cpu = cpu;
		entry->thr_params = *thr_params;
		if (odprs_helper_spawn(&entry->thread, &entry->attr, cpu, 0, run_thread, &entry->thr_params)) {
			entry->thr_params.start = NULL;
			break;
		}
		count++;
	}
	return count;
}

void odph_linux_pthread_join(odph_linux_pthread_t *thread_tbl, int num)
{
	for (int i = 0; i < num; i++) {
		odph_linux_pthread_t *entry = &thread_tbl[i];

		/* Only an entry whose thread can be joined has a function. */
		if (!entry->thr_params.start || pthread_join(entry->thread, NULL)) {
			ODPH_ERR("cannot join thread %d\n", i);
			continue;
		}
		pthread_attr_destroy(&entry->attr);
		entry->thr_params.start = NULL;
	}
}

enum { CHILD_FAILED = -2, PARENT_FAILED = -1, CHILD = 0, PARENT = 1 };

int odph_linux_process_fork(odph_linux_process_t *proc, int cpu, const odph_linux_thr_params_t *thr_params)
{
	pid_t pid = odprs_helper_fork();

	if (pid != 0) {
		*proc = (odph_linux_process_t){.pid = pid, .cpu = cpu};
		return pid < 0 ? PARENT_FAILED : PARENT;
	}
	if (odph_odpthread_setaffinity(cpu))
		return CHILD_FAILED;
	if (odp_init_local(thr_params->instance, thr_params->thr_type)) {
		ODPH_ERR("odp_init_local failed" NEEDS_PROCESS_MODEL "\n");
		return CHILD_FAILED;
	}
	return CHILD;
}

int odph_linux_process_fork_n(odph_linux_process_t *proc_tbl, const odp_cpumask_t *mask,
			      const odph_linux_thr_params_t *thr_params)
{
	if (odp_cpumask_count(mask) < 1) {
		ODPH_ERR("the mask has no CPU\n");
		return PARENT_FAILED;
	}
	memset(proc_tbl, 0, odp_cpumask_count(mask) * sizeof(*proc_tbl));
	for (int cpu = odp_cpumask_first(mask); cpu >= 0; cpu = odp_cpumask_next(mask, cpu)) {
		int role = odph_linux_process_fork(proc_tbl++, cpu, thr_params);

		if (role != PARENT)
			return role;
	}
	return PARENT;
}

int odph_linux_process_wait_n(odph_linux_process_t *proc_tbl, int num)
{
	int result = 0;

	for (int i = 0; i < num; i++) {
		odph_linux_process_t *entry = &proc_tbl[i];

		if (odprs_helper_wait(entry->pid, &entry->status)) {
			result = -1;
		} else if (WIFSIGNALED(entry->status)) {
			ODPH_ERR("process %d ended with signal %d\n", entry->pid, WTERMSIG(entry->status));
			result = -1;
		}
	}
	return result;
}
