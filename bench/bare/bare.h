/* What the bare DPDK loops share. */
#pragma once

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include <rte_debug.h>
#include <rte_eal.h>
#include <rte_mbuf.h>

enum { BURST = 32 };

#define CHECK(call) ((call) < 0 ? rte_exit(EXIT_FAILURE, "%s failed\n", #call) : (void)0)

/* Starts the EAL, and returns the `count` arguments that follow its options. */
static inline char **start(int argc, char **argv, int count)
{
	int taken = rte_eal_init(argc, argv);

	CHECK(taken);
	CHECK(argc - taken - 1 - count);
	return argv + taken + 1;
}

static inline struct rte_mempool *packet_pool(void)
{
	struct rte_mempool *pool = rte_pktmbuf_pool_create("bare", 16384, 256, 0, RTE_MBUF_DEFAULT_BUF_SIZE, SOCKET_ID_ANY);

	CHECK(pool ? 0 : -1);
	return pool;
}

static inline double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec + time.tv_nsec / 1e9;
}

static inline int report(uint64_t done, double began)
{
	printf("millions a second: %f\n", done / (now() - began) / 1e6);
	return 0;
}
