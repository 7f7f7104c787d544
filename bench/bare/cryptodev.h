/* What the bare loops on a crypto device share: AES-128-GCM through CPU calls. */
#pragma once

#include <rte_cryptodev.h>

#include "bare.h"

enum { DEVICE = 0, IV_LEN = 12, AAD_LEN = 8, TAG_LEN = 16 };

static inline struct rte_crypto_sym_xform gcm_transform(enum rte_crypto_aead_operation operation)
{
	static const uint8_t key[16] = "a key for timing";

	return (struct rte_crypto_sym_xform){
		.type = RTE_CRYPTO_SYM_XFORM_AEAD,
		.aead = {
			.op = operation,
			.algo = RTE_CRYPTO_AEAD_AES_GCM,
			.key = { .data = key, .length = sizeof(key) },
			.iv = { .length = IV_LEN },
			.digest_length = TAG_LEN,
			.aad_length = AAD_LEN,
		},
	};
}

/* Configures the device, and returns a pool for its sessions. */
static inline struct rte_mempool *start_device(void)
{
	struct rte_cryptodev_config config = { .socket_id = SOCKET_ID_ANY, .nb_queue_pairs = 1 };
	unsigned size = rte_cryptodev_sym_get_private_session_size(DEVICE);
	struct rte_mempool *sessions = rte_cryptodev_sym_session_pool_create("sessions", 4, size, 0, 0, SOCKET_ID_ANY);
	struct rte_cryptodev_qp_conf pair = { .nb_descriptors = 128, .mp_session = sessions };

	CHECK(sessions ? 0 : -1);
	CHECK(rte_cryptodev_configure(DEVICE, &config));
	CHECK(rte_cryptodev_queue_pair_setup(DEVICE, 0, &pair, SOCKET_ID_ANY));
	CHECK(rte_cryptodev_start(DEVICE));
	return sessions;
}

static inline void *create_session(struct rte_mempool *sessions, struct rte_crypto_sym_xform *transform)
{
	void *session = rte_cryptodev_sym_session_create(DEVICE, transform, sessions);

	CHECK(session ? 0 : -1);
	return session;
}
