/* The helper's addresses, checksums, layouts and arithmetic. */
#include <math.h>

#include "helper.h"

ODP_STATIC_ASSERT(sizeof(odph_ethhdr_t) == 14 && sizeof(odph_vlanhdr_t) == 4, "Ethernet");
ODP_STATIC_ASSERT(sizeof(odph_ipv4hdr_t) == 20 && sizeof(odph_ipv6hdr_t) == 40, "IP");
ODP_STATIC_ASSERT(sizeof(odph_udphdr_t) == 8 && sizeof(odph_tcphdr_t) == 20 && sizeof(odph_sctphdr_t) == 12, "L4");
ODP_STATIC_ASSERT(sizeof(odph_icmphdr_t) == 8 && ODPH_IGMP_HLEN == 8 && ODPH_GTP_HLEN == 8, "ICMP, IGMP, GTP");
ODP_STATIC_ASSERT(sizeof(odph_esphdr_t) == 8 && sizeof(odph_esptrl_t) == 2 && sizeof(odph_ahhdr_t) == 12, "IPsec");

static const struct protocol {
	void (*set_flag)(odp_packet_t, int);
	int (*set)(odp_packet_t);
	int (*verify)(odp_packet_t);
	uint32_t field;
} udp = {odp_packet_has_udp_set, odph_udp_chksum_set, odph_udp_chksum_verify, 6},
  tcp = {odp_packet_has_tcp_set, odph_tcp_chksum_set, odph_tcp_chksum_verify, 16},
  sctp = {odp_packet_has_sctp_set, odph_sctp_chksum_set, odph_sctp_chksum_verify, 8};

/* IPv4, the second with options; then IPv6, the second with a routing header that has a hop left. */
static const struct sample {
	const struct protocol *protocol;
	const char *ip, *transport;
} samples[] = {
	{&udp, "45000021000100004011f6c7c0000201c0000202",
	 "03e807d0000d2c4668656c6c6f"},
	{&tcp, "46000031000100004006f3c1c0000201c000020201010100",
	 "03e807d0000000010000000250180200da36000068656c6c6f"},
	{&sctp, "45000028000100004084f64dc0000201c0000202",
	 "03e807d0000000018d48126668656c6c6f616263"},
	{&tcp, "600000000019064020010db800000000000000000000000120010db8000000000000000000000002",
	 "03e807d000000001000000025018020002c6000068656c6c6f"},
	{&udp, "6000000000352b4020010db800000000000000000000000120010db8000000000000000000000002"
	 "110404010100000020010db800000000000000000000000320010db8000000000000000000000002",
	 "03e807d0000d54d468656c6c6f"},
};

enum { PADDING = 7 };

static odp_pool_t pool;

static uint32_t ip_length(const struct sample *sample)
{
	return strlen(sample->ip) / 2;
}

static uint32_t whole_length(const struct sample *sample)
{
	return ip_length(sample) + strlen(sample->transport) / 2;
}

static uint8_t byte_of(const struct sample *sample, uint32_t at)
{
	uint8_t byte = 0xA5;

	if (at < ip_length(sample))
		sscanf(sample->ip + 2 * at, "%2hhx", &byte);
	else if (at < whole_length(sample))
		sscanf(sample->transport + 2 * (at - ip_length(sample)), "%2hhx", &byte);
	return byte;
}

static void put(odp_packet_t packet, uint32_t at, uint8_t byte)
{
	CHECK(odp_packet_copy_from_mem(packet, at, 1, &byte) == 0);
}

/* The sample, cut or padded to `length`. A second segment begins at `split`, if that lies inside. */
static odp_packet_t build(const struct sample *sample, uint32_t length, uint32_t split)
{
	odp_packet_t packet = odp_packet_alloc(pool, ODPH_MIN(length, split));

	CHECK(packet != ODP_PACKET_INVALID);
	if (split < length) {
		CHECK(odp_packet_concat(&packet, odp_packet_alloc(pool, length - split)) >= 0);
		CHECK(odp_packet_seg_len(packet) == split);
	}
	for (uint32_t at = 0; at < length; at++)
		put(packet, at, byte_of(sample, at));
	odp_packet_l3_offset_set(packet, 0);
	if (ip_length(sample) < length)
		odp_packet_l4_offset_set(packet, ip_length(sample));
	sample->protocol->set_flag(packet, 1);
	return packet;
}

static bool is_ipv4(const struct sample *sample)
{
	return sample->ip[0] == '4';
}

static void check_unchanged_and_free(odp_packet_t packet, const struct sample *sample)
{
	for (uint32_t at = 0; at < odp_packet_len(packet); at++)
		CHECK(*(uint8_t *)odp_packet_offset(packet, at, NULL, NULL) == byte_of(sample, at));
	odp_packet_free(packet);
}

