/* Handle conversions, and the packet accessors that only read an mbuf, inline. */
#pragma once

#define ODPRS_PRINTABLE(type) \
	static inline uint64_t odp_##type##_to_u64(odp_##type##_t handle) { return (uintptr_t)handle; }
#define ODPRS_EVENT(type) \
	ODPRS_PRINTABLE(type) \
	static inline odp_##type##_t odp_##type##_from_event(odp_event_t event) { return (odp_##type##_t)event; } \
	static inline odp_event_t odp_##type##_to_event(odp_##type##_t handle) { return (odp_event_t)handle; }
#define ODPRS_EVENTS(type) \
	ODPRS_EVENT(type) \
	static inline void odp_##type##_from_event_multi(odp_##type##_t to[], const odp_event_t from[], int num) \
	{ for (int i = 0; i < num; i++) to[i] = (odp_##type##_t)from[i]; } \
	static inline void odp_##type##_to_event_multi(const odp_##type##_t from[], odp_event_t to[], int num) \
	{ for (int i = 0; i < num; i++) to[i] = (odp_event_t)from[i]; } \
	static inline void odp_##type##_free(odp_##type##_t handle) { odp_event_free((odp_event_t)handle); } \
	static inline void odp_##type##_free_multi(const odp_##type##_t handles[], int num) \
	{ odprs_free_multi(handles, num); }
#define ODPRS_USER(type) \
	static inline void *odp_##type##_user_area(odp_##type##_t handle) \
	{ return odp_event_user_area((odp_event_t)handle); }
#define ODPRS_FLAGGED(type) \
	ODPRS_USER(type) \
	static inline odp_pool_t odp_##type##_pool(odp_##type##_t handle) { return odp_event_pool((odp_event_t)handle); } \
	static inline int odp_##type##_user_flag(odp_##type##_t handle) \
	{ int flag; odp_event_user_area_and_flag((odp_event_t)handle, &flag); return flag; } \
	static inline void odp_##type##_user_flag_set(odp_##type##_t handle, int flag) \
	{ odp_event_user_flag_set((odp_event_t)handle, flag); }

ODPRS_PRINTABLE(event)
ODPRS_PRINTABLE(packet_seg)
ODPRS_PRINTABLE(pktio)
ODPRS_PRINTABLE(pool)
ODPRS_PRINTABLE(queue)
ODPRS_PRINTABLE(shm)
ODPRS_PRINTABLE(timer)
ODPRS_PRINTABLE(timer_pool)
ODPRS_EVENTS(buffer)
ODPRS_EVENTS(packet)
ODPRS_EVENTS(timeout)
ODPRS_EVENT(event_vector)
ODPRS_EVENT(packet_vector)
ODPRS_EVENT(packet_tx_compl)
ODPRS_USER(buffer)
ODPRS_USER(timeout)
ODPRS_FLAGGED(packet)
ODPRS_FLAGGED(event_vector)
ODPRS_FLAGGED(packet_vector)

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

static inline odp_event_subtype_t odp_event_subtype(odp_event_t event)
{ return (uintptr_t)event & 3 ? ODP_EVENT_NO_SUBTYPE : ODP_EVENT_PACKET_BASIC; }
static inline odp_event_type_t odp_event_types(odp_event_t event, odp_event_subtype_t *subtype)
{ *subtype = odp_event_subtype(event); return odp_event_type(event); }
static inline odp_event_subtype_t odp_packet_subtype(odp_packet_t packet)
{ return odp_event_subtype((odp_event_t)packet); }
static inline void odp_event_free_multi(const odp_event_t events[], int num)
{ odprs_free_multi(events, num); }
static inline void odp_event_free_sp(const odp_event_t events[], int num)
{ odprs_free_multi(events, num); }
static inline void odp_packet_free_sp(const odp_packet_t packets[], int num)
{ odprs_free_multi(packets, num); }

struct rte_mbuf;

static inline odp_packet_t odprs_packet_from_mbuf(struct rte_mbuf *mbuf)
{ return (odp_packet_t)mbuf; }
static inline struct rte_mbuf *odprs_packet_to_mbuf(odp_packet_t packet)
{ return (struct rte_mbuf *)packet; }

#define ODPRS_FIELD(name, type) \
	static inline type odprs_##name(const void *mbuf) \
	{ type value; memcpy(&value, (const char *)mbuf + ODPRS_MBUF_##name, sizeof(value)); return value; }

ODPRS_FIELD(BUF_ADDR, char *)
ODPRS_FIELD(DATA_OFF, uint16_t)
ODPRS_FIELD(DATA_LEN, uint16_t)
ODPRS_FIELD(PKT_LEN, uint32_t)
ODPRS_FIELD(NB_SEGS, uint16_t)
ODPRS_FIELD(PORT, uint16_t)
ODPRS_FIELD(BUF_LEN, uint16_t)
ODPRS_FIELD(NEXT, odp_packet_seg_t)

static inline void *odp_packet_head(odp_packet_t packet) { return odprs_BUF_ADDR(packet); }
static inline void *odp_packet_data(odp_packet_t packet)
{ return odprs_BUF_ADDR(packet) + odprs_DATA_OFF(packet); }
static inline uint32_t odp_packet_len(odp_packet_t packet) { return odprs_PKT_LEN(packet); }
static inline uint32_t odp_packet_seg_len(odp_packet_t packet) { return odprs_DATA_LEN(packet); }
static inline void *odp_packet_data_seg_len(odp_packet_t packet, uint32_t *seg_len)
{ *seg_len = odp_packet_seg_len(packet); return odp_packet_data(packet); }
static inline int odp_packet_num_segs(odp_packet_t packet) { return odprs_NB_SEGS(packet); }
static inline int odp_packet_is_segmented(odp_packet_t packet) { return odprs_NB_SEGS(packet) > 1; }
static inline int odp_packet_input_index(odp_packet_t packet)
{ return odprs_PORT(packet) == UINT16_MAX ? -1 : odprs_PORT(packet); }
static inline odp_packet_seg_t odp_packet_first_seg(odp_packet_t packet)
{ return (odp_packet_seg_t)packet; }
static inline odp_packet_seg_t odp_packet_next_seg(odp_packet_t packet ODP_UNUSED, odp_packet_seg_t seg)
{ return odprs_NEXT(seg); }
static inline void *odp_packet_seg_data(odp_packet_t packet ODP_UNUSED, odp_packet_seg_t seg)
{ return odp_packet_data((odp_packet_t)seg); }
static inline uint32_t odp_packet_seg_data_len(odp_packet_t packet ODP_UNUSED, odp_packet_seg_t seg)
{ return odprs_DATA_LEN(seg); }

static inline odp_packet_seg_t odp_packet_last_seg(odp_packet_t packet)
{
	odp_packet_seg_t seg = odp_packet_first_seg(packet);

	while (odprs_NEXT(seg))
		seg = odprs_NEXT(seg);
	return seg;
}

static inline uint32_t odp_packet_buf_len(odp_packet_t packet)
{
	uint32_t len = 0;

	for (odp_packet_seg_t seg = odp_packet_first_seg(packet); seg; seg = odprs_NEXT(seg))
		len += odprs_BUF_LEN(seg);
	return len;
}

static inline void *odp_packet_offset(odp_packet_t packet, uint32_t offset, uint32_t *len, odp_packet_seg_t *found)
{
	odp_packet_seg_t seg = odp_packet_first_seg(packet);

	if (offset >= odp_packet_len(packet))
		return NULL;
	for (; offset >= odprs_DATA_LEN(seg); seg = odprs_NEXT(seg))
		offset -= odprs_DATA_LEN(seg);
	if (len)
		*len = odprs_DATA_LEN(seg) - offset;
	if (found)
		*found = seg;
	return (char *)odp_packet_seg_data(packet, seg) + offset;
}

static inline void odp_packet_prefetch(odp_packet_t packet, uint32_t offset, uint32_t len)
{
	for (uint32_t at = offset; at - offset < len && at < odp_packet_seg_len(packet); at += ODP_CACHE_LINE_SIZE)
		odp_prefetch((char *)odp_packet_data(packet) + at);
}

#define ODPRS_LAYER(n) \
	static inline uint32_t odp_packet_l##n##_offset(odp_packet_t packet) { return odprs_packet_layer(packet, n); } \
	static inline int odp_packet_l##n##_offset_set(odp_packet_t packet, uint32_t offset) \
	{ return odprs_packet_layer_set(packet, n, offset); } \
	static inline void *odp_packet_l##n##_ptr(odp_packet_t packet, uint32_t *len) \
	{ \
		uint32_t offset = odprs_packet_layer(packet, n); \
		return offset == ODP_PACKET_OFFSET_INVALID ? NULL : odp_packet_offset(packet, offset, len, NULL); \
	} \
	static inline int odp_packet_has_l##n##_error(odp_packet_t packet) \
	{ return odprs_packet_flags(packet) >> (22 + n) & 1; }
#define ODPRS_FLAG(name, bit) \
	static inline int odp_packet_has_##name(odp_packet_t packet) { return odprs_packet_flags(packet) >> bit & 1; } \
	static inline void odp_packet_has_##name##_set(odp_packet_t packet, int on) \
	{ odprs_packet_flags_set(packet, 1u << bit, on); }

ODPRS_LAYER(2)
ODPRS_LAYER(3)
ODPRS_LAYER(4)

/* The bits are those of PacketFlags in Rust. */
ODPRS_FLAG(l2, 0)
ODPRS_FLAG(l3, 1)
ODPRS_FLAG(l4, 2)
ODPRS_FLAG(eth, 3)
ODPRS_FLAG(eth_bcast, 4)
ODPRS_FLAG(eth_mcast, 5)
ODPRS_FLAG(jumbo, 6)
ODPRS_FLAG(vlan, 7)
ODPRS_FLAG(vlan_qinq, 8)
ODPRS_FLAG(arp, 9)
ODPRS_FLAG(ipv4, 10)
ODPRS_FLAG(ipv6, 11)
ODPRS_FLAG(ip_bcast, 12)
ODPRS_FLAG(ip_mcast, 13)
ODPRS_FLAG(ipfrag, 14)
ODPRS_FLAG(ipopt, 15)
ODPRS_FLAG(ipsec, 16)
ODPRS_FLAG(udp, 17)
ODPRS_FLAG(tcp, 18)
ODPRS_FLAG(sctp, 19)
ODPRS_FLAG(icmp, 20)

static inline int odp_packet_has_error(odp_packet_t packet)
{ return (odprs_packet_flags(packet) >> 24 & 7) != 0; }
