/* Handle conversions, and the types of events, inline. */
#pragma once

#define ODPRS_PRINTABLE(type) \
	static inline uint64_t odp_##type##_to_u64(odp_##type##_t handle) { return (uintptr_t)handle; }
#define ODPRS_EVENT(type) \
	ODPRS_PRINTABLE(type) \
	static inline odp_##type##_t odp_##type##_from_event(odp_event_t event) { return (odp_##type##_t)event; } \
	static inline odp_event_t odp_##type##_to_event(odp_##type##_t handle) { return (odp_event_t)handle; }
#define ODPRS_EVENTS(type, free_one) \
	ODPRS_EVENT(type) \
	static inline void odp_##type##_from_event_multi(odp_##type##_t to[], const odp_event_t from[], int num) \
	{ for (int i = 0; i < num; i++) to[i] = (odp_##type##_t)from[i]; } \
	static inline void odp_##type##_to_event_multi(const odp_##type##_t from[], odp_event_t to[], int num) \
	{ for (int i = 0; i < num; i++) to[i] = (odp_event_t)from[i]; } \
	static inline void odp_##type##_free(odp_##type##_t handle) { free_one; } \
	static inline void odp_##type##_free_multi(const odp_##type##_t handles[], int num) \
	{ odprs_free_multi(handles, num); }
#define ODPRS_USER(type) \
	static inline void *odp_##type##_user_area(odp_##type##_t handle) \
	{ return odprs_event_user_area((odp_event_t)handle, NULL); }
#define ODPRS_FLAGGED(type) \
	ODPRS_USER(type) \
	static inline odp_pool_t odp_##type##_pool(odp_##type##_t handle) { return odprs_event_pool((odp_event_t)handle); } \
	static inline int odp_##type##_user_flag(odp_##type##_t handle) \
	{ int flag; odprs_event_user_area((odp_event_t)handle, &flag); return flag; } \
	static inline void odp_##type##_user_flag_set(odp_##type##_t handle, int flag) \
	{ odprs_event_user_flag_set((odp_event_t)handle, flag); }

ODPRS_PRINTABLE(crypto_session)
ODPRS_PRINTABLE(dma)
ODPRS_PRINTABLE(dma_transfer_id)
ODPRS_PRINTABLE(event)
ODPRS_PRINTABLE(packet_seg)
ODPRS_PRINTABLE(pktio)
ODPRS_PRINTABLE(pool)
ODPRS_PRINTABLE(queue)
ODPRS_PRINTABLE(shm)
ODPRS_PRINTABLE(stash)
ODPRS_PRINTABLE(timer)
ODPRS_PRINTABLE(timer_pool)
ODPRS_EVENTS(buffer, odp_event_free((odp_event_t)handle))
ODPRS_EVENTS(packet, odprs_packet_free(handle))
ODPRS_EVENTS(timeout, odp_event_free((odp_event_t)handle))
ODPRS_EVENT(dma_compl)
ODPRS_EVENT(event_vector)
ODPRS_EVENT(packet_vector)
ODPRS_EVENT(packet_tx_compl)
ODPRS_USER(buffer)
ODPRS_USER(dma_compl)
ODPRS_USER(timeout)
ODPRS_FLAGGED(event_vector)
ODPRS_FLAGGED(packet_vector)

static inline odp_packet_t odp_ipsec_packet_from_event(odp_event_t event) { return (odp_packet_t)event; }
static inline odp_event_t odp_ipsec_packet_to_event(odp_packet_t packet) { return (odp_event_t)packet; }

/* A packet is a plain rte_mbuf pointer. Any other event has its type in its two lowest bits. */
static inline odp_event_type_t odp_event_type(odp_event_t event)
{
	switch ((uintptr_t)event & 3) {
	case 0: return ODP_EVENT_PACKET;
	case 1: return ODP_EVENT_BUFFER;
	case 2: return ODP_EVENT_TIMEOUT;
	default: return odprs_vector_type(event);
	}
}

static inline odp_packet_t odp_crypto_packet_from_event(odp_event_t event) { return (odp_packet_t)event; }
static inline odp_event_t odp_crypto_packet_to_event(odp_packet_t packet) { return (odp_event_t)packet; }
static inline void odp_event_free_multi(const odp_event_t events[], int num)
{ odprs_free_multi(events, num); }
static inline void odp_event_free_sp(const odp_event_t events[], int num)
{ odprs_free_multi(events, num); }
static inline void odp_packet_free_sp(const odp_packet_t packets[], int num)
{ odprs_free_multi(packets, num); }
