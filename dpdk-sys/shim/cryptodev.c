#include "cryptodev.h"

#include <stdio.h>
#include <string.h>

#include <rte_errno.h>
#include <rte_mbuf.h>

_Static_assert(sizeof(struct rte_crypto_op) + sizeof(struct rte_crypto_sym_op) <=
		       SHIM_CRYPTO_OP_CIPHER_IV,
	       "the IVs follow the operation");
_Static_assert(SHIM_CRYPTO_OP_MBUF + sizeof(struct rte_mbuf) <= SHIM_CRYPTO_OP_BYTES,
	       "the bytes follow the mbuf");

bool shim_cryptodev_info(uint8_t device, struct shim_cryptodev_info *out)
{
	struct rte_cryptodev_info info;

	if (!rte_cryptodev_is_valid_dev(device))
		return false;
	rte_cryptodev_info_get(device, &info);
	*out = (struct shim_cryptodev_info){
		.driver = rte_cryptodev_driver_name_get(info.driver_id),
		.max_queue_pairs = info.max_nb_queue_pairs,
		.headroom = info.min_mbuf_headroom_req,
		.tailroom = info.min_mbuf_tailroom_req,
		.symmetric = info.feature_flags & RTE_CRYPTODEV_FF_SYMMETRIC_CRYPTO,
		.chains = info.feature_flags & RTE_CRYPTODEV_FF_SYM_OPERATION_CHAINING,
		.accelerated = info.feature_flags & RTE_CRYPTODEV_FF_HW_ACCELERATED,
		.cpu_calls = info.feature_flags & RTE_CRYPTODEV_FF_SYM_CPU_CRYPTO,
	};
	return true;
}

bool shim_cryptodev_capability(uint8_t device, unsigned index, struct shim_crypto_capability *out)
{
	struct rte_cryptodev_info info;

	rte_cryptodev_info_get(device, &info);
	if (info.capabilities == NULL)
		return false;
	for (unsigned i = 0; i <= index; i++)
		if (info.capabilities[i].op == RTE_CRYPTO_OP_TYPE_UNDEFINED)
			return false;
	*out = (struct shim_crypto_capability){0};
	if (info.capabilities[index].op != RTE_CRYPTO_OP_TYPE_SYMMETRIC)
		return true;

	const struct rte_cryptodev_symmetric_capability *sym = &info.capabilities[index].sym;

	out->type = sym->xform_type;
	if (sym->xform_type == RTE_CRYPTO_SYM_XFORM_CIPHER) {
		out->algorithm = sym->cipher.algo;
		out->key = sym->cipher.key_size;
		out->iv = sym->cipher.iv_size;
	} else if (sym->xform_type == RTE_CRYPTO_SYM_XFORM_AUTH) {
		out->algorithm = sym->auth.algo;
		out->key = sym->auth.key_size;
		out->iv = sym->auth.iv_size;
		out->digest = sym->auth.digest_size;
	} else {
		out->algorithm = sym->aead.algo;
		out->key = sym->aead.key_size;
		out->iv = sym->aead.iv_size;
		out->digest = sym->aead.digest_size;
		out->aad = sym->aead.aad_size;
	}
	return true;
}

int shim_cryptodev_start(uint8_t device, uint16_t queue_pairs, uint32_t descriptors)
{
	struct rte_cryptodev_config config = {
		.socket_id = SOCKET_ID_ANY,
		.nb_queue_pairs = queue_pairs,
		.ff_disable = RTE_CRYPTODEV_FF_ASYMMETRIC_CRYPTO | RTE_CRYPTODEV_FF_SECURITY,
	};
	struct rte_cryptodev_qp_conf pair = {.nb_descriptors = descriptors};
	int status = rte_cryptodev_configure(device, &config);

	for (uint16_t i = 0; i < queue_pairs && status >= 0; i++)
		status = rte_cryptodev_queue_pair_setup(device, i, &pair, SOCKET_ID_ANY);
	return status < 0 ? status : rte_cryptodev_start(device);
}

/* A pool like `model`, whose layout only DPDK knows, with no gaps between its sessions. */
static struct rte_mempool *packed_pool(struct rte_mempool *model, const char *name, uint32_t count)
{
	unsigned flags = RTE_MEMPOOL_F_NO_IOVA_CONTIG | RTE_MEMPOOL_F_NO_SPREAD;
	struct rte_mempool *pool = rte_mempool_create_empty(
		name, count, model->elt_size, 0, model->private_data_size, SOCKET_ID_ANY, flags);

	if (pool == NULL)
		return NULL;
	memcpy(rte_mempool_get_priv(pool), rte_mempool_get_priv(model), model->private_data_size);
	if (rte_mempool_set_ops_byname(pool, "ring_mp_mc", NULL) < 0 ||
	    rte_mempool_populate_default(pool) < 0) {
		rte_mempool_free(pool);
		return NULL;
	}
	return pool;
}

struct rte_mempool *shim_crypto_session_pool(uint8_t device, const char *name, uint32_t count,
					     bool packed)
{
	uint32_t size = rte_cryptodev_sym_get_private_session_size(device);
	char model_name[RTE_MEMPOOL_NAMESIZE];

	if (!packed)
		return rte_cryptodev_sym_session_pool_create(name, count, size, 0, 0, SOCKET_ID_ANY);
	snprintf(model_name, sizeof(model_name), "%sm", name);

	struct rte_mempool *model =
		rte_cryptodev_sym_session_pool_create(model_name, 1, size, 0, 0, SOCKET_ID_ANY);
	struct rte_mempool *pool = model == NULL ? NULL : packed_pool(model, name, count);

	rte_mempool_free(model);
	return pool;
}

