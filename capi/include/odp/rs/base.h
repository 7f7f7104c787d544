/* Hints, alignment, versions, handles, and the types that every chapter uses. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#include <inttypes.h>
#include <limits.h>

#define ODP_VERSION_API_GENERATION 1
#define ODP_VERSION_API_MAJOR 47
#define ODP_VERSION_API_MINOR 0
#define ODP_VERSION_API_NUM(generation, major, minor) ((generation) << 24 | (major) << 16 | (minor) << 8)
#define ODP_VERSION_API ODP_VERSION_API_NUM(1, 47, 0)
#define ODP_VERSION_API_STR "1.47.0"
#define ODP_VERSION_STR_EXPAND(text) #text
#define ODP_VERSION_TO_STR(number) ODP_VERSION_STR_EXPAND(number)

#define ODP_NORETURN __attribute__((__noreturn__))
#define ODP_WEAK_SYMBOL __attribute__((__weak__))
#define ODP_HOT_CODE __attribute__((__hot__))
#define ODP_COLD_CODE __attribute__((__cold__))
#define ODP_UNUSED __attribute__((__unused__))
#define ODP_PRINTF_FORMAT(text, first) __attribute__((__format__(__printf__, text, first)))
#define odp_likely(condition) __builtin_expect(!!(condition), 1)
#define odp_unlikely(condition) __builtin_expect(!!(condition), 0)

/* An inline function that the library also has as a symbol, for callers that do not use this header. */
#ifndef ODPRS_EXPORTED
#define ODPRS_EXPORTED static inline
#endif

#define ODP_CACHE_LINE_SIZE 64
#define ODP_PAGE_SIZE 4096
#define ODP_ALIGNED(bytes) __attribute__((__aligned__(bytes)))
#define ODP_ALIGNED_CACHE ODP_ALIGNED(ODP_CACHE_LINE_SIZE)
#define ODP_ALIGNED_PAGE ODP_ALIGNED(ODP_PAGE_SIZE)
#define ODP_PACKED __attribute__((__packed__))
#define ODP_OFFSETOF(type, member) offsetof(type, member)
#define ODP_FIELD_SIZEOF(type, member) sizeof(((type *)0)->member)
#define ODP_CACHE_LINE_ROUNDUP(bytes) (((bytes) + ODP_CACHE_LINE_SIZE - 1) / ODP_CACHE_LINE_SIZE * ODP_CACHE_LINE_SIZE)

#ifdef __cplusplus
#define ODP_STATIC_ASSERT(condition, message) static_assert(condition, message)
#else
#define ODP_STATIC_ASSERT(condition, message) _Static_assert(condition, message)
#endif

typedef struct odprs_buffer *odp_buffer_t;
typedef struct odprs_event *odp_event_t;
typedef struct odprs_event_vector *odp_event_vector_t;
typedef struct odprs_packet *odp_packet_t;
typedef struct odprs_packet_seg *odp_packet_seg_t;
typedef struct odprs_packet_buf *odp_packet_buf_t;
typedef struct odprs_packet_vector *odp_packet_vector_t;
typedef struct odprs_packet_tx_compl *odp_packet_tx_compl_t;
typedef struct odprs_pktio *odp_pktio_t;
typedef struct odprs_lso_profile *odp_lso_profile_t;
typedef struct odprs_pool *odp_pool_t;
typedef struct odprs_queue *odp_queue_t;
typedef struct odprs_shm *odp_shm_t;
typedef struct odprs_timer_pool *odp_timer_pool_t;
typedef struct odprs_timer *odp_timer_t;
typedef struct odprs_timeout *odp_timeout_t;
typedef struct odprs_cos *odp_cos_t;
typedef struct odprs_proto_stats *odp_proto_stats_t;

#define ODP_BUFFER_INVALID ((odp_buffer_t)0)
#define ODP_EVENT_INVALID ((odp_event_t)0)
#define ODP_EVENT_VECTOR_INVALID ((odp_event_vector_t)0)
#define ODP_PACKET_INVALID ((odp_packet_t)0)
#define ODP_PACKET_SEG_INVALID ((odp_packet_seg_t)0)
#define ODP_PACKET_BUF_INVALID ((odp_packet_buf_t)0)
#define ODP_PACKET_VECTOR_INVALID ((odp_packet_vector_t)0)
#define ODP_PACKET_TX_COMPL_INVALID ((odp_packet_tx_compl_t)0)
#define ODP_PKTIO_INVALID ((odp_pktio_t)0)
#define ODP_LSO_PROFILE_INVALID ((odp_lso_profile_t)0)
#define ODP_POOL_INVALID ((odp_pool_t)0)
#define ODP_QUEUE_INVALID ((odp_queue_t)0)
#define ODP_SHM_INVALID ((odp_shm_t)0)
#define ODP_TIMER_POOL_INVALID ((odp_timer_pool_t)0)
#define ODP_TIMER_INVALID ((odp_timer_t)0)
#define ODP_TIMEOUT_INVALID ((odp_timeout_t)0)
#define ODP_COS_INVALID ((odp_cos_t)0)
#define ODP_PROTO_STATS_INVALID ((odp_proto_stats_t)0)

typedef bool odp_bool_t;
typedef uint32_t odp_percent_t;
typedef uint16_t odp_una_u16_t ODP_ALIGNED(1);
typedef uint32_t odp_una_u32_t ODP_ALIGNED(1);
typedef uint64_t odp_una_u64_t ODP_ALIGNED(1);

typedef struct odp_u128_t {
	union {
		ODP_ALIGNED(16) __uint128_t u128;
		uint64_t u64[2];
		uint32_t u32[4];
		uint16_t u16[8];
		uint8_t u8[16];
	};
} odp_u128_t;

typedef struct odp_fract_u64_t {
	uint64_t integer, numer, denom;
} odp_fract_u64_t;

typedef enum odp_support_t {
	ODP_SUPPORT_NO,
	ODP_SUPPORT_YES,
	ODP_SUPPORT_PREFERRED,
} odp_support_t;

typedef union odp_feature_t {
	uint32_t all_feat;
	struct {
		uint32_t cls : 1, compress : 1, crypto : 1, dma : 1, ipsec : 1, ml : 1,
			schedule : 1, stash : 1, time : 1, timer : 1, tm : 1;
	} feat;
} odp_feature_t;

#define ODP_TIME_USEC_IN_NS 1000ULL
#define ODP_TIME_MSEC_IN_NS 1000000ULL
#define ODP_TIME_SEC_IN_NS 1000000000ULL
#define ODP_TIME_MIN_IN_NS 60000000000ULL
#define ODP_TIME_HOUR_IN_NS 3600000000000ULL
#define ODP_TIME_NULL (odprs_time(0))

/* Nanoseconds. */
typedef struct odp_time_t {
	uint64_t u64;
} odp_time_t;

typedef struct odp_time_startup_t {
	odp_time_t global;
	uint64_t global_ns;
} odp_time_startup_t;