static void checksums_are_right_wherever_segments_meet_and_whatever_pads(const struct sample *sample)
{
	const struct protocol *protocol = sample->protocol;
	uint32_t length = whole_length(sample) + PADDING;
	uint32_t field = ip_length(sample) + protocol->field;

	for (uint32_t split = 1; split <= length; split++) {
		odp_packet_t packet = build(sample, length, split);

		CHECK(protocol->verify(packet) == 0);
		put(packet, field, byte_of(sample, field) ^ 1);
		CHECK(protocol->verify(packet) == 2 && protocol->set(packet) == 0);
		if (is_ipv4(sample)) {
			CHECK(odph_ipv4_csum_valid(packet));
			put(packet, ODPH_IPV4HDR_CSUM_OFFSET, 0);
			CHECK(!odph_ipv4_csum_valid(packet) && odph_ipv4_csum_update(packet) == 0);
		}
		check_unchanged_and_free(packet, sample);
	}
}

static void a_truncated_packet_is_refused_and_left_alone(const struct sample *sample)
{
	for (uint32_t length = 1; length < whole_length(sample); length++) {
		odp_packet_t packet = build(sample, length, length);

		CHECK(sample->protocol->verify(packet) < 0 && sample->protocol->set(packet) < 0);
		if (is_ipv4(sample) && length < ip_length(sample))
			CHECK(!odph_ipv4_csum_valid(packet) && odph_ipv4_csum_update(packet) < 0);
		check_unchanged_and_free(packet, sample);
	}
}

static void headers_that_contradict_their_packet_are_refused(void)
{
	const struct {
		int sample;
		uint8_t at, byte;
	} changes[] = {
		{0, 0, 0x44}, {0, 0, 0x46}, {0, 0, 0x55}, /* IPv4's header length, and its version */
		{0, 3, 27},   {1, 3, 43},   {2, 3, 31},   /* a total length with no room for the next header */
		{0, 25, 7},   {0, 25, 14},                /* UDP's length */
		{1, 6, 0x20}, {1, 7, 1},                  /* a first and a later fragment */
		{4, 41, 6},   {4, 42, 9},   {4, 6, 41},   /* a routing header's length and type, and a tunnel */
	};

	for (size_t i = 0; i < ODPH_ARRAY_SIZE(changes); i++) {
		const struct sample *sample = &samples[changes[i].sample];
		odp_packet_t packet = build(sample, whole_length(sample) + PADDING, UINT32_MAX);

		put(packet, changes[i].at, changes[i].byte);
		CHECK(sample->protocol->verify(packet) < 0 && sample->protocol->set(packet) < 0);
		odp_packet_free(packet);
	}
}

static void udp_keeps_zero_for_no_checksum(void)
{
	odp_packet_t packet = build(&samples[0], whole_length(&samples[0]), UINT32_MAX);
	odph_ipv4hdr_t *ip = odp_packet_l3_ptr(packet, NULL);
	odph_udphdr_t *header = odp_packet_l4_ptr(packet, NULL);
	uint16_t right = header->chksum;
	odp_u16sum_t computed, stored = ip->chksum;

	CHECK(odph_ipv4_csum(packet, 0, ip, &computed) == 0 && computed == stored);
	header->chksum = 0;
	CHECK(odph_udp_chksum_verify(packet) == 1 && odph_ipv4_udp_chksum(packet) == right);
	/* A word that equals the checksum of all the others brings the sum to zero. */
	header->src_port = 0;
	header->src_port = odph_ipv4_udp_chksum(packet);
	CHECK(odph_udp_chksum_set(packet) == 0 && header->chksum == 0xFFFF && odph_udp_chksum_verify(packet) == 0);
	CHECK(odph_tcp_chksum_set(packet) < 0 && odph_sctp_chksum_set(packet) < 0);
	odp_packet_free(packet);
}

static void tcps_bit_fields_are_those_on_the_wire(void)
{
	odph_tcphdr_t header = {.doffset_flags = odp_cpu_to_be_16(0x6012)};

	CHECK(header.hl == 6 && header.syn && header.ack && !header.fin && !header.psh && !header.cwr);
}