static struct rte_crypto_sym_xform xform_of(const struct shim_crypto_transform *from, bool encodes)
{
	struct rte_crypto_sym_xform xform = {.type = from->type};

	if (from->type == RTE_CRYPTO_SYM_XFORM_CIPHER)
		xform.cipher = (struct rte_crypto_cipher_xform){
			.op = encodes ? RTE_CRYPTO_CIPHER_OP_ENCRYPT : RTE_CRYPTO_CIPHER_OP_DECRYPT,
			.algo = from->algorithm,
			.key = {from->key, from->key_len},
			.iv = {SHIM_CRYPTO_OP_CIPHER_IV, from->iv_len},
		};
	else if (from->type == RTE_CRYPTO_SYM_XFORM_AUTH)
		xform.auth = (struct rte_crypto_auth_xform){
			.op = encodes ? RTE_CRYPTO_AUTH_OP_GENERATE : RTE_CRYPTO_AUTH_OP_VERIFY,
			.algo = from->algorithm,
			.key = {from->key, from->key_len},
			.iv = {SHIM_CRYPTO_OP_AUTH_IV, from->iv_len},
			.digest_length = from->digest_len,
		};
	else
		xform.aead = (struct rte_crypto_aead_xform){
			.op = encodes ? RTE_CRYPTO_AEAD_OP_ENCRYPT : RTE_CRYPTO_AEAD_OP_DECRYPT,
			.algo = from->algorithm,
			.key = {from->key, from->key_len},
			.iv = {SHIM_CRYPTO_OP_CIPHER_IV, from->iv_len},
			.digest_length = from->digest_len,
			.aad_length = from->aad_len,
		};
	return xform;
}

void *shim_crypto_session_create(uint8_t device, struct rte_mempool *pool, bool encodes,
				 const struct shim_crypto_transform *transforms, unsigned count)
{
	struct rte_crypto_sym_xform xforms[2] = {xform_of(&transforms[0], encodes)};

	if (count == 2) {
		xforms[1] = xform_of(&transforms[1], encodes);
		xforms[0].next = &xforms[1];
	}
	return rte_cryptodev_sym_session_create(device, xforms, pool);
}

void shim_crypto_op_prepare(void *block, rte_iova_t iova, const struct shim_crypto_request *request)
{
	uint8_t *bytes = block;
	struct rte_crypto_op *op = block;
	struct rte_crypto_sym_op *sym = op->sym;
	struct rte_mbuf *mbuf = (struct rte_mbuf *)(bytes + SHIM_CRYPTO_OP_MBUF);

	/* The mbuf's other fields keep the zeros that the block began with. */
	mbuf->buf_addr = bytes + request->buffer;
	rte_mbuf_iova_set(mbuf, iova + request->buffer);
	mbuf->buf_len = request->buffer_len;
	mbuf->data_off = request->headroom;
	mbuf->data_len = request->data_len;
	mbuf->pkt_len = request->data_len;
	mbuf->nb_segs = 1;
	mbuf->pool = request->pool;
	rte_mbuf_refcnt_set(mbuf, 1);

	memset(block, 0, SHIM_CRYPTO_OP_CIPHER_IV);
	bytes[SHIM_CRYPTO_OP_RETURNED] = false;
	op->type = RTE_CRYPTO_OP_TYPE_SYMMETRIC;
	op->status = RTE_CRYPTO_OP_STATUS_NOT_PROCESSED;
	op->sess_type = RTE_CRYPTO_OP_WITH_SESSION;
	op->phys_addr = iova;
	sym->session = request->session;
	sym->m_src = mbuf;
	if (request->aead) {
		sym->aead.data.offset = request->cipher_offset;
		sym->aead.data.length = request->cipher_len;
		sym->aead.digest.data = bytes + request->digest;
		sym->aead.digest.phys_addr = iova + request->digest;
		sym->aead.aad.data = bytes + request->aad;
		sym->aead.aad.phys_addr = iova + request->aad;
	} else {
		sym->cipher.data.offset = request->cipher_offset;
		sym->cipher.data.length = request->cipher_len;
		sym->auth.data.offset = request->auth_offset;
		sym->auth.data.length = request->auth_len;
		sym->auth.digest.data = bytes + request->digest;
		sym->auth.digest.phys_addr = iova + request->digest;
	}
}

uint8_t shim_crypto_op_status(const void *block)
{
	return ((const struct rte_crypto_op *)block)->status;
}

uint16_t shim_cryptodev_enqueue(uint8_t device, uint16_t pair, void **blocks, uint16_t count)
{
	return rte_cryptodev_enqueue_burst(device, pair, (struct rte_crypto_op **)blocks, count);
}

uint16_t shim_cryptodev_collect(uint8_t device, uint16_t pair)
{
	struct rte_crypto_op *ops[32];
	uint16_t count = rte_cryptodev_dequeue_burst(device, pair, ops, RTE_DIM(ops));

	for (uint16_t i = 0; i < count; i++)
		((uint8_t *)ops[i])[SHIM_CRYPTO_OP_RETURNED] = true;
	return count;
}
