/* A packet's bytes and segments, inline. Each call leaves all but its usual case to the library. */
#pragma once

struct rte_mbuf;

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
ODPRS_FIELD(OL_FLAGS, uint64_t)
ODPRS_FIELD(POOL, char *)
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

	while (odp_unlikely(odp_packet_is_segmented(packet)) && odprs_NEXT(seg))
		seg = odprs_NEXT(seg);
	return seg;
}

static inline uint32_t odp_packet_buf_len(odp_packet_t packet)
{
	uint32_t len = 0;

	if (odp_likely(!odp_packet_is_segmented(packet)))
		return odprs_BUF_LEN(packet);
	for (odp_packet_seg_t seg = odp_packet_first_seg(packet); seg; seg = odprs_NEXT(seg))
		len += odprs_BUF_LEN(seg);
	return len;
}

/* A length is written even where there are no bytes, since programs test it in place of the pointer. */
static inline void *odprs_no_bytes(uint32_t *len)
{
	if (len)
		*len = 0;
	return NULL;
}

static inline void *odp_packet_offset(odp_packet_t packet, uint32_t offset, uint32_t *len, odp_packet_seg_t *found)
{
	odp_packet_seg_t seg = odp_packet_first_seg(packet);

	if (odp_unlikely(offset >= odprs_DATA_LEN(seg))) {
		if (offset >= odp_packet_len(packet))
			return odprs_no_bytes(len);
		for (; offset >= odprs_DATA_LEN(seg); seg = odprs_NEXT(seg))
			offset -= odprs_DATA_LEN(seg);
	}
	if (len)
		*len = odprs_DATA_LEN(seg) - offset;
	if (found)
		*found = seg;
	return (char *)odp_packet_seg_data(packet, seg) + offset;
}

static inline void odp_packet_prefetch(odp_packet_t packet, uint32_t offset, uint32_t len)
{
	const char *data = (const char *)odp_packet_data(packet);
	uint32_t seg_len = odp_packet_seg_len(packet);

	for (uint32_t at = offset; at - offset < len && at < seg_len; at += ODP_CACHE_LINE_SIZE)
		odp_prefetch(data + at);
}

/* A field of this type, for reading or writing. */
#define ODPRS_AT(type, base, offset) (*(type *)(void *)((char *)(base) + (offset)))
#define ODPRS_FLAGS(packet) ODPRS_AT(uint64_t, packet, ODPRS_MBUF_OL_FLAGS)

/* Whether it is one segment with a buffer of its own, which nothing else refers to. */
static inline bool odprs_is_simple(odp_packet_t packet)
{
	uint16_t holders = __atomic_load_n(&ODPRS_AT(uint16_t, packet, ODPRS_MBUF_REFCNT), __ATOMIC_ACQUIRE);

	return holders == 1 && !odp_packet_is_segmented(packet) && !(odprs_OL_FLAGS(packet) & ODPRS_BORROWS_DATA);
}

/* A received packet is parsed before the first change to its shape. */
static inline bool odprs_is_ready_to_edit(odp_packet_t packet)
{
	return (odprs_OL_FLAGS(packet) & odprs_layout.has_headers) || odprs_PORT(packet) == UINT16_MAX;
}

static inline uint32_t odprs_simple_tailroom(odp_packet_t packet)
{
	return (uint32_t)(odprs_BUF_LEN(packet) - odprs_DATA_OFF(packet) - odprs_DATA_LEN(packet));
}

static inline void odprs_set_simple_len(odp_packet_t packet, uint32_t len)
{
	ODPRS_AT(uint16_t, packet, ODPRS_MBUF_DATA_LEN) = (uint16_t)len;
	ODPRS_AT(uint32_t, packet, ODPRS_MBUF_PKT_LEN) = len;
}

/* Makes the first segment longer or shorter at its start, and returns the new start. */
static inline void *odprs_grow_head(odp_packet_t packet, int32_t len)
{
	char *buffer = odprs_BUF_ADDR(packet);
	uint16_t offset = (uint16_t)(odprs_DATA_OFF(packet) - len);

	ODPRS_FLAGS(packet) |= len ? odprs_layout.offsets_stale : 0;
	ODPRS_AT(uint16_t, packet, ODPRS_MBUF_DATA_OFF) = offset;
	ODPRS_AT(uint16_t, packet, ODPRS_MBUF_DATA_LEN) = (uint16_t)(odprs_DATA_LEN(packet) + len);
	ODPRS_AT(uint32_t, packet, ODPRS_MBUF_PKT_LEN) += (uint32_t)len;
	return buffer + offset;
}

ODPRS_EXPORTED uint32_t odp_packet_reset_max_len(odp_packet_t packet)
{
	if (odp_unlikely(odp_packet_is_segmented(packet) || odprs_BUF_LEN(packet) < ODPRS_HEADROOM))
		return odprs_packet_reset_max_len(packet);
	return odprs_BUF_LEN(packet) - (uint32_t)ODPRS_HEADROOM;
}

