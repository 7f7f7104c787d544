/* The whole of rte_dmadev is experimental in DPDK 22.11. */
#define ALLOW_EXPERIMENTAL_API

#include "dmadev.h"

#include <string.h>

#include <rte_dmadev.h>
#include <rte_version.h>

int shim_dma_next(int16_t device)
{
	return rte_dma_next_dev(device);
}

bool shim_dma_info(int16_t device, struct shim_dma_info *info)
{
	const uint64_t needed = RTE_DMA_CAPA_MEM_TO_MEM | RTE_DMA_CAPA_OPS_COPY;
	struct rte_dma_info own;

	if (rte_dma_info_get(device, &own) != 0 || (own.dev_capa & needed) != needed)
		return false;
#if RTE_VERSION < RTE_VERSION_NUM(23, 11, 0, 0)
	/* Only dpaa2 and cnxk have this minimum. The latter forgets the copies that are running when it is polled. */
	if (own.min_desc == 1)
		return false;
#endif
	/* In later releases dpaa2's driver lacks rte_dma_completed_status. */
	if (strncmp(own.dev_name, "dpdmai", strlen("dpdmai")) == 0)
		return false;
	info->name = own.dev_name;
	info->min_descriptors = own.min_desc;
	info->max_descriptors = own.max_desc;
	info->shares_addresses = own.dev_capa & RTE_DMA_CAPA_SVA;
	return true;
}

int shim_dma_start(int16_t device, uint16_t descriptors)
{
	const struct rte_dma_conf conf = { .nb_vchans = 1 };
	const struct rte_dma_vchan_conf channel = {
		.direction = RTE_DMA_DIR_MEM_TO_MEM,
		.nb_desc = descriptors,
	};
	int status = rte_dma_configure(device, &conf);

	if (status == 0)
		status = rte_dma_vchan_setup(device, 0, &channel);
	return status == 0 ? rte_dma_start(device) : status;
}

void shim_dma_stop(int16_t device)
{
	rte_dma_stop(device);
}

int shim_dma_copy(int16_t device, uint64_t from, uint64_t to, uint32_t len)
{
	return rte_dma_copy(device, 0, from, to, len, 0);
}

void shim_dma_submit(int16_t device)
{
	rte_dma_submit(device, 0);
}

uint16_t shim_dma_completed(int16_t device, uint16_t most, uint64_t *failed)
{
	/* Not every driver writes the status of a copy that has succeeded, which is 0. */
	enum rte_dma_status_code status[SHIM_DMA_BURST] = { RTE_DMA_STATUS_SUCCESSFUL };
	uint16_t last;
	uint16_t count = rte_dma_completed_status(device, 0, RTE_MIN(most, SHIM_DMA_BURST), &last, status);

	*failed = 0;
	for (uint16_t i = 0; i < count; i++)
		*failed |= (uint64_t)(status[i] != RTE_DMA_STATUS_SUCCESSFUL) << i;
	return count;
}
