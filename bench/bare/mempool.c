/*
 * The limit for a pool: one thread gets a burst of objects and puts it back, through a cache of 256.
 *
 * Usage: bare_mempool EAL-OPTIONS -- BURST ROUNDS
 */
#include <rte_mempool.h>

#include "bare.h"

/* Inlined twice, so that a single object gets the code of rte_mempool_get and rte_mempool_put. */
static __rte_always_inline void cycle(struct rte_mempool *pool, unsigned burst, uint64_t rounds)
{
	void *objects[BURST];

	while (rounds--) {
		CHECK(rte_mempool_get_bulk(pool, objects, burst));
		__asm__ volatile("" : : "r"(objects) : "memory");
		rte_mempool_put_bulk(pool, objects, burst);
	}
}

int main(int argc, char **argv)
{
	char **args = start(argc, argv, 2);
	unsigned burst = atoi(args[0]);
	uint64_t rounds = atoll(args[1]);
	struct rte_mempool *pool = rte_mempool_create("bare", 16384, 64, 256, 0, NULL, NULL, NULL, NULL, SOCKET_ID_ANY, 0);

	CHECK(pool && burst <= BURST ? 0 : -1);

	double began = now();

	if (burst == 1)
		cycle(pool, 1, rounds);
	else
		cycle(pool, burst, rounds);
	return report(rounds * burst, began);
}
