/* A packet's metadata, inline. The platform's rte/meta.rs says where each part lies. */
#pragma once

/* The packet's layers. A received packet is parsed at the first question. */
static inline odprs_layers_t *odprs_layers(odp_packet_t packet)
{
	if (odp_unlikely(!(odprs_OL_FLAGS(packet) & odprs_layout.has_headers)))
		odprs_packet_store_headers(packet);
	return &ODPRS_AT(odprs_layers_t, packet, odprs_layout.headers);
}

/* The bits are those of PacketFlags in Rust. */
#define ODPRS_L2 1u
#define ODPRS_VLAN (1u << 7)
#define ODPRS_QINQ (1u << 8)

ODPRS_EXPORTED uint32_t odprs_packet_flags(odp_packet_t packet) { return odprs_layers(packet)->flags; }

ODPRS_EXPORTED void odprs_packet_flags_set(odp_packet_t packet, uint32_t flags, int on)
{
	odprs_layers_t *layers = odprs_layers(packet);
	uint32_t cleared = flags;

	/* A stacked tag is a tag too, and setting a plain one says that it is not stacked. */
	if (flags & (ODPRS_VLAN | ODPRS_QINQ)) {
		cleared |= ODPRS_VLAN | ODPRS_QINQ;
		flags |= ODPRS_VLAN;
	}
	layers->flags = (layers->flags & ~cleared) | (on ? flags : 0);
}

ODPRS_EXPORTED uint32_t odprs_packet_layer(odp_packet_t packet, int layer)
{
	return odprs_layers(packet)->offsets[layer - 2];
}

ODPRS_EXPORTED int odprs_packet_layer_set(odp_packet_t packet, int layer, uint32_t offset)
{
	odprs_layers_t *layers;

	if (odp_unlikely(offset >= odp_packet_len(packet) || offset >= ODP_PACKET_OFFSET_INVALID))
		return odprs_fail_out_of_range();
	layers = odprs_layers(packet);
	layers->offsets[layer - 2] = (uint16_t)offset;
	if (layer == 2)
		layers->flags |= ODPRS_L2;
	if (layer == 3 && (odprs_OL_FLAGS(packet) & odprs_layout.offsets_stale))
		ODPRS_FLAGS(packet) &= ~odprs_layout.offsets_stale;
	return 0;
}

