/* What the library's files share. The shared library exports none of it. */
#pragma once

#include <odp/helper/odph_api.h>

#define NEEDS_PROCESS_MODEL "; a forked worker needs an instance with ODP_MEM_MODEL_PROCESS"

/* What odph_parse_options has chosen. */
odp_mem_model_t odprs_helper_model(void);

/* Starts a pinned thread. Returns 0, or -1 after a message. The caller destroys `attr` after the join. */
int odprs_helper_spawn(pthread_t *thread, pthread_attr_t *attr, int cpu, uint64_t stack_size,
		       void *(*start)(void *), void *arg);

/* Like fork, with a message on failure. The child ends when its parent does. */
pid_t odprs_helper_fork(void);

/* Waits for the process to end. Returns 0, or -1 after a message. */
int odprs_helper_wait(pid_t pid, int *status);
