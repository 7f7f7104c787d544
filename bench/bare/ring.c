/*
 * The limit for a plain queue: one thread dequeues a burst from a ring for many producers and
 * consumers, and enqueues it again.
 *
 * Usage: bare_ring EAL-OPTIONS -- BURST ROUNDS
 */
#include <rte_ring.h>

#include "bare.h"

int main(int argc, char **argv)
{
	char **args = start(argc, argv, 2);
	unsigned burst = atoi(args[0]);
	uint64_t rounds = atoll(args[1]), done = 0;
	struct rte_ring *ring = rte_ring_create("bare", 128, SOCKET_ID_ANY, 0);
	void *events[BURST];

	CHECK(ring && burst <= BURST ? 0 : -1);
	for (int i = 0; i < 64; i++)
		CHECK(rte_ring_enqueue(ring, ring));

	double began = now();

	while (rounds--)
		done += rte_ring_enqueue_burst(ring, events, rte_ring_dequeue_burst(ring, events, burst, NULL), NULL);
	return report(done, began);
}
