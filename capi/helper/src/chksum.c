/* The checksums of IPv4, UDP, TCP and SCTP. Every length that a packet states is checked before use. */
#include <odp/helper/odph_api.h>

enum { RIGHT = 0, NOT_USED = 1, WRONG = 2 };
enum { DESTINATION_OPTIONS = 60 };
enum { SOURCE_ROUTE = 0, HOME_ADDRESS_ROUTE = 2, SEGMENT_ROUTE = 4 };

/* Where a transport protocol's bytes lie, and the addresses of its pseudo-header. */
struct transport {
	uint32_t offset, length;
	/* IPv4's leave zeros, which add nothing to a sum. */
	uint8_t source[ODPH_IPV6ADDR_LEN], destination[ODPH_IPV6ADDR_LEN];
};

static bool holds(odp_packet_t packet, uint32_t offset, uint32_t length)
{
	return offset != ODP_PACKET_OFFSET_INVALID && (uint64_t)offset + length <= odp_packet_len(packet);
}

static bool read_bytes(odp_packet_t packet, uint32_t offset, uint32_t length, void *bytes)
{
	return holds(packet, offset, length) && odp_packet_copy_to_mem(packet, offset, length, bytes) == 0;
}

/* Addition in ones' complement. */
static uint16_t add(uint16_t left, uint16_t right)
{
	uint32_t sum = (uint32_t)left + right;

	return sum + (sum >> 16);
}

/* The bytes from `offset` that are adjacent in memory, at most `wanted`. The packet holds them all. */
static const void *piece(odp_packet_t packet, uint32_t offset, uint32_t wanted, uint32_t *length)
{
	const void *bytes = odp_packet_offset(packet, offset, length, NULL);

	*length = ODPH_MIN(*length, wanted);
	return bytes;
}

static uint16_t sum_range(odp_packet_t packet, uint32_t offset, uint32_t length)
{
	uint16_t sum = 0;

	for (uint32_t done = 0, size = 0; done < length; done += size) {
		const void *bytes = piece(packet, offset + done, length - done, &size);
		uint16_t part = odp_chksum_ones_comp16(bytes, size);

		sum = add(sum, done % 2 ? __builtin_bswap16(part) : part);
	}
	return sum;
}

int odph_ipv4_csum(odp_packet_t pkt, uint32_t offset, odph_ipv4hdr_t *ip, odp_u16sum_t *chksum)
{
	uint32_t length = 4 * ODPH_IPV4HDR_IHL(ip->ver_ihl);

	if (length < sizeof(*ip) || !holds(pkt, offset, length))
		return -1;
	ip->chksum = 0;
	uint16_t options = sum_range(pkt, offset + sizeof(*ip), length - sizeof(*ip));

	*chksum = ~add(odp_chksum_ones_comp16(ip, sizeof(*ip)), options);
	return 0;
}

/* The length of the IPv4 header at `offset`, or 0 if it is not whole. */
static uint32_t ipv4_header_length(odp_packet_t packet, uint32_t offset)
{
	uint8_t first;

	if (!read_bytes(packet, offset, sizeof(first), &first))
		return 0;
	uint32_t length = 4 * ODPH_IPV4HDR_IHL(first);

	return length >= ODPH_IPV4HDR_LEN && holds(packet, offset, length) ? length : 0;
}

int odph_ipv4_csum_valid(odp_packet_t pkt)
{
	uint32_t offset = odp_packet_l3_offset(pkt);

	return sum_range(pkt, offset, ipv4_header_length(pkt, offset)) == UINT16_MAX;
}

/* The sum of a range but for its checksum field, which lies an even number of bytes into it. */
static uint16_t sum_around(odp_packet_t packet, uint32_t offset, uint32_t length, uint32_t field)
{
	uint32_t rest = field + sizeof(uint16_t);

	return add(sum_range(packet, offset, field), sum_range(packet, offset + rest, length - rest));
}

int odph_ipv4_csum_update(odp_packet_t pkt)
{
	uint32_t offset = odp_packet_l3_offset(pkt);
	uint32_t length = ipv4_header_length(pkt, offset);

	if (!length)
		return -1;
	uint16_t value = ~sum_around(pkt, offset, length, ODPH_IPV4HDR_CSUM_OFFSET);

	return odp_packet_copy_from_mem(pkt, offset + ODPH_IPV4HDR_CSUM_OFFSET, sizeof(value), &value);
}

