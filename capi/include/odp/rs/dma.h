/* The types of DMA. Those of its completion pools are in pool.h. */
#pragma once

typedef struct odprs_dma *odp_dma_t;
typedef struct odprs_dma_compl *odp_dma_compl_t;
typedef uint32_t odp_dma_transfer_id_t;

#define ODP_DMA_INVALID ((odp_dma_t)0)
#define ODP_DMA_COMPL_INVALID ((odp_dma_compl_t)0)
#define ODP_DMA_TRANSFER_ID_INVALID ((odp_dma_transfer_id_t)0)
#define ODP_DMA_NAME_LEN 32

typedef uint32_t odp_dma_direction_t;
#define ODP_DMA_MAIN_TO_MAIN 0x1u

typedef uint32_t odp_dma_transfer_type_t;
#define ODP_DMA_TYPE_COPY 0x1u

typedef uint32_t odp_dma_compl_mode_t;
#define ODP_DMA_COMPL_NONE 0x1u
#define ODP_DMA_COMPL_SYNC 0x2u
#define ODP_DMA_COMPL_EVENT 0x4u
#define ODP_DMA_COMPL_POLL 0x8u

typedef enum odp_dma_data_format_t {
	ODP_DMA_FORMAT_ADDR,
	ODP_DMA_FORMAT_PACKET,
} odp_dma_data_format_t;

typedef enum odp_dma_transfer_order_t {
	ODP_DMA_ORDER_NONE,
	ODP_DMA_ORDER_COMPL,
	ODP_DMA_ORDER_ALL,
} odp_dma_transfer_order_t;

typedef enum odp_dma_mt_mode_t {
	ODP_DMA_MT_SAFE,
	ODP_DMA_MT_SERIAL,
} odp_dma_mt_mode_t;

typedef struct odp_dma_capability_t {
	uint32_t max_sessions, max_transfers, max_src_segs, max_dst_segs, max_segs, max_seg_len;
	odp_dma_compl_mode_t compl_mode_mask;
	odp_bool_t queue_type_sched, queue_type_plain, src_seg_free, dst_seg_alloc;
	odp_dma_pool_capability_t pool;
} odp_dma_capability_t;

typedef struct odp_dma_param_t {
	odp_dma_direction_t direction;
	odp_dma_transfer_type_t type;
	odp_dma_compl_mode_t compl_mode_mask;
	odp_dma_mt_mode_t mt_mode;
	odp_dma_transfer_order_t order;
} odp_dma_param_t;

typedef struct odp_dma_seg_t {
	union {
		void *addr;
		odp_packet_t packet;
		struct {
			uint32_t pkt_index, pkt_len;
		};
	};
	uint32_t len, offset;
	union {
		struct {
			uint16_t full_lines : 1;
		};
		uint16_t all_hints;
	};
} odp_dma_seg_t;

typedef struct odp_dma_transfer_param_t {
	odp_dma_data_format_t src_format, dst_format;
	uint32_t num_src, num_dst;
	odp_dma_seg_t *src_seg, *dst_seg;
	odp_pool_t dst_seg_pool;
	union {
		struct {
			uint16_t seg_free : 1, unique_src_segs : 1, single_pool : 1, seg_alloc : 1,
				unique_dst_segs : 1;
		} opts;
		uint16_t all_opts;
	};
} odp_dma_transfer_param_t;

typedef struct odp_dma_compl_param_t {
	odp_dma_compl_mode_t compl_mode;
	odp_dma_transfer_id_t transfer_id;
	odp_event_t event;
	odp_queue_t queue;
	void *user_ptr;
} odp_dma_compl_param_t;

typedef struct odp_dma_result_t {
	odp_bool_t success;
	void *user_ptr;
	uint32_t num_dst;
	odp_packet_t *dst_pkt;
} odp_dma_result_t;
