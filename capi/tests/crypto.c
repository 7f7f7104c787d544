/* Crypto from C: bursts, references, refusals and forks. The algorithms have their tests in Rust. */
#define _GNU_SOURCE
#include <errno.h>
#include <sys/wait.h>
#include <unistd.h>

#include <odp_api.h>

#include "check.h"

#define TEXT 16
#define TAG 16
#define PACKETS 128
#define BURST 40

/* The GCM specification's second test case: key, IV and text are all zeros. */
static uint8_t zeros[TEXT + TAG];
static const uint8_t sealed[TEXT + TAG] = {
	0x03, 0x88, 0xda, 0xce, 0x60, 0xb6, 0xa3, 0x92, 0xf3, 0x28, 0xc2, 0xb9, 0x71, 0xb2, 0xfe, 0x78,
	0xab, 0x6e, 0x47, 0xd4, 0x2c, 0xec, 0x13, 0xbd, 0xf5, 0x3a, 0x67, 0xb2, 0x12, 0x57, 0xbd, 0xdf,
};

static odp_pool_t pool;

/* The refusals below are meant, so their messages are not shown. */
int odp_override_log(odp_log_level_t level ODP_UNUSED, const char *format ODP_UNUSED, ...)
{
	return 0;
}

/* It is asynchronous if it has a queue. */
static odp_crypto_session_param_t gcm(odp_crypto_op_t op, odp_crypto_op_type_t type, odp_queue_t queue)
{
	odp_crypto_session_param_t param;

	odp_crypto_session_param_init(&param);
	param.op = op;
	param.op_type = type;
	param.op_mode = queue == ODP_QUEUE_INVALID ? ODP_CRYPTO_SYNC : ODP_CRYPTO_ASYNC;
	param.compl_queue = queue;
	param.cipher_alg = ODP_CIPHER_ALG_AES_GCM;
	param.cipher_key = (odp_crypto_key_t){ zeros, 16 };
	param.cipher_iv_len = 12;
	param.auth_alg = ODP_AUTH_ALG_AES_GCM;
	param.auth_digest_len = TAG;
	return param;
}

/* The parameters of an operation with a new session. */
static odp_crypto_packet_op_param_t operation(odp_crypto_session_param_t param)
{
	odp_crypto_packet_op_param_t op = {
		.cipher_iv_ptr = zeros, .cipher_range = { 0, TEXT }, .hash_result_offset = TEXT,
	};
	odp_crypto_ses_create_err_t status;

	CHECK(odp_crypto_session_create(&param, &op.session, &status) == 0 && status == ODP_CRYPTO_SES_ERR_NONE);
	return op;
}

static odp_packet_t packet_of(const uint8_t *bytes)
{
	odp_packet_t packet = odp_packet_alloc(pool, TEXT + TAG);

	CHECK(packet != ODP_PACKET_INVALID && odp_packet_copy_from_mem(packet, 0, TEXT + TAG, bytes) == 0);
	CHECK(odp_packet_subtype(packet) == ODP_EVENT_PACKET_BASIC && odp_crypto_result(NULL, packet) < -1);
	return packet;
}

static bool has(odp_packet_t packet, const uint8_t *bytes, uint32_t len)
{
	return memcmp(odp_packet_data(packet), bytes, len) == 0;
}

static odp_queue_t queue_of(uint32_t size)
{
	odp_queue_param_t param;

	odp_queue_param_init(&param);
	param.size = size;
	return odp_queue_create(NULL, &param);
}

