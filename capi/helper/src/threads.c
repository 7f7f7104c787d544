/* Starts and joins ODP threads, as POSIX threads or as processes. */
#include <errno.h>
#include <poll.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "internal.h"

/* The values of start_args.status. */
enum { NOT_RUNNING, JOINABLE };

enum { NO_SOCKET = -1 };

/* A new thread's own copy of what it needs. */
struct launch {
	odph_thread_start_args_t args;
	/*
	 * With `sync`, the thread sends a byte here once it is an ODP thread, and runs its function
	 * only if a byte comes back. So one that its creator has given up on never does.
	 */
	int socket;
};

void odph_thread_param_init(odph_thread_param_t *param)
{
	memset(param, 0, sizeof(*param));
}

void odph_thread_common_param_init(odph_thread_common_param_t *param)
{
	memset(param, 0, sizeof(*param));
	param->sync_timeout = ODP_TIME_SEC_IN_NS;
}

static bool send_byte(int socket)
{
	return TEMP_FAILURE_RETRY(send(socket, "", 1, MSG_NOSIGNAL)) == 1;
}

static bool receive_byte(int socket)
{
	char byte;

	return TEMP_FAILURE_RETRY(recv(socket, &byte, 1, 0)) == 1;
}

/* The other end sees it, whichever processes have inherited this one. */
static void hang_up(int socket)
{
	if (socket == NO_SOCKET)
		return;
	shutdown(socket, SHUT_RDWR);
	close(socket);
}

static int run(struct launch launch)
{
	const odph_thread_param_t *param = &launch.args.thr_params;

	if (odp_init_local(launch.args.instance, param->thr_type)) {
		ODPH_ERR("odp_init_local failed%s\n", launch.args.mem_model == ODP_MEM_MODEL_PROCESS ? NEEDS_PROCESS_MODEL : "");
		hang_up(launch.socket);
		return -1;
	}
	bool is_wanted = launch.socket == NO_SOCKET || (send_byte(launch.socket) && receive_byte(launch.socket));

	hang_up(launch.socket);
	int result = is_wanted ? param->start(param->arg) : -1;

	if (odp_term_local() < 0) {
		ODPH_ERR("odp_term_local failed\n");
		return result ? result : -1;
	}
	return result;
}

static void *run_thread(void *boxed)
{
	struct launch launch = *(struct launch *)boxed;

	free(boxed);
	return (void *)(intptr_t)run(launch);
}

/* It takes over the socket, if it succeeds. So does start_process. */
static int start_thread(odph_thread_t *thread, struct launch launch)
{
	struct launch *boxed = malloc(sizeof(*boxed));

	if (!boxed) {
		ODPH_ERR("there is no memory for a thread\n");
		return -1;
	}
	*boxed = launch;
	if (odprs_helper_spawn(&thread->thread.thread_id, &thread->thread.attr, thread->cpu,
			       launch.args.thr_params.stack_size, run_thread, boxed)) {
		free(boxed);
		return -1;
	}
	return 0;
}

static int raise_stack_limit(uint64_t bytes)
{
	struct rlimit limit;

	getrlimit(RLIMIT_STACK, &limit);
	limit.rlim_cur = ODPH_MAX(limit.rlim_cur, bytes);
	if (setrlimit(RLIMIT_STACK, &limit)) {
		ODPH_ERR("cannot have a stack of %" PRIu64 " bytes: %s\n", bytes, strerror(errno));
		return -1;
	}
	return 0;
}

static ODP_NORETURN void run_process(int cpu, struct launch launch)
{
	int result = -1;

	if (!odph_odpthread_setaffinity(cpu) && !raise_stack_limit(launch.args.thr_params.stack_size))
		result = run(launch);
	/* An exit status has eight bits, and a failure must not read as success. */
	if (result && !(result & 0xFF))
		result = EXIT_FAILURE;
	/* The atexit functions are the parent's. */
	fflush(NULL);
	_exit(result);
}

static int start_process(odph_thread_t *thread, struct launch launch)
{
	pid_t pid = odprs_helper_fork();

	if (pid < 0)
		return -1;
	if (pid == 0)
		run_process(thread->cpu, launch);
	thread->proc.pid = pid;
	if (launch.socket != NO_SOCKET)
		close(launch.socket);
	return 0;
}

static bool is_process(const odph_thread_t *thread)
{
	return thread->start_args.mem_model == ODP_MEM_MODEL_PROCESS;
}

static int join(odph_thread_t *thread, odph_thread_join_result_t *result)
{
	if (thread->start_args.status != JOINABLE) {
		ODPH_ERR("the thread was never started, or has been joined\n");
		return -1;
	}
	if (is_process(thread)) {
		if (odprs_helper_wait(thread->proc.pid, &thread->proc.status))
			return -1;
		result->is_sig = WIFSIGNALED(thread->proc.status);
		result->ret = result->is_sig ? WTERMSIG(thread->proc.status) : WEXITSTATUS(thread->proc.status);
	} else {
		void *returned;
		int error = pthread_join(thread->thread.thread_id, &returned);

		if (error) {
			ODPH_ERR("cannot join the thread on CPU %d: %s\n", thread->cpu, strerror(error));
			return -1;
		}
		pthread_attr_destroy(&thread->thread.attr);
		*result = (odph_thread_join_result_t){.ret = (int)(intptr_t)returned};
	}
	thread->start_args.status = NOT_RUNNING;
	return 0;
}

