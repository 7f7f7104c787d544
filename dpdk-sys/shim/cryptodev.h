/* rte_cryptodev behind calls that are the same in every release. */
#pragma once

/* For rte_cryptodev_sym_session_pool_create, in DPDK 22.11. */
#define ALLOW_EXPERIMENTAL_API

#include <stdbool.h>
#include <stdint.h>

#include <rte_cryptodev.h>
#include <rte_version.h>

/* Algorithms that older releases lack. No algorithm has the number 0. */
enum {
#if RTE_VERSION >= RTE_VERSION_NUM(23, 11, 0, 0)
	SHIM_CRYPTO_AUTH_SM3_HMAC = RTE_CRYPTO_AUTH_SM3_HMAC,
#else
	SHIM_CRYPTO_AUTH_SM3_HMAC = 0,
#endif
#if RTE_VERSION >= RTE_VERSION_NUM(25, 11, 0, 0)
	SHIM_CRYPTO_AEAD_SM4_GCM = RTE_CRYPTO_AEAD_SM4_GCM,
#else
	SHIM_CRYPTO_AEAD_SM4_GCM = 0,
#endif
};

struct shim_cryptodev_info {
	const char *driver;
	uint32_t max_queue_pairs;
	uint16_t headroom, tailroom;
	bool symmetric, chains, accelerated, cpu_calls;
};

/* `type` is a transform's, or 0 for an asymmetric algorithm. */
struct shim_crypto_capability {
	uint32_t type, algorithm;
	struct rte_crypto_param_range key, iv, digest, aad;
};

struct shim_crypto_transform {
	uint32_t type, algorithm;
	const uint8_t *key;
	uint16_t key_len, iv_len, digest_len, aad_len;
};

/* What an operation is to do. The places count from the start of the operation's block. */
struct shim_crypto_request {
	void *session;
	/* The pool that the mbuf names, for drivers that look at it. */
	struct rte_mempool *pool;
	uint32_t aad, buffer, digest;
	uint16_t buffer_len, headroom, data_len;
	bool aead;
	/* From the start of the data, in the algorithm's unit. */
	uint32_t cipher_offset, cipher_len, auth_offset, auth_len;
};

/* The places in an operation's block. DPDK's operation comes first, and the caller's bytes last. */
enum {
	SHIM_CRYPTO_OP_CIPHER_IV = 128,
	SHIM_CRYPTO_OP_AUTH_IV = 160,
	SHIM_CRYPTO_OP_RETURNED = 192,
	SHIM_CRYPTO_OP_MBUF = 256,
	SHIM_CRYPTO_OP_BYTES = 512,
};

/* Whether the id is a device's. */
bool shim_cryptodev_info(uint8_t device, struct shim_cryptodev_info *info);
/* Whether the device has that many capabilities. */
bool shim_cryptodev_capability(uint8_t device, unsigned index, struct shim_crypto_capability *out);
int shim_cryptodev_start(uint8_t device, uint16_t queue_pairs, uint32_t descriptors);

/* With `packed`, sessions may cross pages, so no hardware can read them. */
struct rte_mempool *shim_crypto_session_pool(uint8_t device, const char *name, uint32_t count,
					     bool packed);
/* One or two transforms, in the order in which they are done. */
void *shim_crypto_session_create(uint8_t device, struct rte_mempool *pool, bool encodes,
				 const struct shim_crypto_transform *transforms, unsigned count);

void shim_crypto_op_prepare(void *block, rte_iova_t iova, const struct shim_crypto_request *request);
uint8_t shim_crypto_op_status(const void *block);
uint16_t shim_cryptodev_enqueue(uint8_t device, uint16_t pair, void **blocks, uint16_t count);
/* Marks the operations that the device has finished as returned, and counts them. */
uint16_t shim_cryptodev_collect(uint8_t device, uint16_t pair);