static void a_burst_mixes_sessions_and_each_packet_has_its_own_result(void)
{
	odp_crypto_packet_op_param_t both[] = {
		operation(gcm(ODP_CRYPTO_OP_ENCODE, ODP_CRYPTO_OP_TYPE_BASIC, ODP_QUEUE_INVALID)),
		operation(gcm(ODP_CRYPTO_OP_DECODE, ODP_CRYPTO_OP_TYPE_BASIC, ODP_QUEUE_INVALID)),
	}, ops[BURST];
	odp_packet_t packets[BURST];
	odp_crypto_packet_result_t result;

	for (int i = 0; i < BURST; i++) {
		ops[i] = both[i % 2];
		packets[i] = packet_of(i % 2 && i != 7 ? sealed : zeros);
	}
	ops[34].cipher_range.length = UINT32_MAX;
	ops[36].cipher_iv_ptr = NULL;
	CHECK(odp_crypto_op(packets, packets, ops, BURST) == BURST);
	for (int i = 0; i < BURST; i++) {
		bool is_good = i != 7 && i != 34 && i != 36;

		CHECK(odp_packet_subtype(packets[i]) == ODP_EVENT_PACKET_CRYPTO);
		CHECK(odp_crypto_result(&result, packets[i]) == (is_good ? 0 : -1));
		CHECK(!is_good || (i % 2 ? has(packets[i], zeros, TEXT) : has(packets[i], sealed, TEXT + TAG)));
		CHECK(i != 7 || result.auth_status.alg_err == ODP_CRYPTO_ALG_ERR_ICV_CHECK);
		CHECK(i != 34 || result.cipher_status.alg_err == ODP_CRYPTO_ALG_ERR_DATA_SIZE);
		CHECK(i != 36 || result.cipher_status.alg_err == ODP_CRYPTO_ALG_ERR_OTHER);
	}

	/* A result follows its packet's metadata, and a new transmit request leaves it alone. */
	odp_packet_t copy = odp_packet_copy(packets[7], pool);

	odp_packet_aging_tmo_set(copy, 1000);
	CHECK(odp_crypto_result(&result, copy) == -1 && result.auth_status.alg_err == ODP_CRYPTO_ALG_ERR_ICV_CHECK);
	CHECK(odp_packet_reset(copy, 1) == 0 && odp_packet_subtype(copy) == ODP_EVENT_PACKET_BASIC);
	odp_packet_free(copy);

	/* A call stops before a faulty operation, and fails if that is its first. */
	ops[2].session = ODP_CRYPTO_SESSION_INVALID;
	CHECK(odp_crypto_op(packets, packets, ops, BURST) == 2);
	CHECK(odp_crypto_op(packets + 2, packets + 2, ops + 2, 1) < 0 && odp_errno() == EINVAL);
	CHECK(odp_crypto_op_enq(packets, NULL, ops, 1) < 0 && odp_crypto_op(NULL, NULL, NULL, 0) == 0);
	odp_packet_free_multi(packets, BURST);
	CHECK(odp_crypto_session_destroy(both[0].session) == 0 && odp_crypto_session_destroy(both[1].session) == 0);
}

static void a_static_reference_keeps_its_bytes_and_stays_the_callers_if_it_is_refused(void)
{
	odp_queue_t queue = queue_of(1);
	odp_crypto_packet_op_param_t now = operation(gcm(ODP_CRYPTO_OP_ENCODE, ODP_CRYPTO_OP_TYPE_BASIC, ODP_QUEUE_INVALID));
	odp_crypto_packet_op_param_t later = operation(gcm(ODP_CRYPTO_OP_ENCODE, ODP_CRYPTO_OP_TYPE_BASIC, queue));
	odp_packet_t base = packet_of(zeros), references[3], outputs[2];

	for (int i = 0; i < 3; i++)
		references[i] = odp_packet_ref_static(base);
	CHECK(odp_crypto_op(&references[0], &outputs[0], &now, 1) == 1);
	CHECK(odp_crypto_op_enq(&references[1], NULL, &later, 1) == 1);
	CHECK(odp_crypto_op_enq(&references[2], NULL, &later, 1) == 0);
	outputs[1] = odp_crypto_packet_from_event(odp_queue_deq(queue));
	CHECK(has(outputs[0], sealed, TEXT + TAG) && has(outputs[1], sealed, TEXT + TAG));
	CHECK(has(base, zeros, TEXT + TAG) && odp_packet_subtype(base) == ODP_EVENT_PACKET_BASIC);
	CHECK(odp_packet_has_ref(base));
	odp_packet_free(references[2]);
	CHECK(!odp_packet_has_ref(base));
	odp_packet_free(base);
	odp_packet_free_multi(outputs, 2);
	CHECK(odp_crypto_session_destroy(now.session) == 0 && odp_crypto_session_destroy(later.session) == 0);
	CHECK(odp_queue_destroy(queue) == 0);
}

