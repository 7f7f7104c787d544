#include "fib.h"

#include <string.h>

#include <rte_byteorder.h>
#include <rte_fib.h>
#include <rte_fib6.h>
#include <rte_memory.h>
#include <rte_rib.h>
#include <rte_rib6.h>

/*
 * A FIB's tree of routes, its RIB, holds one prefix here, and only while that is being written. The
 * prefix is put there first with this value, so that rte_fib_add sees a change of next hop. That way
 * through DPDK skips its count of reserved groups, which drifts. It reports no failure, but it
 * stores the new value only after a success.
 */
#define UNWRITTEN UINT64_MAX

enum { RIB_ROUTES = 4 };

void *shim_fib_create(const char *name, bool ipv6, bool wide, uint32_t groups)
{
	if (ipv6) {
		struct rte_fib6_conf conf = { .type = RTE_FIB6_TRIE, .max_routes = RIB_ROUTES };

		conf.trie.nh_sz = wide ? RTE_FIB6_TRIE_4B : RTE_FIB6_TRIE_2B;
		conf.trie.num_tbl8 = groups;
		return rte_fib6_create(name, SOCKET_ID_ANY, &conf);
	}

	struct rte_fib_conf conf = { .type = RTE_FIB_DIR24_8, .max_routes = RIB_ROUTES };

	conf.dir24_8.nh_sz = wide ? RTE_FIB_DIR24_8_4B : RTE_FIB_DIR24_8_2B;
	conf.dir24_8.num_tbl8 = groups;
	return rte_fib_create(name, SOCKET_ID_ANY, &conf);
}

void shim_fib_free(void *fib, bool ipv6)
{
	if (ipv6)
		rte_fib6_free(fib);
	else
		rte_fib_free(fib);
}

static bool fill_ipv4(struct rte_fib *fib, uint32_t address, uint8_t length, uint64_t value)
{
	struct rte_rib *rib = rte_fib_get_rib(fib);
	struct rte_rib_node *node = rte_rib_insert(rib, address, length);
	uint64_t stored = UNWRITTEN;

	if (node == NULL)
		return false;
	rte_rib_set_nh(node, UNWRITTEN);
	rte_fib_add(fib, address, length, value);
	rte_rib_get_nh(node, &stored);
	rte_rib_remove(rib, address, length);
	return stored == value;
}

/* The address is untyped since DPDK 24.11 made a struct of its 16 bytes. */
static bool fill_ipv6(struct rte_fib6 *fib, const void *address, uint8_t length, uint64_t value)
{
	struct rte_rib6 *rib = rte_fib6_get_rib(fib);
	struct rte_rib6_node *node = rte_rib6_insert(rib, address, length);
	uint64_t stored = UNWRITTEN;

	if (node == NULL)
		return false;
	rte_rib6_set_nh(node, UNWRITTEN);
	rte_fib6_add(fib, address, length, value);
	rte_rib6_get_nh(node, &stored);
	rte_rib6_remove(rib, address, length);
	return stored == value;
}

bool shim_fib_fill(void *fib, bool ipv6, const uint8_t *address, uint8_t length, uint64_t value)
{
	rte_be32_t word;

	if (ipv6)
		return fill_ipv6(fib, address, length, value);
	memcpy(&word, address, sizeof(word));
	return fill_ipv4(fib, rte_be_to_cpu_32(word), length, value);
}

void shim_fib_lookup_ipv4(void *fib, uint32_t *addresses, uint64_t *values, int count)
{
	rte_fib_lookup_bulk(fib, addresses, values, count);
}

void shim_fib_lookup_ipv6(void *fib, void *addresses, uint64_t *values, int count)
{
	rte_fib6_lookup_bulk(fib, addresses, values, count);
}