static void an_address_is_read_exactly_or_not_at_all(void)
{
	const char *bad_ips[] = {NULL, "", "1.2.3", "1.2.3.", "1..3.4", " 1.2.3.4", "1.2.3.+4", "1.2.3.256",
				 "1.2.3.4294967300", "1.2.3.4.5", "1.2.3.0x4", "1.2.3.4e", "1.2.3.a"};
	const char *bad_macs[] = {NULL, "", "1:2:3:4:5", "1:2:3:4:5:100", "1:2:3:4:5:6:7", "1-2-3-4-5-6",
				  "1:2:3:4:5:0x6", "1:2:3:4:5:6g", "1:2:3:4: 5:6"};
	odph_ethaddr_t mac;
	uint32_t ip;

	CHECK(odph_ipv4_addr_parse(&ip, "10.0.0.255/24") == 0 && ip == 0x0A0000FF);
	CHECK(odph_ipv4_addr_parse(&ip, "192.000.002.010:eth0") == 0);
	CHECK(odph_eth_addr_parse(&mac, "0:a:Bc:0d:FF:10,next") == 0);
	for (size_t i = 0; i < ODPH_ARRAY_SIZE(bad_ips); i++)
		CHECK(odph_ipv4_addr_parse(&ip, bad_ips[i]) < 0);
	for (size_t i = 0; i < ODPH_ARRAY_SIZE(bad_macs); i++)
		CHECK(odph_eth_addr_parse(&mac, bad_macs[i]) < 0);
	CHECK(ip == 0xC000020A && !memcmp(mac.addr, "\x00\x0A\xBC\x0D\xFF\x10", ODPH_ETHADDR_LEN));
}

static void arithmetic_holds_at_its_limits(void)
{
	int once = 5;

	CHECK(ODPH_MIN(ODPH_MAX(once++, 3), ODPH_ABS(-9)) == 5 && once == 6);
	CHECK(ODPH_DIV_ROUNDUP(UINT32_MAX, 2u) == 1u << 31 && ODPH_ROUNDUP_MULTIPLE(65, 64) == 128);
	CHECK(odph_stress_pow2_u32(65535) == 0xFFFE0001 && odph_stress_pow2_u32(65536) == UINT32_MAX);
	CHECK(odph_stress_log2_u32(UINT32_MAX) == 31 && odph_stress_log2_u32(1023) == 9);
	for (uint32_t root = 1; root <= UINT16_MAX; root++)
		CHECK(odph_stress_sqrt_u32(root * root) == root && odph_stress_sqrt_u32(root * root - 1) == root - 1);
	CHECK(odph_stress_sqrt_f32(24.9f) == 4 && odph_stress_sqrt_f32(0x1p100f) == 0x1p50f);
	CHECK(odph_stress_sqrt_f32(-4) == 0 && odph_stress_sqrt_f32(NAN) == 0 && odph_stress_sqrt_f32(INFINITY) > 1e19f);
}

static void a_copied_string_is_always_terminated(void)
{
	char text[] = "xxxxx";

	CHECK(!strcmp(odph_strcpy(text, "abc", 0), "xxxxx"));
	CHECK(!memcmp(odph_strcpy(text, "abcdef", 4), "abc\0x", 5));
	CHECK(!memcmp(odph_strcpy(text, "a", 4), "a\0\0\0x", 5));
}

static void ipsec_algorithms_are_checked_with_their_keys(void)
{
	odp_ipsec_capability_t capability;

	CHECK(odp_ipsec_capability(&capability) == 0);
	CHECK(odph_ipsec_alg_check(&capability, ODP_CIPHER_ALG_AES_CBC, 16, ODP_AUTH_ALG_SHA1_HMAC, 20) == 0);
	CHECK(odph_ipsec_alg_check(&capability, ODP_CIPHER_ALG_AES_GCM, 32, ODP_AUTH_ALG_AES_GCM, 0) == 0);
	CHECK(odph_ipsec_alg_check(&capability, ODP_CIPHER_ALG_AES_CBC, 17, ODP_AUTH_ALG_SHA1_HMAC, 20) < 0);
	CHECK(odph_ipsec_alg_check(&capability, ODP_CIPHER_ALG_AES_CBC, 16, ODP_AUTH_ALG_SHA1_HMAC, 999) < 0);
	capability.ciphers.bit.aes_cbc = 0;
	CHECK(odph_ipsec_alg_check(&capability, ODP_CIPHER_ALG_AES_CBC, 16, ODP_AUTH_ALG_SHA1_HMAC, 20) < 0);
}

int main(int argc, char *argv[])
{
	odp_pool_param_t param;

	an_address_is_read_exactly_or_not_at_all();
	arithmetic_holds_at_its_limits();
	a_copied_string_is_always_terminated();
	tcps_bit_fields_are_those_on_the_wire();

	start_odp(argc, argv);
	odp_pool_param_init(&param);
	param.type = ODP_POOL_PACKET;
	param.pkt.num = 16;
	param.pkt.len = 256;
	pool = odp_pool_create("packets", &param);
	CHECK(pool != ODP_POOL_INVALID);
	for (size_t i = 0; i < ODPH_ARRAY_SIZE(samples); i++) {
		checksums_are_right_wherever_segments_meet_and_whatever_pads(&samples[i]);
		a_truncated_packet_is_refused_and_left_alone(&samples[i]);
	}
	headers_that_contradict_their_packet_are_refused();
	udp_keeps_zero_for_no_checksum();
	ipsec_algorithms_are_checked_with_their_keys();
	CHECK(odp_pool_destroy(pool) == 0);
	end_odp();
}