static void a_full_queue_takes_a_part_of_a_burst_and_each_result_names_its_input(void)
{
	odp_queue_t queue = queue_of(BURST - 4);
	odp_crypto_packet_op_param_t ops[BURST];
	odp_packet_t inputs[BURST], outputs[BURST];
	odp_crypto_packet_result_t result;

	ops[0] = operation(gcm(ODP_CRYPTO_OP_DECODE, ODP_CRYPTO_OP_TYPE_OOP, queue));
	for (int i = 0; i < BURST; i++) {
		ops[i] = ops[0];
		inputs[i] = packet_of(i == 5 ? zeros : sealed);
		outputs[i] = packet_of(sealed);
	}
	CHECK(odp_crypto_op_enq(inputs, NULL, ops, 1) < 0 && odp_crypto_op_enq(inputs, inputs, ops, 1) < 0);
	CHECK(odp_crypto_op_enq(inputs, outputs, ops, BURST) == BURST - 4);
	for (int i = 0; i < BURST - 4; i++) {
		odp_event_t event = odp_queue_deq(queue);
		odp_event_subtype_t subtype;
		odp_event_type_t type;

		CHECK(odp_crypto_packet_from_event(event) == outputs[i]);
		odp_event_types_multi(&event, &type, &subtype, 1);
		CHECK(type == ODP_EVENT_PACKET && subtype == ODP_EVENT_PACKET_CRYPTO);
		CHECK(odp_crypto_result(&result, outputs[i]) == (i == 5 ? -1 : 0) && result.pkt_in == inputs[i]);
		CHECK(i == 5 || (has(outputs[i], zeros, TEXT) && has(inputs[i], sealed, TEXT + TAG)));
	}
	CHECK(has(outputs[BURST - 4], sealed, TEXT + TAG));
	odp_packet_free_multi(inputs, BURST);
	odp_packet_free_multi(outputs, BURST);
	CHECK(odp_crypto_session_destroy(ops[0].session) == 0 && odp_queue_destroy(queue) == 0);
}

static void a_received_packet_keeps_the_flags_that_it_came_with(void)
{
	static const uint8_t broadcast[TEXT + TAG] = { 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, [12] = 0x88, 0xb5 };
	odp_crypto_packet_op_param_t ops[2];
	odp_packet_t packets[3];
	odp_pktio_t port = odp_pktio_open("loop", pool, NULL);
	odp_pktin_queue_t input;
	odp_pktout_queue_t output;

	CHECK(odp_pktin_queue_config(port, NULL) == 0 && odp_pktout_queue_config(port, NULL) == 0);
	CHECK(odp_pktio_start(port) == 0);
	CHECK(odp_pktin_queue(port, &input, 1) == 1 && odp_pktout_queue(port, &output, 1) == 1);
	for (int i = 0; i < 3; i++)
		packets[i] = packet_of(broadcast);
	CHECK(odp_pktout_send(output, packets, 3) == 3 && odp_pktin_recv(input, packets, 3) == 3);
	ops[0] = ops[1] = operation(gcm(ODP_CRYPTO_OP_ENCODE, ODP_CRYPTO_OP_TYPE_BASIC, ODP_QUEUE_INVALID));
	CHECK(odp_crypto_op(packets, packets, ops, 2) == 2 && odp_crypto_op(packets + 2, packets + 2, ops, 1) == 1);
	for (int i = 0; i < 3; i++)
		CHECK(!has(packets[i], broadcast, 6) && odp_packet_has_eth_bcast(packets[i]));
	odp_packet_free_multi(packets, 3);
	CHECK(odp_crypto_session_destroy(ops[0].session) == 0);
	CHECK(odp_pktio_stop(port) == 0 && odp_pktio_close(port) == 0);
}

