/*
 * The limit for crypto: AES-128-GCM in place, by one CPU call a burst, with all its arguments made beforehand.
 *
 * Usage: bare_crypto EAL-OPTIONS --vdev crypto_aesni_gcm -- LENGTH BURST ROUNDS
 */
#include "cryptodev.h"

int main(int argc, char **argv)
{
	char **args = start(argc, argv, 3);
	unsigned len = atoi(args[0]), burst = atoi(args[1]);
	uint64_t rounds = atoll(args[2]);
	struct rte_crypto_sym_xform transform = gcm_transform(RTE_CRYPTO_AEAD_OP_ENCRYPT);
	void *session = create_session(start_device(), &transform);
	struct rte_mbuf *packets[BURST];
	struct rte_crypto_vec data[BURST];
	struct rte_crypto_sgl lists[BURST];
	struct rte_crypto_va_iova_ptr ivs[BURST], aads[BURST], tags[BURST];
	uint8_t iv[16] = { 0 }, aad[AAD_LEN] = { 0 };
	int32_t statuses[BURST];
	struct rte_crypto_sym_vec jobs = {
		.num = burst, .src_sgl = lists, .iv = ivs, .aad = aads, .digest = tags, .status = statuses,
	};

	CHECK(burst <= BURST ? 0 : -1);
	CHECK(rte_pktmbuf_alloc_bulk(packet_pool(), packets, burst));
	for (unsigned i = 0; i < burst; i++) {
		char *bytes = rte_pktmbuf_append(packets[i], len + TAG_LEN);

		CHECK(bytes ? 0 : -1);
		data[i] = (struct rte_crypto_vec){ .base = bytes, .len = len };
		lists[i] = (struct rte_crypto_sgl){ .vec = &data[i], .num = 1 };
		ivs[i].va = iv;
		aads[i].va = aad;
		tags[i].va = bytes + len;
	}

	union rte_crypto_sym_ofs whole = { 0 };
	double began = now();

	for (uint64_t round = 0; round < rounds; round++)
		CHECK(rte_cryptodev_sym_cpu_crypto_process(DEVICE, session, whole, &jobs) == burst ? 0 : -1);
	return report(rounds * burst, began);
}
