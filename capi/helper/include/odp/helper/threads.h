/* Pinned ODP threads, as POSIX threads or as processes, and the option that chooses between them. */
#pragma once

#include <odp_api.h>
#include <getopt.h>
#include <pthread.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
	int (*start)(void *arg);
	void *arg;
	odp_thread_type_t thr_type;
	/* The stack has at least this many bytes, and never less than the system's default. */
	uint64_t stack_size;
} odph_thread_param_t;

typedef struct {
	odp_instance_t instance;
	/* Threads take its CPUs from the lowest up, one each. */
	const odp_cpumask_t *cpumask;
	/* 1 asks for processes, as --odph_proc does. */
	int thread_model;
	/* 1 starts a thread only when the one before it has passed odp_init_local. */
	int sync;
	/* The nanoseconds that each may take to do so. 0 means one second. */
	uint64_t sync_timeout;
	/* 1 gives the first odph_thread_param_t to all. */
	int share_param;
} odph_thread_common_param_t;

/* The library's own part of an odph_thread_t. */
typedef struct {
	uint32_t status;
	odp_atomic_u32_t *init_status;
	odp_mem_model_t mem_model;
	odp_instance_t instance;
	odph_thread_param_t thr_params;
} odph_thread_start_args_t;

typedef struct {
	pthread_t thread_id;
	pthread_attr_t attr;
} odprs_helper_pthread_t;

typedef struct {
	pid_t pid;
	int status;
} odprs_helper_process_t;

typedef struct {
	odph_thread_start_args_t start_args;
	int cpu;
	uint8_t last;
	union {
		odprs_helper_pthread_t thread;
		odprs_helper_process_t proc;
	};
} odph_thread_t;

typedef struct {
	odp_bool_t is_sig;
	/* The signal's number, or else what the thread returned or the process exited with. */
	int ret;
} odph_thread_join_result_t;

typedef struct {
	odp_mem_model_t mem_model;
} odph_helper_options_t;

/* These three are for <odp/helper/linux.h>. */
typedef struct {
	void *(*start)(void *);
	void *arg;
	odp_thread_type_t thr_type;
	odp_instance_t instance;
} odph_linux_thr_params_t;

typedef struct {
	pthread_t thread;
	pthread_attr_t attr;
	int cpu;
	odph_linux_thr_params_t thr_params;
} odph_linux_pthread_t;

typedef struct {
	pid_t pid;
	int cpu;
	int status;
} odph_linux_process_t;

void odph_thread_param_init(odph_thread_param_t *param);
void odph_thread_common_param_init(odph_thread_common_param_t *param);

/*
 * Each thread calls its function between odp_init_local and odp_term_local. Returns how many were
 * started, or -1 if the parameters are wrong.
 */
int odph_thread_create(odph_thread_t thread[], const odph_thread_common_param_t *param,
		       const odph_thread_param_t thr_param[], int num);

/* Waits for each in turn, up to the first that did not return 0. Returns how many came before that one. */
int odph_thread_join(odph_thread_t thread[], int num);

/* Waits for each in turn, however it ends. Returns how many results it stored. */
int odph_thread_join_result(odph_thread_t thread[], odph_thread_join_result_t res[], int num);

/* Pins the caller. Returns 0 or -1. */
int odph_odpthread_setaffinity(const int cpu);

/* The lowest CPU that the caller may run on, or -1. */
int odph_odpthread_getaffinity(void);

/* Reads ODPH_PROC_MODE, takes --odph_proc out of the arguments, and returns how many remain. */
int odph_parse_options(int argc, char *argv[]);

/* What odph_parse_options found. Returns -1 if it met an --odph_ option that does not exist. */
int odph_options(odph_helper_options_t *options);

#ifdef __cplusplus
}
#endif
