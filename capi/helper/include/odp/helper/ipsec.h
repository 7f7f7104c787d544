/* ESP and AH, and questions about their algorithms. */
#pragma once

#include <odp_api.h>

#ifdef __cplusplus
extern "C" {
#endif

#define ODPH_ESPHDR_LEN 8
#define ODPH_ESPTRL_LEN 2
#define ODPH_AHHDR_LEN 12

typedef struct ODP_PACKED {
	odp_u32be_t spi, seq_no;
	__extension__ uint8_t iv[];
} odph_esphdr_t;

typedef struct ODP_PACKED {
	uint8_t pad_len, next_header;
	__extension__ uint8_t icv[];
} odph_esptrl_t;

typedef struct ODP_PACKED {
	uint8_t next_header, ah_len;
	odp_u16be_t pad;
	odp_u32be_t spi, seq_no;
	__extension__ uint8_t icv[];
} odph_ahhdr_t;

/* 0 if IPsec has both algorithms with keys of these many bytes and the default ICV, and else -1. */
int odph_ipsec_alg_check(const odp_ipsec_capability_t *capa, odp_cipher_alg_t cipher_alg,
			 uint32_t cipher_key_len, odp_auth_alg_t auth_alg, uint32_t auth_key_len);

/* The bytes of an SA's ICV when its icv_len is 0. It is 0 for an algorithm that IPsec does not use. */
uint32_t odph_ipsec_auth_icv_len_default(odp_auth_alg_t auth_alg);

#ifdef __cplusplus
}
#endif
