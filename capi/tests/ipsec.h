/* What the IPsec tests share: SAs with AES-GCM, clear packets, and results. */
#pragma once

#include "port.h"

/* The call gives no handle, and the log names the cause. */
#define NO_SA(param, number, cause) REFUSED(odp_ipsec_sa_create(param) ? 0 : -1, number, cause)
#define ERROR(name) ((odp_ipsec_error_t){ .name = 1 }.all)

/* In a tunnel over IPv4, ESP with AES-GCM adds these bytes to the test's frame. */
enum { L3 = 14, ESP = L3 + 20, OVERHEAD = 20 + 8 + 8 + 2 + 16, PACKETS = 1024 };

static uint8_t KEY[16] = "a key of sixteen", SALT[4] = "salt";
static uint8_t NEAR[4] = { 192, 0, 2, 1 }, FAR[4] = { 192, 0, 2, 2 };

static odp_instance_t instance;
static odp_pool_t pool;

static inline void start(odp_mem_model_t model)
{
	odp_init_t init;

	odp_init_param_init(&init);
	init.mem_model = model;
	CHECK(odp_init_global(&instance, &init, NULL) == 0 && odp_init_local(instance, ODP_THREAD_WORKER) == 0);
	odp_pool_param_t param = packets(PACKETS);

	param.pkt.len = 512;
	pool = odp_pool_create(NULL, &param);
	CHECK(pool != ODP_POOL_INVALID && odp_schedule_config(NULL) == 0);
}

static inline void finish(void)
{
	odp_pool_stats_t stats = { 0 };

	CHECK(odp_pool_stats(pool, &stats) == 0 && stats.available == PACKETS && odp_pool_destroy(pool) == 0);
	CHECK(odp_term_local() == 0 && odp_term_global(instance) == 0);
	puts("passed");
}

static inline odp_ipsec_config_t config_for(odp_ipsec_op_mode_t mode)
{
	odp_ipsec_config_t config;

	odp_ipsec_config_init(&config);
	config.inbound_mode = config.outbound_mode = mode;
	config.inbound.parse_level = ODP_PROTO_LAYER_ALL;
	config.stats_en = true;
	return config;
}

static inline odp_ipsec_sa_param_t tunnel(odp_ipsec_dir_t dir, uint32_t spi)
{
	odp_ipsec_sa_param_t param;

	odp_ipsec_sa_param_init(&param);
	param.dir = dir;
	param.spi = spi;
	param.crypto.cipher_alg = ODP_CIPHER_ALG_AES_GCM;
	param.crypto.auth_alg = ODP_AUTH_ALG_AES_GCM;
	param.crypto.cipher_key = (odp_crypto_key_t){ KEY, sizeof(KEY) };
	param.crypto.cipher_key_extra = (odp_crypto_key_t){ SALT, sizeof(SALT) };
	param.inbound.lookup_mode = ODP_IPSEC_LOOKUP_SPI;
	param.inbound.antireplay_ws = 64;
	param.outbound.tunnel.ipv4.src_addr = NEAR;
	param.outbound.tunnel.ipv4.dst_addr = FAR;
	return param;
}

static inline odp_ipsec_sa_t create(odp_ipsec_sa_param_t param)
{
	odp_ipsec_sa_t sa = odp_ipsec_sa_create(&param);

	CHECK(sa != ODP_IPSEC_SA_INVALID || was_logged("no failure"));
	return sa;
}

/* A UDP packet that is told from the others by its number. */
static inline odp_packet_t clear(uint8_t number)
{
	frame_t made = frame(STATION, UDP, 1, number, 1);
	odp_packet_t packet = odp_packet_alloc(pool, FRAME_LEN);

	CHECK(packet != ODP_PACKET_INVALID && odp_packet_copy_from_mem(packet, 0, FRAME_LEN, made.bytes) == 0);
	CHECK(odp_packet_l2_offset_set(packet, 0) == 0 && odp_packet_l3_offset_set(packet, L3) == 0);
	return packet;
}

static inline bool is_clear(odp_packet_t packet, uint8_t number)
{
	frame_t made = frame(STATION, UDP, 1, number, 1);

	return odp_packet_len(packet) == FRAME_LEN && odp_packet_l3_offset(packet) == L3 &&
	       memcmp(odp_packet_data(packet), made.bytes, FRAME_LEN) == 0;
}

static inline uint8_t *bytes(odp_packet_t packet)
{
	return odp_packet_data(packet);
}

static inline uint32_t word_at(odp_packet_t packet, uint32_t offset)
{
	uint32_t word;

	CHECK(odp_packet_copy_to_mem(packet, offset, sizeof(word), &word) == 0);
	return odp_be_to_cpu_32(word);
}

static inline odp_ipsec_packet_result_t result_of(odp_packet_t packet)
{
	odp_ipsec_packet_result_t result;

	CHECK(odp_packet_subtype(packet) == ODP_EVENT_PACKET_IPSEC && odp_ipsec_result(&result, packet) == 0);
	return result;
}

static inline bool succeeded(odp_packet_t packet, odp_ipsec_sa_t sa)
{
	return result_of(packet).status.all == ODP_IPSEC_OK && result_of(packet).sa == sa;
}
