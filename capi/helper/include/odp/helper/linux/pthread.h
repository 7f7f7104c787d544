/* Workers whose function is that of a POSIX thread. */
#pragma once

#include <odp/helper/deprecated.h>
#include <odp/helper/threads.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Starts an ODP thread on each CPU of the mask, and returns how many it started. */
int odph_linux_pthread_create(odph_linux_pthread_t *pthread_tbl, const odp_cpumask_t *mask,
			      const odph_linux_thr_params_t *thr_params);

void odph_linux_pthread_join(odph_linux_pthread_t *thread_tbl, int num);

#ifdef __cplusplus
}
#endif
