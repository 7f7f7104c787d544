/* The types of cryptography. */
#pragma once

typedef uint64_t odp_crypto_session_t;

#define ODP_CRYPTO_SESSION_INVALID ((odp_crypto_session_t)0)

typedef enum odp_cipher_alg_t {
	ODP_CIPHER_ALG_NULL,
	ODP_CIPHER_ALG_DES,
	ODP_CIPHER_ALG_3DES_CBC,
	ODP_CIPHER_ALG_3DES_ECB,
	ODP_CIPHER_ALG_AES_CBC,
	ODP_CIPHER_ALG_AES_CTR,
	ODP_CIPHER_ALG_AES_ECB,
	ODP_CIPHER_ALG_AES_CFB128,
	ODP_CIPHER_ALG_AES_XTS,
	ODP_CIPHER_ALG_AES_GCM,
	ODP_CIPHER_ALG_AES_CCM,
	ODP_CIPHER_ALG_CHACHA20_POLY1305,
	ODP_CIPHER_ALG_KASUMI_F8,
	ODP_CIPHER_ALG_SNOW3G_UEA2,
	ODP_CIPHER_ALG_AES_EEA2,
	ODP_CIPHER_ALG_ZUC_EEA3,
	ODP_CIPHER_ALG_SNOW_V,
	ODP_CIPHER_ALG_SNOW_V_GCM,
	ODP_CIPHER_ALG_SM4_ECB,
	ODP_CIPHER_ALG_SM4_CBC,
	ODP_CIPHER_ALG_SM4_CTR,
	ODP_CIPHER_ALG_SM4_GCM,
	ODP_CIPHER_ALG_SM4_CCM,
} odp_cipher_alg_t;

typedef enum odp_auth_alg_t {
	ODP_AUTH_ALG_NULL,
	ODP_AUTH_ALG_MD5_HMAC,
	ODP_AUTH_ALG_SHA1_HMAC,
	ODP_AUTH_ALG_SHA224_HMAC,
	ODP_AUTH_ALG_SHA256_HMAC,
	ODP_AUTH_ALG_SHA384_HMAC,
	ODP_AUTH_ALG_SHA512_HMAC,
	ODP_AUTH_ALG_SHA3_224_HMAC,
	ODP_AUTH_ALG_SHA3_256_HMAC,
	ODP_AUTH_ALG_SHA3_384_HMAC,
	ODP_AUTH_ALG_SHA3_512_HMAC,
	ODP_AUTH_ALG_AES_GCM,
	ODP_AUTH_ALG_AES_GMAC,
	ODP_AUTH_ALG_AES_CCM,
	ODP_AUTH_ALG_AES_CMAC,
	ODP_AUTH_ALG_AES_XCBC_MAC,
	ODP_AUTH_ALG_CHACHA20_POLY1305,
	ODP_AUTH_ALG_KASUMI_F9,
	ODP_AUTH_ALG_SNOW3G_UIA2,
	ODP_AUTH_ALG_AES_EIA2,
	ODP_AUTH_ALG_ZUC_EIA3,
	ODP_AUTH_ALG_SNOW_V_GCM,
	ODP_AUTH_ALG_SNOW_V_GMAC,
	ODP_AUTH_ALG_SM3_HMAC,
	ODP_AUTH_ALG_SM4_GCM,
	ODP_AUTH_ALG_SM4_GMAC,
	ODP_AUTH_ALG_SM4_CCM,
	ODP_AUTH_ALG_MD5,
	ODP_AUTH_ALG_SHA1,
	ODP_AUTH_ALG_SHA224,
	ODP_AUTH_ALG_SHA256,
	ODP_AUTH_ALG_SHA384,
	ODP_AUTH_ALG_SHA512,
	ODP_AUTH_ALG_SHA3_224,
	ODP_AUTH_ALG_SHA3_256,
	ODP_AUTH_ALG_SHA3_384,
	ODP_AUTH_ALG_SHA3_512,
	ODP_AUTH_ALG_SM3,
} odp_auth_alg_t;

/* In both, an algorithm's number is that of its bit. */
typedef union odp_crypto_cipher_algos_t {
	struct {
		uint32_t null : 1, des : 1, trides_cbc : 1, trides_ecb : 1, aes_cbc : 1, aes_ctr : 1,
			aes_ecb : 1, aes_cfb128 : 1, aes_xts : 1, aes_gcm : 1, aes_ccm : 1,
			chacha20_poly1305 : 1, kasumi_f8 : 1, snow3g_uea2 : 1, aes_eea2 : 1, zuc_eea3 : 1,
			snow_v : 1, snow_v_gcm : 1, sm4_ecb : 1, sm4_cbc : 1, sm4_ctr : 1, sm4_gcm : 1,
			sm4_ccm : 1;
	} bit;
	uint64_t all_bits;
} odp_crypto_cipher_algos_t;

