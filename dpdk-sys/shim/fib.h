/* rte_fib and rte_fib6 behind one set of calls, which are the same in every release. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* A table in which every address has the value 0. Its entries have 4 bytes if `wide`, or else 2. */
void *shim_fib_create(const char *name, bool ipv6, bool wide, uint32_t groups);
void shim_fib_free(void *fib, bool ipv6);

/*
 * Gives every address of a prefix the value. `address` has 16 bytes in network order, of which IPv4
 * uses the first 4. It fails, perhaps half done, if the table has too few free groups.
 */
bool shim_fib_fill(void *fib, bool ipv6, const uint8_t *address, uint8_t length, uint64_t value);

/* The addresses are in host order. */
void shim_fib_lookup_ipv4(void *fib, uint32_t *addresses, uint64_t *values, int count);
/* The addresses have 16 bytes each. */
void shim_fib_lookup_ipv6(void *fib, void *addresses, uint64_t *values, int count);