/* These two return where the IP packet ends, or 0 if it carries no whole transport packet. */
static uint32_t read_ipv4(odp_packet_t packet, uint32_t offset, struct transport *transport)
{
	uint32_t length = ipv4_header_length(packet, offset);
	odph_ipv4hdr_t ip;

	if (!length || offset + length > transport->offset || !read_bytes(packet, offset, sizeof(ip), &ip))
		return 0;
	if (ODPH_IPV4HDR_IS_FRAGMENT(odp_be_to_cpu_16(ip.frag_offset)))
		return 0;
	memcpy(transport->source, &ip.src_addr, ODPH_IPV4ADDR_LEN);
	memcpy(transport->destination, &ip.dst_addr, ODPH_IPV4ADDR_LEN);
	return offset + odp_be_to_cpu_16(ip.tot_len);
}

/* While a routing header has hops left, the pseudo-header has the last of them (RFC 8200, 8.1). */
static bool read_route(odp_packet_t packet, uint32_t offset, const odph_ipv6hdr_ext_t *header, uint8_t *destination)
{
	uint8_t type = header->filler[0];
	uint8_t hops_left = header->filler[1];
	uint32_t addresses = header->ext_len / 2;

	if (!hops_left)
		return true;
	if (!addresses || (type != SOURCE_ROUTE && type != HOME_ADDRESS_ROUTE && type != SEGMENT_ROUTE))
		return false;
	uint32_t last = type == SEGMENT_ROUTE ? 0 : addresses - 1;

	return read_bytes(packet, offset + sizeof(*header) + last * ODPH_IPV6ADDR_LEN, ODPH_IPV6ADDR_LEN, destination);
}

/* The length of the extension header of this type, or 0 if the transport's checksum cannot be had past it. */
static uint32_t extension_length(uint8_t type, const odph_ipv6hdr_ext_t *header)
{
	bool is_fragment = header->filler[0] || (header->filler[1] & 0xF9);

	switch (type) {
	case ODPH_IPPROTO_HOPOPTS:
	case ODPH_IPPROTO_ROUTE:
	case DESTINATION_OPTIONS:
		return 8 * (header->ext_len + 1);
	case ODPH_IPPROTO_AH:
		return 4 * (header->ext_len + 2);
	case ODPH_IPPROTO_FRAG:
		return is_fragment ? 0 : sizeof(*header);
	default:
		return 0;
	}
}

static uint32_t read_ipv6(odp_packet_t packet, uint32_t offset, struct transport *transport)
{
	odph_ipv6hdr_t ip;

	if (!read_bytes(packet, offset, sizeof(ip), &ip))
		return 0;
	memcpy(transport->source, ip.src_addr, ODPH_IPV6ADDR_LEN);
	memcpy(transport->destination, ip.dst_addr, ODPH_IPV6ADDR_LEN);
	offset += sizeof(ip);
	uint32_t end = offset + odp_be_to_cpu_16(ip.payload_len);

	for (uint8_t type = ip.next_hdr; offset < transport->offset;) {
		odph_ipv6hdr_ext_t header;

		if (!read_bytes(packet, offset, sizeof(header), &header))
			return 0;
		uint32_t length = extension_length(type, &header);

		if (!length)
			return 0;
		if (type == ODPH_IPPROTO_ROUTE && !read_route(packet, offset, &header, transport->destination))
			return 0;
		offset += length;
		type = header.next_hdr;
	}
	return offset == transport->offset ? end : 0;
}

/* The length comes from IP, so a frame's padding is left out. */
static bool find_transport(odp_packet_t packet, uint32_t header_length, struct transport *transport)
{
	uint32_t offset = odp_packet_l3_offset(packet);
	uint32_t end = 0;
	uint8_t first;

	*transport = (struct transport){.offset = odp_packet_l4_offset(packet)};
	if (!holds(packet, transport->offset, header_length) || !read_bytes(packet, offset, sizeof(first), &first))
		return false;
	if (ODPH_IPV4HDR_VER(first) == ODPH_IPV4)
		end = read_ipv4(packet, offset, transport);
	else if (ODPH_IPV4HDR_VER(first) == ODPH_IPV6)
		end = read_ipv6(packet, offset, transport);
	if (end < transport->offset + header_length || end > odp_packet_len(packet))
		return false;
	transport->length = end - transport->offset;
	return true;
}