typedef union odp_crypto_auth_algos_t {
	struct {
		uint32_t null : 1, md5_hmac : 1, sha1_hmac : 1, sha224_hmac : 1, sha256_hmac : 1,
			sha384_hmac : 1, sha512_hmac : 1, sha3_224_hmac : 1, sha3_256_hmac : 1,
			sha3_384_hmac : 1, sha3_512_hmac : 1, aes_gcm : 1, aes_gmac : 1, aes_ccm : 1,
			aes_cmac : 1, aes_xcbc_mac : 1, chacha20_poly1305 : 1, kasumi_f9 : 1, snow3g_uia2 : 1,
			aes_eia2 : 1, zuc_eia3 : 1, snow_v_gcm : 1, snow_v_gmac : 1, sm3_hmac : 1, sm4_gcm : 1,
			sm4_gmac : 1, sm4_ccm : 1, md5 : 1, sha1 : 1, sha224 : 1, sha256 : 1, sha384 : 1,
			sha512 : 1, sha3_224 : 1, sha3_256 : 1, sha3_384 : 1, sha3_512 : 1, sm3 : 1;
	} bit;
	uint64_t all_bits;
} odp_crypto_auth_algos_t;

typedef enum odp_crypto_op_mode_t {
	ODP_CRYPTO_SYNC,
	ODP_CRYPTO_ASYNC,
} odp_crypto_op_mode_t;

typedef enum odp_crypto_op_t {
	ODP_CRYPTO_OP_ENCODE,
	ODP_CRYPTO_OP_DECODE,
} odp_crypto_op_t;

typedef enum odp_crypto_op_type_t {
	ODP_CRYPTO_OP_TYPE_BASIC,
	ODP_CRYPTO_OP_TYPE_OOP,
	ODP_CRYPTO_OP_TYPE_BASIC_AND_OOP,
	ODP_CRYPTO_OP_TYPE_LEGACY, /* Deprecated. */
} odp_crypto_op_type_t;

typedef enum odp_crypto_ses_create_err_t {
	ODP_CRYPTO_SES_ERR_NONE,
	ODP_CRYPTO_SES_ERR_ENOMEM,
	ODP_CRYPTO_SES_ERR_CIPHER,
	ODP_CRYPTO_SES_ERR_AUTH,
	ODP_CRYPTO_SES_ERR_ALG_COMBO,
	ODP_CRYPTO_SES_ERR_ALG_ORDER,
	ODP_CRYPTO_SES_ERR_PARAMS,
} odp_crypto_ses_create_err_t;

typedef enum odp_crypto_alg_err_t {
	ODP_CRYPTO_ALG_ERR_NONE,
	ODP_CRYPTO_ALG_ERR_DATA_SIZE,
	ODP_CRYPTO_ALG_ERR_ICV_CHECK,
	ODP_CRYPTO_ALG_ERR_OTHER,
} odp_crypto_alg_err_t;

typedef struct odp_crypto_key_t {
	uint8_t *data;
	uint32_t length;
} odp_crypto_key_t;

typedef struct odp_crypto_session_param_t {
	odp_crypto_op_t op;
	odp_crypto_op_type_t op_type;
	odp_bool_t cipher_range_in_bits, auth_range_in_bits, auth_cipher_text;
	odp_bool_t hash_result_in_auth_range, null_crypto_enable;
	odp_crypto_op_mode_t op_mode;
	odp_cipher_alg_t cipher_alg;
	odp_crypto_key_t cipher_key;
	uint32_t cipher_iv_len;
	odp_auth_alg_t auth_alg;
	odp_crypto_key_t auth_key;
	uint32_t auth_iv_len, auth_digest_len, auth_aad_len;
	odp_queue_t compl_queue;
	odp_pool_t output_pool;
} odp_crypto_session_param_t;

typedef struct odp_crypto_packet_op_param_t {
	odp_crypto_session_t session;
	const uint8_t *cipher_iv_ptr, *auth_iv_ptr;
	uint32_t hash_result_offset;
	const uint8_t *aad_ptr;
	odp_packet_data_range_t cipher_range, auth_range;
	int32_t dst_offset_shift;
	uint8_t null_crypto : 1;
} odp_crypto_packet_op_param_t;

typedef struct odp_crypto_op_status_t {
	odp_crypto_alg_err_t alg_err;
} odp_crypto_op_status_t;

typedef struct odp_crypto_packet_result_t {
	odp_packet_t pkt_in;
	odp_crypto_op_status_t cipher_status, auth_status;
} odp_crypto_packet_result_t;

typedef struct odp_crypto_capability_t {
	uint32_t max_sessions;
	odp_support_t sync_mode, async_mode;
	odp_crypto_cipher_algos_t ciphers, hw_ciphers;
	odp_crypto_auth_algos_t auths, hw_auths;
	odp_bool_t queue_type_sched, queue_type_plain;
} odp_crypto_capability_t;

typedef struct odp_crypto_cipher_capability_t {
	uint32_t key_len, iv_len;
	odp_bool_t bit_mode;
} odp_crypto_cipher_capability_t;

typedef struct odp_crypto_auth_capability_t {
	uint32_t digest_len, key_len, iv_len;
	struct {
		uint32_t min, max, inc;
	} aad_len;
	odp_bool_t bit_mode;
} odp_crypto_auth_capability_t;