#define ODPRS_LAYER(n) \
	static inline uint32_t odp_packet_l##n##_offset(odp_packet_t packet) { return odprs_packet_layer(packet, n); } \
	static inline int odp_packet_l##n##_offset_set(odp_packet_t packet, uint32_t offset) \
	{ return odprs_packet_layer_set(packet, n, offset); } \
	static inline void *odp_packet_l##n##_ptr(odp_packet_t packet, uint32_t *len) \
	{ \
		uint32_t offset = odprs_packet_layer(packet, n); \
		if (offset == ODP_PACKET_OFFSET_INVALID) \
			return odprs_no_bytes(len); \
		return odp_packet_offset(packet, offset, len, NULL); \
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

ODPRS_EXPORTED odp_pktio_t odp_packet_input(odp_packet_t packet)
{
	uint16_t port = odprs_PORT(packet);

	return port <= ODP_PKTIO_MAX_INDEX ? odprs_layout.ports[port] : ODP_PKTIO_INVALID;
}

ODPRS_EXPORTED int odp_packet_has_flow_hash(odp_packet_t packet)
{ return (odprs_OL_FLAGS(packet) & ODPRS_HAS_HASH) != 0; }
ODPRS_EXPORTED void odp_packet_has_flow_hash_clr(odp_packet_t packet)
{ ODPRS_FLAGS(packet) &= ~ODPRS_HAS_HASH; }
ODPRS_EXPORTED uint32_t odp_packet_flow_hash(odp_packet_t packet)
{ return odp_packet_has_flow_hash(packet) ? ODPRS_AT(uint32_t, packet, ODPRS_MBUF_HASH) : 0; }

ODPRS_EXPORTED void odp_packet_flow_hash_set(odp_packet_t packet, uint32_t flow_hash)
{
	ODPRS_AT(uint32_t, packet, ODPRS_MBUF_HASH) = flow_hash;
	ODPRS_FLAGS(packet) |= ODPRS_HAS_HASH;
}

ODPRS_EXPORTED int odp_packet_has_ts(odp_packet_t packet)
{ return (odprs_OL_FLAGS(packet) & odprs_layout.has_timestamp) != 0; }
ODPRS_EXPORTED void odp_packet_has_ts_clr(odp_packet_t packet)
{ ODPRS_FLAGS(packet) &= ~odprs_layout.has_timestamp; }
ODPRS_EXPORTED odp_time_t odp_packet_ts(odp_packet_t packet)
{ return odprs_time(odp_packet_has_ts(packet) ? ODPRS_AT(uint64_t, packet, odprs_layout.timestamp) : 0); }

ODPRS_EXPORTED void odp_packet_ts_set(odp_packet_t packet, odp_time_t timestamp)
{
	ODPRS_FLAGS(packet) |= odprs_layout.has_timestamp;
	ODPRS_AT(uint64_t, packet, odprs_layout.timestamp) = timestamp.u64;
}

static inline unsigned int odprs_state(odp_packet_t packet)
{
	if (!(odprs_OL_FLAGS(packet) & odprs_layout.has_state))
		return 0;
	return ODPRS_AT(uint16_t, packet, odprs_layout.state + ODPRS_STATE_BITS);
}

static inline void odprs_change_state(odp_packet_t packet, unsigned int which, unsigned int values)
{
	uint16_t *state = &ODPRS_AT(uint16_t, packet, odprs_layout.state + ODPRS_STATE_BITS);

	if (odprs_OL_FLAGS(packet) & odprs_layout.has_state)
		values |= *state & ~which;
	else
		ODPRS_FLAGS(packet) |= odprs_layout.has_state;
	*state = (uint16_t)values;
}

static inline int odp_packet_user_flag(odp_packet_t packet) { return (odprs_state(packet) & ODPRS_USER_FLAG) != 0; }
static inline void odp_packet_user_flag_set(odp_packet_t packet, int on)
{ odprs_change_state(packet, ODPRS_USER_FLAG, on ? ODPRS_USER_FLAG : 0); }

#define ODPRS_USER_TAG (0xffffu << ODPRS_USER_TAG_SHIFT & 0xffff)

static inline unsigned int odprs_user_tag(odp_packet_t packet)
{ return (unsigned int)((uintptr_t)packet / 64 << ODPRS_USER_TAG_SHIFT & 0xffff) | 0x8000; }

ODPRS_EXPORTED void *odp_packet_user_ptr(odp_packet_t packet)
{
	if (odp_unlikely(odprs_OL_FLAGS(packet) & ODPRS_EXTERNAL))
		return odprs_packet_user_ptr(packet);
	if ((odprs_state(packet) & ODPRS_USER_TAG) != odprs_user_tag(packet))
		return NULL;
	return ODPRS_AT(void *, packet, ODPRS_MBUF_SHINFO);
}

ODPRS_EXPORTED void odp_packet_user_ptr_set(odp_packet_t packet, const void *user_ptr)
{
	if (odp_unlikely(odprs_OL_FLAGS(packet) & ODPRS_EXTERNAL)) {
		odprs_packet_user_ptr_set(packet, user_ptr);
		return;
	}
	odprs_change_state(packet, ODPRS_USER_TAG, odprs_user_tag(packet));
	ODPRS_AT(const void *, packet, ODPRS_MBUF_SHINFO) = user_ptr;
}

/* The private data of the packet's mempool, or NULL if that is a host's. */
static inline char *odprs_pool_private(odp_packet_t packet)
{
	char *pool = odprs_POOL(packet);

	if (odp_unlikely(ODPRS_AT(uint64_t, pool, ODPRS_MEMPOOL_NAME) != ODPRS_POOL_NAME_START))
		return NULL;
	if (odp_unlikely(ODPRS_AT(uint32_t, pool, ODPRS_MEMPOOL_CACHE_SIZE) == 0))
		return pool + ODPRS_MEMPOOL_PRIVATE;
	return pool + ODPRS_MEMPOOL_PRIVATE_CACHED;
}

static inline odp_pool_t odp_packet_pool(odp_packet_t packet)
{
	char *own = odprs_pool_private(packet);

	return odp_likely(own) ? ODPRS_AT(odp_pool_t, own, ODPRS_POOL_HANDLE) : odprs_event_pool((odp_event_t)packet);
}

ODPRS_EXPORTED uint32_t odp_packet_user_area_size(odp_packet_t packet)
{
	char *own = odprs_pool_private(packet);

	return own ? ODPRS_AT(uint32_t, own, ODPRS_POOL_USER_AREA_SIZE) : 0;
}

static inline void *odp_packet_user_area(odp_packet_t packet)
{
	char *area = (char *)packet + ODPRS_MBUF_SIZE;
	char *own;

	/* Whoever asks is about to use it, so its cache line is fetched together with the mbuf's. */
	odp_prefetch(area);
	own = odprs_pool_private(packet);
	return own && ODPRS_AT(uint16_t, own, ODPRS_POOL_USER_AREA_LEN) ? area : NULL;
}

/* The same for an event, which may be a packet. */
static inline bool odprs_is_packet(odp_event_t event) { return ((uintptr_t)event & 3) == 0; }

ODPRS_EXPORTED odp_pool_t odp_event_pool(odp_event_t event)
{
	return odprs_is_packet(event) ? odp_packet_pool((odp_packet_t)event) : odprs_event_pool(event);
}

ODPRS_EXPORTED void *odp_event_user_area(odp_event_t event)
{
	return odprs_is_packet(event) ? odp_packet_user_area((odp_packet_t)event) : odprs_event_user_area(event, NULL);
}

ODPRS_EXPORTED void *odp_event_user_area_and_flag(odp_event_t event, int *flag)
{
	if (!odprs_is_packet(event))
		return odprs_event_user_area(event, flag);
	if (flag)
		*flag = odp_packet_user_flag((odp_packet_t)event);
	return odp_packet_user_area((odp_packet_t)event);
}

ODPRS_EXPORTED void odp_event_user_flag_set(odp_event_t event, int on)
{
	if (odprs_is_packet(event))
		odp_packet_user_flag_set((odp_packet_t)event, on);
	else
		odprs_event_user_flag_set(event, on);
}