static odp_crypto_ses_create_err_t refusal(const odp_crypto_session_param_t *param)
{
	odp_crypto_session_t session = 1;
	odp_crypto_ses_create_err_t status;

	CHECK(odp_crypto_session_create(param, &session, &status) < 0 && session == ODP_CRYPTO_SESSION_INVALID);
	return status;
}

static void a_legacy_operation_copies_its_input_to_the_output(void)
{
	odp_crypto_session_param_t param = gcm(ODP_CRYPTO_OP_ENCODE, ODP_CRYPTO_OP_TYPE_LEGACY, ODP_QUEUE_INVALID);

	param.output_pool = pool;
	odp_crypto_packet_op_param_t op = operation(param), ops[] = { op, op, op };
	odp_packet_t in[] = { packet_of(zeros), packet_of(zeros), packet_of(zeros) };
	odp_packet_t longer = packet_of(sealed), out[] = { in[0], longer, ODP_PACKET_INVALID };
	uint8_t *extra = odp_packet_push_tail(longer, 1);

	*extra = 7;
	for (int i = 0; i < 3; i++)
		odp_packet_user_ptr_set(in[i], &in[i]);
	CHECK(odp_crypto_op(in, out, ops, 3) == 3 && out[0] == in[0] && out[1] == longer);
	for (int i = 0; i < 3; i++) {
		CHECK(odp_crypto_result(NULL, out[i]) == 0 && has(out[i], sealed, TEXT + TAG));
		CHECK(odp_packet_user_ptr(out[i]) == &in[i]);
	}
	CHECK(odp_packet_len(longer) == TEXT + TAG + 1 && *extra == 7);
	odp_packet_free_multi(out, 3);
	CHECK(odp_crypto_session_destroy(op.session) == 0);
}

static void a_refused_legacy_operation_leaves_both_packets_to_the_caller(void)
{
	odp_queue_t queue = queue_of(4);
	odp_crypto_packet_op_param_t op = operation(gcm(ODP_CRYPTO_OP_ENCODE, ODP_CRYPTO_OP_TYPE_LEGACY, queue));
	odp_packet_t in = packet_of(zeros), out = odp_packet_alloc(pool, TEXT), none = ODP_PACKET_INVALID;
	odp_event_t done;
	int accepted = 0;

	CHECK(odp_crypto_op_enq(&in, &out, &op, 1) < 0 && odp_crypto_op_enq(&in, &none, &op, 1) < 0);
	CHECK(odp_packet_push_tail(out, TAG) != NULL);
	while (odp_crypto_op_enq(&in, &out, &op, 1) == 1) {
		accepted++;
		in = packet_of(zeros);
		out = packet_of(zeros);
	}
	CHECK(accepted > 0 && has(in, zeros, TEXT + TAG));
	odp_packet_free(in);
	odp_packet_free(out);
	for (; accepted > 0; accepted--) {
		while ((done = odp_queue_deq(queue)) == ODP_EVENT_INVALID) {}
		CHECK(has(odp_crypto_packet_from_event(done), sealed, TEXT + TAG));
		odp_event_free(done);
	}
	CHECK(odp_crypto_session_destroy(op.session) == 0 && odp_queue_destroy(queue) == 0);
}

