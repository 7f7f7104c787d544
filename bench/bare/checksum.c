/*
 * DPDK's own Internet checksum, of bytes in the cache.
 *
 * Usage: bare_checksum EAL-OPTIONS -- LENGTH ROUNDS
 */
#include <rte_ip.h>

#include "bare.h"

int main(int argc, char **argv)
{
	char **args = start(argc, argv, 2);
	size_t len = atoi(args[0]);
	uint64_t rounds = atoll(args[1]);
	uint8_t *bytes = malloc(len);

	CHECK(bytes ? 0 : -1);
	memset(bytes, 0xa5, len);

	double began = now();

	for (uint64_t round = 0; round < rounds; round++) {
		uint16_t sum = rte_raw_cksum(bytes, len);

		__asm__ volatile("" : "+r"(bytes), "+r"(len) : "r"(sum) : "memory");
	}
	return report(rounds, began);
}
