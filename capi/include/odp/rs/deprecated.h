/* Other spellings of what the chapters declare. */
#pragma once

/* The deprecated names are always there. This only tells a program that asks whether to use them. */
#ifndef ODP_DEPRECATED_API
#define ODP_DEPRECATED_API 0
#endif

#if ODP_DEPRECATED_API
#define ODP_DEPRECATE(name) name
#else
#define ODP_DEPRECATE(name) _deprecated_##name
#endif

#define ODP_PACKET_TX_COMPL_ALL ODP_PACKET_TX_COMPL_EVENT

/* What they are called in an ODP that hides them. */
#define _deprecated_mode_all mode_all
#define _deprecated_odp_timer_pool_start odp_timer_pool_start
#define _deprecated_tx_compl_ena tx_compl_ena

/* The specification's tags, where they differ from the name of the type. */
#define odp_crypto_key odp_crypto_key_t
#define odp_crypto_op_status odp_crypto_op_status_t
#define odp_packet_data_range odp_packet_data_range_t
#define odp_thread_type_e odp_thread_type_t
#define odp_u128_s odp_u128_t