static void a_bad_session_is_refused_by_cause(void)
{
	odp_crypto_session_param_t param;

#define REFUSED(change, status) \
	(param = gcm(ODP_CRYPTO_OP_ENCODE, ODP_CRYPTO_OP_TYPE_BASIC, ODP_QUEUE_INVALID), change, \
	 CHECK(refusal(&param) == ODP_CRYPTO_SES_ERR_##status))
	REFUSED(param.cipher_alg = 99, CIPHER);
	REFUSED(param.cipher_key.length = 15, CIPHER);
	REFUSED(param.cipher_key.length = UINT32_MAX, CIPHER);
	REFUSED(param.cipher_key.data = NULL, CIPHER);
	REFUSED(param.cipher_range_in_bits = true, CIPHER);
	REFUSED(param.auth_alg = 99, AUTH);
	REFUSED(param.auth_digest_len = 17, AUTH);
	REFUSED(param.auth_alg = ODP_AUTH_ALG_NULL, ALG_COMBO);
	REFUSED(param.op = 2, PARAMS);
	REFUSED(param.op_type = ODP_CRYPTO_OP_TYPE_LEGACY + 1, PARAMS);
	REFUSED(param.op_mode = ODP_CRYPTO_ASYNC, PARAMS);
	REFUSED(param.null_crypto_enable = true, PARAMS);
	CHECK(refusal(NULL) == ODP_CRYPTO_SES_ERR_PARAMS);
	CHECK(odp_crypto_session_destroy(ODP_CRYPTO_SESSION_INVALID) < 0);
	CHECK(odp_crypto_cipher_capability(99, NULL, 0) < 0 && odp_crypto_auth_capability(99, NULL, 0) < 0);
}

static void a_session_that_a_forked_worker_made_serves_its_parent(odp_instance_t instance)
{
	odp_shm_t block = odp_shm_reserve(NULL, sizeof(odp_crypto_packet_op_param_t), 0, 0);
	odp_crypto_packet_op_param_t *op = odp_shm_addr(block);
	pid_t child = fork();
	int status;

	if (child == 0) {
		CHECK(odp_init_local(instance, ODP_THREAD_WORKER) == 0);
		*op = operation(gcm(ODP_CRYPTO_OP_ENCODE, ODP_CRYPTO_OP_TYPE_BASIC, ODP_QUEUE_INVALID));
		_exit(odp_term_local() < 0);
	}
	CHECK(waitpid(child, &status, 0) == child && status == 0);
	odp_packet_t packet = packet_of(zeros);

	CHECK(odp_crypto_op(&packet, &packet, op, 1) == 1 && has(packet, sealed, TEXT + TAG));
	odp_packet_free(packet);
	CHECK(odp_crypto_session_destroy(op->session) == 0 && odp_shm_free(block) == 0);
}

int main(int argc, char **argv ODP_UNUSED)
{
	odp_init_t init;
	odp_instance_t instance;
	odp_pool_param_t param;

	odp_init_param_init(&init);
	init.mem_model = argc > 1 ? ODP_MEM_MODEL_PROCESS : ODP_MEM_MODEL_THREAD;
	CHECK(odp_init_global(&instance, &init, NULL) == 0 && odp_init_local(instance, ODP_THREAD_CONTROL) == 0);
	odp_pool_param_init(&param);
	param.type = ODP_POOL_PACKET;
	param.pkt.num = PACKETS;
	param.pkt.cache_size = 0;
	pool = odp_pool_create(NULL, &param);

	/* First, so that the parent has not used crypto yet. */
	if (argc > 1)
		a_session_that_a_forked_worker_made_serves_its_parent(instance);
	a_burst_mixes_sessions_and_each_packet_has_its_own_result();
	a_static_reference_keeps_its_bytes_and_stays_the_callers_if_it_is_refused();
	a_full_queue_takes_a_part_of_a_burst_and_each_result_names_its_input();
	a_received_packet_keeps_the_flags_that_it_came_with();
	a_legacy_operation_copies_its_input_to_the_output();
	a_refused_legacy_operation_leaves_both_packets_to_the_caller();
	a_bad_session_is_refused_by_cause();

	odp_packet_t all[PACKETS];

	CHECK(odp_packet_alloc_multi(pool, 1, all, PACKETS) == PACKETS);
	odp_packet_free_multi(all, PACKETS);
	CHECK(odp_pool_destroy(pool) == 0 && odp_term_local() == 0 && odp_term_global(instance) == 0);
	puts("passed");
	return 0;
}
