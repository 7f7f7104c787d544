/* Questions about IPsec's algorithms. */
#include <odp/helper/ipsec.h>

uint32_t odph_ipsec_auth_icv_len_default(odp_auth_alg_t auth_alg)
{
	switch (auth_alg) {
	case ODP_AUTH_ALG_MD5_HMAC:
	case ODP_AUTH_ALG_SHA1_HMAC:
	case ODP_AUTH_ALG_AES_CMAC:
	case ODP_AUTH_ALG_AES_XCBC_MAC:
		return 12;
	case ODP_AUTH_ALG_SHA256_HMAC:
	case ODP_AUTH_ALG_AES_GCM:
	case ODP_AUTH_ALG_AES_GMAC:
	case ODP_AUTH_ALG_AES_CCM:
	case ODP_AUTH_ALG_CHACHA20_POLY1305:
		return 16;
	case ODP_AUTH_ALG_SHA384_HMAC:
		return 24;
	case ODP_AUTH_ALG_SHA512_HMAC:
		return 32;
	default:
		return 0;
	}
}

/* An algorithm's number is that of its bit in a capability. */
static bool is_among(uint64_t algorithms, unsigned algorithm)
{
	return algorithm < 64 && (algorithms >> algorithm & 1);
}

static bool has_cipher_key(odp_cipher_alg_t algorithm, uint32_t key_len)
{
	int count = odp_ipsec_cipher_capability(algorithm, NULL, 0);

	if (count <= 0)
		return false;
	odp_ipsec_cipher_capability_t choices[count];

	if (odp_ipsec_cipher_capability(algorithm, choices, count) != count)
		return false;
	for (int i = 0; i < count; i++)
		if (choices[i].key_len == key_len)
			return true;
	return false;
}

static bool has_auth_key(odp_auth_alg_t algorithm, uint32_t key_len)
{
	uint32_t icv_len = odph_ipsec_auth_icv_len_default(algorithm);
	int count = odp_ipsec_auth_capability(algorithm, NULL, 0);

	if (count <= 0)
		return false;
	odp_ipsec_auth_capability_t choices[count];

	if (odp_ipsec_auth_capability(algorithm, choices, count) != count)
		return false;
	for (int i = 0; i < count; i++)
		if (choices[i].key_len == key_len && choices[i].icv_len == icv_len)
			return true;
	return false;
}

int odph_ipsec_alg_check(const odp_ipsec_capability_t *capa, odp_cipher_alg_t cipher_alg,
			 uint32_t cipher_key_len, odp_auth_alg_t auth_alg, uint32_t auth_key_len)
{
	if (!is_among(capa->ciphers.all_bits, cipher_alg) || !is_among(capa->auths.all_bits, auth_alg))
		return -1;
	return has_cipher_key(cipher_alg, cipher_key_len) && has_auth_key(auth_alg, auth_key_len) ? 0 : -1;
}