ODPRS_EXPORTED odp_packet_t odp_packet_ref_static(odp_packet_t packet)
{
	if (odp_unlikely(!odprs_is_simple(packet) || !(odprs_OL_FLAGS(packet) & odprs_layout.has_headers)))
		return odprs_packet_ref_static(packet);
	ODPRS_FLAGS(packet) |= odprs_layout.is_static_reference;
	/* With one holder, no other thread can be counting. */
	__atomic_store_n(&ODPRS_AT(uint16_t, packet, ODPRS_MBUF_REFCNT), 2, __ATOMIC_RELAXED);
	return packet;
}

ODPRS_EXPORTED int odp_packet_has_ref(odp_packet_t packet)
{
	return odp_likely(odprs_is_simple(packet)) ? 0 : odprs_packet_has_ref(packet);
}

ODPRS_EXPORTED uint32_t odp_packet_headroom(odp_packet_t packet)
{
	if (odp_unlikely(odprs_OL_FLAGS(packet) & ODPRS_BORROWS_DATA))
		return odprs_packet_headroom(packet);
	return odprs_DATA_OFF(packet);
}

ODPRS_EXPORTED uint32_t odp_packet_tailroom(odp_packet_t packet)
{
	return odp_likely(odprs_is_simple(packet)) ? odprs_simple_tailroom(packet) : odprs_packet_tailroom(packet);
}

ODPRS_EXPORTED void *odp_packet_tail(odp_packet_t packet)
{
	odp_packet_seg_t last = odp_packet_last_seg(packet);

	return (char *)odp_packet_seg_data(packet, last) + odprs_DATA_LEN(last);
}

ODPRS_EXPORTED void *odp_packet_push_head(odp_packet_t packet, uint32_t len)
{
	bool fits = len <= odprs_DATA_OFF(packet) && !(odprs_OL_FLAGS(packet) & ODPRS_BORROWS_DATA);

	if (odp_unlikely(!fits || !odprs_is_ready_to_edit(packet)))
		return odprs_packet_push_head(packet, len);
	return odprs_grow_head(packet, (int32_t)len);
}

ODPRS_EXPORTED void *odp_packet_pull_head(odp_packet_t packet, uint32_t len)
{
	if (odp_unlikely(len >= odprs_DATA_LEN(packet) || !odprs_is_ready_to_edit(packet)))
		return odprs_packet_pull_head(packet, len);
	return odprs_grow_head(packet, -(int32_t)len);
}

ODPRS_EXPORTED void *odp_packet_push_tail(odp_packet_t packet, uint32_t len)
{
	uint32_t old = odprs_DATA_LEN(packet);

	if (odp_unlikely(!odprs_is_simple(packet) || len > odprs_simple_tailroom(packet) ||
			 !odprs_is_ready_to_edit(packet)))
		return odprs_packet_push_tail(packet, len);
	odprs_set_simple_len(packet, old + len);
	return (char *)odp_packet_data(packet) + old;
}

ODPRS_EXPORTED void *odp_packet_pull_tail(odp_packet_t packet, uint32_t len)
{
	uint32_t old = odprs_DATA_LEN(packet);

	if (odp_unlikely(odp_packet_is_segmented(packet) || len >= old || !odprs_is_ready_to_edit(packet)))
		return odprs_packet_pull_tail(packet, len);
	odprs_set_simple_len(packet, old - len);
	return (char *)odp_packet_data(packet) + (old - len);
}

/* DPDK's own copy of an mbuf has the flags of a transmit request and a result, and neither. */
static inline odp_packet_t odprs_packet_from_mbuf(struct rte_mbuf *mbuf)
{
	uint64_t flags = odprs_has_request | odprs_is_crypto | odprs_has_result;

	if (mbuf && odp_unlikely(odprs_OL_FLAGS(mbuf) & flags))
		ODPRS_FLAGS(mbuf) &= ~flags;
	return (odp_packet_t)mbuf;
}

static inline odp_event_subtype_t odp_packet_subtype(odp_packet_t packet)
{
	if (odprs_OL_FLAGS(packet) & odprs_is_crypto)
		return ODP_EVENT_PACKET_CRYPTO;
	return odprs_OL_FLAGS(packet) & odprs_has_result ? ODP_EVENT_PACKET_IPSEC : ODP_EVENT_PACKET_BASIC;
}

static inline odp_event_subtype_t odp_event_subtype(odp_event_t event)
{ return (uintptr_t)event & 3 ? ODP_EVENT_NO_SUBTYPE : odp_packet_subtype((odp_packet_t)event); }
static inline odp_event_type_t odp_event_types(odp_event_t event, odp_event_subtype_t *subtype)
{ *subtype = odp_event_subtype(event); return odp_event_type(event); }
