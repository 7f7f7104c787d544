/* ODP can be ended from wherever a program ends. */
#define _POSIX_C_SOURCE 200809L
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

#include "port.h"

static odp_instance_t instance;
static pid_t parent;

static void start(void)
{
	odp_init_t param;

	odp_init_param_init(&param);
	param.mem_model = ODP_MEM_MODEL_PROCESS;
	CHECK(odp_init_global(&instance, &param, NULL) == 0);
}

static void *enter(void *unused)
{
	CHECK(odp_init_local(instance, ODP_THREAD_WORKER) == 0);
	return unused;
}

static void *enter_and_end(void *unused)
{
	enter(unused);
	CHECK(odp_term_local() == 0 && odp_term_global(instance) == 0);
	return unused;
}

static void on_a_thread(void *(*work)(void *), void *argument)
{
	pthread_t thread;

	CHECK(pthread_create(&thread, NULL, work, argument) == 0 && pthread_join(thread, NULL) == 0);
}

static void another_thread_can_end_odp(void)
{
	start();
	on_a_thread(enter_and_end, NULL);
}

static void a_thread_that_just_returns_has_left(void)
{
	start();
	on_a_thread(enter, NULL);
	CHECK(odp_thread_count() == 0 && odp_term_global(instance) == 0);
}

static void leave(void *result)
{
	*(int *)result = odp_term_local();
}

static void *enter_and_leave_in_a_destructor(void *result)
{
	pthread_key_t key;

	enter(NULL);
	CHECK(pthread_key_create(&key, leave) == 0 && pthread_setspecific(key, result) == 0);
	return NULL;
}

static void a_threads_destructor_can_leave(void)
{
	int result = -1;

	start();
	on_a_thread(enter_and_leave_in_a_destructor, &result);
	CHECK(result == 0 && odp_term_global(instance) == 0);
}

static void blocks_that_are_left_are_freed_with_a_warning(void)
{
	start();
	CHECK(odp_shm_reserve("forgotten", 64, 0, 0) != ODP_SHM_INVALID);
	WARNS(odp_term_global(instance), "forgotten");
	start();
	CHECK(odp_shm_lookup("forgotten") == ODP_SHM_INVALID && odp_term_global(instance) == 0);
}

static void in_a_child(void (*work)(void))
{
	int status;
	pid_t child = fork();

	if (child == 0) {
		work();
		exit(EXIT_SUCCESS);
	}
	CHECK(waitpid(child, &status, 0) == child && status == 0);
}

static void enter_and_stay(void)
{
	enter(NULL);
}

static void try_to_end_odp(void)
{
	odp_term_local();
	REFUSED(odp_term_global(instance), ENOTSUP, "forked process");
}

static void end_at_exit(void)
{
	if (getpid() != parent)
		return;
	CHECK(odp_thread_type() == ODP_THREAD_CONTROL);
	CHECK(odp_schedule(NULL, ODP_SCHED_NO_WAIT) == ODP_EVENT_INVALID);
	CHECK(odp_term_local() == 0 && odp_term_global(instance) == 0);
	puts("passed");
}

static void a_parent_can_end_odp_at_exit_whatever_its_children_did(void)
{
	parent = getpid();
	CHECK(atexit(end_at_exit) == 0);
	start();
	in_a_child(try_to_end_odp);
	in_a_child(enter_and_stay);
	CHECK(odp_init_local(instance, ODP_THREAD_CONTROL) == 0 && odp_schedule_config(NULL) == 0);
	in_a_child(try_to_end_odp);
	CHECK(odp_thread_count() == 1);
}

int main(void)
{
	another_thread_can_end_odp();
	a_thread_that_just_returns_has_left();
	a_threads_destructor_can_leave();
	blocks_that_are_left_are_freed_with_a_warning();
	a_parent_can_end_odp_at_exit_whatever_its_children_did();
}
