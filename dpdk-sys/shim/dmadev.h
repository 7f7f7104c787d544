/* rte_dmadev's copies within main memory, on a device's first channel. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* The most results that one call gives. */
#define SHIM_DMA_BURST 64

struct shim_dma_info {
	const char *name;
	uint16_t min_descriptors, max_descriptors;
	/* Whether it takes the process's own addresses, and not I/O addresses. */
	bool shares_addresses;
};

/* The first device from this number on, or -1. */
int shim_dma_next(int16_t device);
/* Fails unless the device can be used for copies. */
bool shim_dma_info(int16_t device, struct shim_dma_info *info);
int shim_dma_start(int16_t device, uint16_t descriptors);
void shim_dma_stop(int16_t device);

/* A copy waits for shim_dma_submit. The result is negative if the device has not taken it. */
int shim_dma_copy(int16_t device, uint64_t from, uint64_t to, uint32_t len);
void shim_dma_submit(int16_t device);
/* How many of the oldest copies have ended, up to `most`. `failed` gets a bit for each that has failed. */
uint16_t shim_dma_completed(int16_t device, uint16_t most, uint64_t *failed);