static bool find_udp(odp_packet_t packet, struct transport *transport)
{
	odph_udphdr_t udp;

	if (!find_transport(packet, sizeof(udp), transport) || !read_bytes(packet, transport->offset, sizeof(udp), &udp))
		return false;
	uint32_t length = odp_be_to_cpu_16(udp.length);

	if (length < sizeof(udp) || length > transport->length)
		return false;
	transport->length = length;
	return true;
}

static uint16_t sum_pseudo_header(const struct transport *transport, uint8_t protocol)
{
	uint16_t sum = add(odp_cpu_to_be_16(protocol), odp_cpu_to_be_16(transport->length));

	sum = add(sum, odp_chksum_ones_comp16(transport->source, sizeof(transport->source)));
	return add(sum, odp_chksum_ones_comp16(transport->destination, sizeof(transport->destination)));
}

int odph_udp_tcp_chksum(odp_packet_t odp_pkt, odph_chksum_op_t op, uint16_t *chksum_ptr)
{
	bool is_udp = odp_packet_has_udp(odp_pkt);
	uint32_t field = is_udp ? offsetof(odph_udphdr_t, chksum) : offsetof(odph_tcphdr_t, cksm);
	struct transport transport;
	uint16_t stored = 0;

	if ((unsigned)op > ODPH_CHKSUM_RETURN || (!is_udp && !odp_packet_has_tcp(odp_pkt)))
		return -1;
	if (!(is_udp ? find_udp(odp_pkt, &transport) : find_transport(odp_pkt, ODPH_TCPHDR_LEN, &transport)))
		return -1;
	if (op != ODPH_CHKSUM_GENERATE && !read_bytes(odp_pkt, transport.offset + field, sizeof(stored), &stored))
		return -1;

	uint16_t sum = sum_pseudo_header(&transport, is_udp ? ODPH_IPPROTO_UDP : ODPH_IPPROTO_TCP);

	sum = add(sum, sum_around(odp_pkt, transport.offset, transport.length, field));
	uint16_t value = ~add(sum, stored);

	/* To UDP, zero means that there is no checksum. */
	if (is_udp && !stored && !value)
		value = UINT16_MAX;
	if (chksum_ptr)
		*chksum_ptr = value;
	if (op == ODPH_CHKSUM_GENERATE)
		return odp_packet_copy_from_mem(odp_pkt, transport.offset + field, sizeof(value), &value);
	if (op == ODPH_CHKSUM_RETURN)
		return 0;
	if (is_udp && !stored)
		return NOT_USED;
	return value ? WRONG : RIGHT;
}

/* Reads the header, and computes what its checksum field should hold. */
static bool sctp_checksum(odp_packet_t packet, odph_sctphdr_t *header, uint32_t *value)
{
	struct transport transport;

	if (!odp_packet_has_sctp(packet) || !find_transport(packet, sizeof(*header), &transport))
		return false;
	if (!read_bytes(packet, transport.offset, sizeof(*header), header))
		return false;
	odph_sctphdr_t blank = *header;

	blank.chksum = 0;
	uint32_t crc = odp_hash_crc32c(&blank, sizeof(blank), UINT32_MAX);

	for (uint32_t done = sizeof(blank), size = 0; done < transport.length; done += size) {
		const void *bytes = piece(packet, transport.offset + done, transport.length - done, &size);

		crc = odp_hash_crc32c(bytes, size, crc);
	}
	*value = odp_cpu_to_le_32(~crc);
	return true;
}

int odph_sctp_chksum_set(odp_packet_t odp_pkt)
{
	uint32_t field = odp_packet_l4_offset(odp_pkt) + offsetof(odph_sctphdr_t, chksum);
	odph_sctphdr_t header;
	uint32_t value;

	if (!sctp_checksum(odp_pkt, &header, &value))
		return -1;
	return odp_packet_copy_from_mem(odp_pkt, field, sizeof(value), &value);
}

int odph_sctp_chksum_verify(odp_packet_t odp_pkt)
{
	odph_sctphdr_t header;
	uint32_t value;

	if (!sctp_checksum(odp_pkt, &header, &value))
		return -1;
	return header.chksum == value ? RIGHT : WRONG;
}
