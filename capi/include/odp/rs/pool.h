/* The types of events and pools. */
#pragma once

typedef enum odp_event_type_t {
	ODP_EVENT_ANY,
	ODP_EVENT_BUFFER,
	ODP_EVENT_PACKET,
	ODP_EVENT_TIMEOUT,
	ODP_EVENT_VECTOR,
	ODP_EVENT_IPSEC_STATUS,
	ODP_EVENT_PACKET_VECTOR,
	ODP_EVENT_PACKET_TX_COMPL,
	ODP_EVENT_DMA_COMPL,
	ODP_EVENT_ML_COMPL,
} odp_event_type_t;

typedef enum odp_event_subtype_t {
	ODP_EVENT_NO_SUBTYPE,
	ODP_EVENT_PACKET_BASIC,
	ODP_EVENT_PACKET_CRYPTO,
	ODP_EVENT_PACKET_IPSEC,
	ODP_EVENT_PACKET_COMP,
	ODP_EVENT_ML_COMPL_LOAD,
	ODP_EVENT_ML_COMPL_RUN,
} odp_event_subtype_t;

#define ODP_POOL_NAME_LEN 32
#define ODP_POOL_MAX_THREAD_STATS 128
#define ODP_POOL_MAX_SUBPARAMS 7
#define ODP_POOL_POPULATE_DONE 0x1

typedef enum odp_pool_type_t {
	ODP_POOL_PACKET = ODP_EVENT_PACKET,
	ODP_POOL_BUFFER = ODP_EVENT_BUFFER,
	ODP_POOL_TIMEOUT = ODP_EVENT_TIMEOUT,
	ODP_POOL_VECTOR,
	ODP_POOL_EVENT_VECTOR,
	ODP_POOL_DMA_COMPL,
	ODP_POOL_ML_COMPL,
} odp_pool_type_t;

typedef union odp_pool_stats_opt_t {
	struct {
		uint64_t available : 1, alloc_ops : 1, alloc_fails : 1, free_ops : 1, total_ops : 1,
			cache_available : 1, cache_alloc_ops : 1, cache_free_ops : 1,
			thread_cache_available : 1;
	} bit;
	uint64_t all;
} odp_pool_stats_opt_t;

typedef struct odp_pool_stats_t {
	uint64_t available, alloc_ops, alloc_fails, free_ops, total_ops, cache_available,
		cache_alloc_ops, cache_free_ops;
	struct {
		uint16_t first, last;
		uint64_t cache_available[ODP_POOL_MAX_THREAD_STATS];
	} thread;
} odp_pool_stats_t;

typedef struct odp_pool_stats_selected_t {
	uint64_t available, alloc_ops, alloc_fails, free_ops, total_ops, cache_available,
		cache_alloc_ops, cache_free_ops;
} odp_pool_stats_selected_t;

typedef struct odp_pool_capability_t {
	uint32_t max_pools;
	struct {
		uint32_t max_pools, max_align, max_size, max_num;
		uint32_t max_uarea_size;
		odp_bool_t uarea_persistence;
		uint32_t min_cache_size, max_cache_size;
		odp_pool_stats_opt_t stats;
	} buf;
	struct {
		uint32_t max_pools, max_len, max_num, max_align, min_headroom, max_headroom,
			min_tailroom, max_segs_per_pkt, min_seg_len, max_seg_len;
		uint32_t max_uarea_size;
		odp_bool_t uarea_persistence;
		uint8_t max_num_subparam;
		uint32_t min_cache_size, max_cache_size;
		odp_pool_stats_opt_t stats;
	} pkt;
	struct {
		uint32_t max_pools, max_num;
		uint32_t max_uarea_size;
		odp_bool_t uarea_persistence;
		uint32_t min_cache_size, max_cache_size;
		odp_pool_stats_opt_t stats;
	} tmo;
	struct {
		uint32_t max_pools, max_num, max_size;
		uint32_t max_uarea_size;
		odp_bool_t uarea_persistence;
		uint32_t min_cache_size, max_cache_size;
		odp_pool_stats_opt_t stats;
	} vector, event_vector;
} odp_pool_capability_t;

typedef struct odp_pool_pkt_subparam_t {
	uint32_t num, len;
} odp_pool_pkt_subparam_t;

typedef struct odp_pool_param_t {
	odp_pool_type_t type;
	struct {
		uint32_t num, size, align, uarea_size, cache_size;
	} buf;
	struct {
		uint32_t num, max_num, len, max_len, align, seg_len, uarea_size, headroom;
		uint8_t num_subparam;
		odp_pool_pkt_subparam_t sub[ODP_POOL_MAX_SUBPARAMS];
		uint32_t cache_size;
	} pkt;
	struct {
		uint32_t num, uarea_size, cache_size;
	} tmo;
	struct {
		uint32_t num, max_size, uarea_size, cache_size;
	} vector, event_vector;
	struct {
		void (*init_fn)(void *uarea, uint32_t size, void *args, uint32_t index);
		void *args;
	} uarea_init;
	odp_pool_stats_opt_t stats;
} odp_pool_param_t;

typedef struct odp_pool_ext_capability_t {
	odp_pool_type_t type;
	uint32_t max_pools, min_cache_size, max_cache_size;
	odp_pool_stats_opt_t stats;
	struct {
		uint32_t max_num_buf, max_buf_size, odp_header_size, odp_trailer_size,
			min_mem_align, min_buf_align, min_head_align;
		uint16_t buf_size_aligned : 1;
		uint32_t max_headroom, max_headroom_size, max_segs_per_pkt, max_uarea_size;
		odp_bool_t uarea_persistence;
	} pkt;
} odp_pool_ext_capability_t;

typedef struct odp_pool_ext_param_t {
	odp_pool_type_t type;
	struct {
		void (*init_fn)(void *uarea, uint32_t size, void *args, uint32_t index);
		void *args;
	} uarea_init;
	uint32_t cache_size;
	odp_pool_stats_opt_t stats;
	struct {
		uint32_t num_buf, buf_size, app_header_size, uarea_size, headroom;
	} pkt;
} odp_pool_ext_param_t;

typedef struct odp_dma_pool_capability_t {
	uint32_t max_pools, max_num, max_uarea_size;
	odp_bool_t uarea_persistence;
	uint32_t min_cache_size, max_cache_size;
} odp_dma_pool_capability_t;

typedef struct odp_dma_pool_param_t {
	uint32_t num, uarea_size;
	struct {
		void (*init_fn)(void *uarea, uint32_t size, void *args, uint32_t index);
		void *args;
	} uarea_init;
	uint32_t cache_size;
} odp_dma_pool_param_t;

typedef struct odp_ml_compl_pool_param_t {
	uint32_t num, uarea_size;
	struct {
		void (*init_fn)(void *uarea, uint32_t size, void *args, uint32_t index);
		void *args;
	} uarea_init;
	uint32_t cache_size;
} odp_ml_compl_pool_param_t;

typedef struct odp_pool_info_t {
	odp_pool_type_t type;
	const char *name;
	odp_bool_t pool_ext;
	union {
		odp_pool_param_t params;
		odp_pool_ext_param_t pool_ext_param;
		odp_dma_pool_param_t dma_pool_param;
		odp_ml_compl_pool_param_t ml_pool_param;
	};
	struct {
		uint32_t max_num;
	} pkt;
	uintptr_t min_data_addr, max_data_addr;
} odp_pool_info_t;
