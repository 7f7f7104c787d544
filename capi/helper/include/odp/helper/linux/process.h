/* Workers that go on from the call that forks them. */
#pragma once

#include <odp/helper/deprecated.h>
#include <odp/helper/threads.h>

#ifdef __cplusplus
extern "C" {
#endif

/*
 * Forks a process for the CPU, or for each CPU of the mask. A child is pinned and has called
 * odp_init_local. The parent gets 1, or -1 on failure; a child gets 0, or -2 on failure.
 */
int odph_linux_process_fork(odph_linux_process_t *proc, int cpu, const odph_linux_thr_params_t *thr_params);
int odph_linux_process_fork_n(odph_linux_process_t *proc_tbl, const odp_cpumask_t *mask,
			      const odph_linux_thr_params_t *thr_params);

/* Waits for them all and stores each status. Returns -1 if one was killed or cannot be waited for. */
int odph_linux_process_wait_n(odph_linux_process_t *proc_tbl, int num);

#ifdef __cplusplus
}
#endif