static int start(odph_thread_t *thread, int socket)
{
	struct launch launch = {thread->start_args, socket};

	if (is_process(thread) ? start_process(thread, launch) : start_thread(thread, launch)) {
		hang_up(socket);
		return -1;
	}
	thread->start_args.status = JOINABLE;
	return 0;
}

static bool becomes_readable(int socket, uint64_t timeout_ns)
{
	struct pollfd wanted = {.fd = socket, .events = POLLIN};
	struct timespec limit = {timeout_ns / ODP_TIME_SEC_IN_NS, timeout_ns % ODP_TIME_SEC_IN_NS};

	return TEMP_FAILURE_RETRY(ppoll(&wanted, 1, &limit, NULL)) == 1;
}

/* Lets a started thread run its function, if it becomes an ODP thread in time. */
static int admit(odph_thread_t *thread, int socket, uint64_t timeout_ns)
{
	odph_thread_join_result_t unused;

	if (!becomes_readable(socket, timeout_ns)) {
		ODPH_ERR("the thread on CPU %d did not start within %" PRIu64 " ns\n", thread->cpu, timeout_ns);
		if (!is_process(thread)) {
			pthread_detach(thread->thread.thread_id);
			pthread_attr_destroy(&thread->thread.attr);
		}
		thread->start_args.status = NOT_RUNNING;
		return -1;
	}
	if (receive_byte(socket) && send_byte(socket))
		return 0;
	join(thread, &unused);
	return -1;
}

static int start_and_wait(odph_thread_t *thread, uint64_t timeout_ns)
{
	int sockets[2];

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, sockets)) {
		ODPH_ERR("cannot make a socket to wait for a thread: %s\n", strerror(errno));
		return -1;
	}
	int result = start(thread, sockets[1]);

	if (!result)
		result = admit(thread, sockets[0], timeout_ns ? timeout_ns : ODP_TIME_SEC_IN_NS);
	hang_up(sockets[0]);
	return result;
}

static bool can_create(const odph_thread_common_param_t *common, const odph_thread_param_t params[], int count)
{
	int cpus = common->cpumask ? odp_cpumask_count(common->cpumask) : 0;

	if (count < 1 || count > cpus) {
		ODPH_ERR("cannot start %d threads on a mask of %d CPUs\n", count, cpus);
		return false;
	}
	for (int i = 0; i < (common->share_param ? 1 : count); i++) {
		if (!params[i].start) {
			ODPH_ERR("thread %d has no function\n", i);
			return false;
		}
	}
	return true;
}

int odph_thread_create(odph_thread_t thread[], const odph_thread_common_param_t *param,
		       const odph_thread_param_t thr_param[], int num)
{
	if (!thread || !param || !thr_param) {
		ODPH_ERR("the table or the parameters are null\n");
		return -1;
	}
	if (!can_create(param, thr_param, num))
		return -1;
	odp_mem_model_t model = param->thread_model == 1 ? ODP_MEM_MODEL_PROCESS : odprs_helper_model();
	int cpu = odp_cpumask_first(param->cpumask);

	memset(thread, 0, num * sizeof(*thread));
	thread[num - 1].last = 1;
	for (int i = 0; i < num; i++) {
		thread[i].cpu = cpu;
		thread[i].start_args.mem_model = model;
		thread[i].start_args.instance = param->instance;
		thread[i].start_args.thr_params = thr_param[param->share_param ? 0 : i];
		if (param->sync ? start_and_wait(&thread[i], param->sync_timeout) : start(&thread[i], NO_SOCKET))
			return i;
		cpu = odp_cpumask_next(param->cpumask, cpu);
	}
	return num;
}

int odph_thread_join(odph_thread_t thread[], int num)
{
	if (!thread || num < 0) {
		ODPH_ERR("the table is null, or its size is negative\n");
		return -1;
	}
	for (int i = 0; i < num; i++) {
		odph_thread_join_result_t result;

		if (join(&thread[i], &result))
			return i ? i : -1;
		if (result.is_sig || result.ret) {
			ODPH_ERR("the thread on CPU %d ended with %s %d\n", thread[i].cpu,
				 result.is_sig ? "signal" : "status", result.ret);
			return i;
		}
	}
	return num;
}

int odph_thread_join_result(odph_thread_t thread[], odph_thread_join_result_t res[], int num)
{
	if (!thread || !res || num < 0) {
		ODPH_ERR("a table is null, or its size is negative\n");
		return -1;
	}
	for (int i = 0; i < num; i++)
		if (join(&thread[i], &res[i]))
			return i ? i : -1;
	return num;
}
