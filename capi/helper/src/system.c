/* Linux's threads, processes and affinity. */
#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "internal.h"

/* It is empty, and so refused by the system, for a number that no CPU can have. */
static cpu_set_t only(int cpu)
{
	cpu_set_t set;

	CPU_ZERO(&set);
	if (cpu >= 0 && cpu < CPU_SETSIZE)
		CPU_SET(cpu, &set);
	return set;
}

int odph_odpthread_setaffinity(const int cpu)
{
	cpu_set_t set = only(cpu);

	if (sched_setaffinity(0, sizeof(set), &set)) {
		ODPH_ERR("cannot run on CPU %d: %s\n", cpu, strerror(errno));
		return -1;
	}
	return 0;
}

int odph_odpthread_getaffinity(void)
{
	cpu_set_t set;

	if (sched_getaffinity(0, sizeof(set), &set)) {
		ODPH_ERR("cannot read the affinity: %s\n", strerror(errno));
		return -1;
	}
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++)
		if (CPU_ISSET(cpu, &set))
			return cpu;
	return -1;
}

int odprs_helper_spawn(pthread_t *thread, pthread_attr_t *attr, int cpu, uint64_t stack_size,
		       void *(*start)(void *), void *arg)
{
	cpu_set_t set = only(cpu);
	size_t usual_size;

	pthread_attr_init(attr);
	pthread_attr_getstacksize(attr, &usual_size);
	int error = pthread_attr_setaffinity_np(attr, sizeof(set), &set);

	if (!error && stack_size > usual_size)
		error = pthread_attr_setstacksize(attr, stack_size);
	if (!error)
		error = pthread_create(thread, attr, start, arg);
	if (error) {
		ODPH_ERR("cannot start a thread on CPU %d: %s\n", cpu, strerror(error));
		pthread_attr_destroy(attr);
		return -1;
	}
	return 0;
}

pid_t odprs_helper_fork(void)
{
	pid_t parent = getpid();

	/* Or else the child would print the parent's buffered output again. */
	fflush(NULL);
	pid_t child = fork();

	if (child < 0)
		ODPH_ERR("cannot fork: %s\n", strerror(errno));
	if (child == 0) {
		prctl(PR_SET_PDEATHSIG, SIGTERM);
		if (getppid() != parent)
			_exit(EXIT_FAILURE);
	}
	return child;
}

int odprs_helper_wait(pid_t pid, int *status)
{
	/* To waitpid, such a number means any of a group. */
	if (pid <= 0) {
		ODPH_ERR("the process was never started\n");
		return -1;
	}
	if (TEMP_FAILURE_RETRY(waitpid(pid, status, 0)) < 0) {
		ODPH_ERR("cannot wait for process %d: %s\n", pid, strerror(errno));
		return -1;
	}
	return 0;
}
