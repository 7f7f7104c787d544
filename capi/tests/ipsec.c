/* Synchronous IPsec: bursts, results, options, an SA's state, and what is refused.
 * With an argument it uses the process memory model, and tests a forked worker too. */
#define _POSIX_C_SOURCE 200809L

#include <sys/wait.h>
#include <unistd.h>

#include "ipsec.h"

static void destroy(odp_ipsec_sa_t sa)
{
	CHECK(odp_ipsec_sa_disable(sa) == 0 && odp_ipsec_sa_destroy(sa) == 0);
}

static odp_packet_t protect(odp_ipsec_sa_t sa, odp_packet_t packet, const odp_ipsec_out_opt_t *option)
{
	odp_ipsec_out_param_t param = { .num_sa = 1, .sa = &sa, .num_opt = option != NULL, .opt = option };
	int count = 1;

	CHECK(odp_ipsec_out(&packet, 1, &packet, &count, &param) == 1 && count == 1);
	return packet;
}

static odp_packet_t unprotect(odp_packet_t packet)
{
	odp_ipsec_in_param_t look_up = { .num_sa = 0 };
	int count = 1;

	CHECK(odp_ipsec_in(&packet, 1, &packet, &count, &look_up) == 1 && count == 1);
	return packet;
}

/* Frees the packet. */
static uint32_t error_of(odp_packet_t packet)
{
	uint32_t error = result_of(packet).status.error.all;

	odp_packet_free(packet);
	return error;
}

static void a_long_burst_with_an_sa_for_each_packet_comes_back_in_order(void)
{
	enum { COUNT = 200 };
	odp_ipsec_sa_t out[] = { create(tunnel(ODP_IPSEC_DIR_OUTBOUND, 10)), create(tunnel(ODP_IPSEC_DIR_OUTBOUND, 11)) };
	odp_ipsec_sa_t in[] = { create(tunnel(ODP_IPSEC_DIR_INBOUND, 10)), create(tunnel(ODP_IPSEC_DIR_INBOUND, 11)) };
	odp_packet_t given[COUNT + 1], made[COUNT];
	odp_ipsec_sa_t sas[COUNT + 1];
	int count = COUNT;

	for (int i = 0; i <= COUNT; i++) {
		given[i] = clear(i);
		sas[i] = out[i % 2];
		odp_packet_user_ptr_set(given[i], &sas[i]);
	}
	/* There is no room for the last one's result. */
	odp_ipsec_out_param_t out_param = { .num_sa = COUNT + 1, .sa = sas };
	CHECK(odp_ipsec_out(given, COUNT + 1, made, &count, &out_param) == COUNT && count == COUNT);
	CHECK(is_clear(given[COUNT], COUNT) && odp_packet_subtype(given[COUNT]) == ODP_EVENT_PACKET_BASIC);
	odp_packet_free(given[COUNT]);
	for (uint32_t i = 0; i < COUNT; i++) {
		CHECK(succeeded(made[i], out[i % 2]) && odp_packet_len(made[i]) == FRAME_LEN + OVERHEAD);
		CHECK(word_at(made[i], ESP) == 10 + i % 2 && word_at(made[i], ESP + 4) == 1 + i / 2);
		sas[i] = in[i % 2];
	}

	odp_ipsec_in_param_t in_param = { .num_sa = COUNT, .sa = sas };
	CHECK(odp_ipsec_in(made, COUNT, made, &count, &in_param) == COUNT && count == COUNT);
	for (int i = 0; i < COUNT; i++) {
		CHECK(succeeded(made[i], in[i % 2]) && is_clear(made[i], i));
		CHECK(odp_packet_has_udp(made[i]) && odp_packet_user_ptr(made[i]) == &sas[i]);
	}
	odp_packet_free_multi(made, COUNT);
	for (int i = 0; i < 2; i++) {
		destroy(out[i]);
		destroy(in[i]);
	}
}

static void each_failure_has_its_flag_and_its_counter(void)
{
	odp_ipsec_sa_param_t limited = tunnel(ODP_IPSEC_DIR_OUTBOUND, 20);

	limited.lifetime.soft_limit.packets = 4;
	limited.lifetime.hard_limit.packets = 5;
	limited.outbound.frag_mode = ODP_IPSEC_FRAG_CHECK;
	limited.outbound.mtu = FRAME_LEN - L3 + OVERHEAD - 1;
	odp_ipsec_sa_t sas[] = { create(limited), create(tunnel(ODP_IPSEC_DIR_INBOUND, 20)) };
	odp_packet_t packet = protect(sas[0], clear(1), NULL);
	odp_ipsec_stats_t stats[2];

	CHECK(is_clear(packet, 1) && error_of(packet) == ERROR(mtu));
	CHECK(odp_ipsec_sa_mtu_update(sas[0], limited.outbound.mtu + 1) == 0);

	packet = protect(sas[0], clear(1), NULL);
	odp_packet_t replayed = odp_packet_copy(packet, pool);
	CHECK(error_of(unprotect(packet)) == 0 && error_of(unprotect(replayed)) == ERROR(antireplay));

	packet = protect(sas[0], clear(1), NULL);
	bytes(packet)[ESP + 20] ^= 1;
	CHECK(error_of(unprotect(packet)) == ERROR(auth));

	packet = protect(sas[0], clear(1), NULL);
	CHECK(odp_packet_pull_tail(packet, 1) && error_of(unprotect(packet)) == ERROR(proto));

	packet = protect(sas[0], clear(1), NULL);
	bytes(packet)[ESP + 3] = 21;
	packet = unprotect(packet);
	CHECK(result_of(packet).sa == ODP_IPSEC_SA_INVALID && error_of(packet) == ERROR(sa_lookup));

	packet = protect(sas[0], clear(1), NULL);
	CHECK(result_of(packet).status.warn.soft_exp_packets && error_of(packet) == 0);
	CHECK(error_of(protect(sas[0], clear(1), NULL)) == ERROR(hard_exp_packets));

	CHECK(odp_ipsec_stats_multi(sas, stats, 2) == 0);
	CHECK(stats[0].success == 5 && stats[0].mtu_err == 1 && stats[0].hard_exp_pkts_err == 1);
	CHECK(stats[1].success == 1 && stats[1].antireplay_err == 1 && stats[1].auth_err == 1);
	CHECK(stats[1].success_bytes == FRAME_LEN - L3);
	destroy(sas[0]);
	destroy(sas[1]);
}

static void options_pad_make_dummies_and_set_the_outer_header(void)
{
	odp_ipsec_sa_t out = create(tunnel(ODP_IPSEC_DIR_OUTBOUND, 30)), in = create(tunnel(ODP_IPSEC_DIR_INBOUND, 30));
	odp_ipsec_out_opt_t padding = { .flag.tfc_pad = 1, .tfc_pad_len = 100 };
	odp_ipsec_out_opt_t dummy = { .flag.tfc_dummy = 1, .tfc_pad_len = 30 };
	odp_ipsec_out_opt_t header = { .flag.ip_param = 1, .tfc_pad_len = 100, .ipv4 = { .dscp = 46, .df = 1, .ttl = 9 } };
	odp_packet_t packet = protect(out, clear(1), &padding);

	CHECK(odp_packet_len(packet) == FRAME_LEN + OVERHEAD + 100);
	packet = unprotect(packet);
	CHECK(odp_packet_has_udp(packet) && error_of(packet) == 0);

	packet = protect(out, clear(1), &dummy);
	CHECK(odp_packet_len(packet) - odp_packet_l3_offset(packet) == OVERHEAD + 30);
	packet = unprotect(packet);
	CHECK(odp_packet_l3_type(packet) == ODP_PROTO_L3_TYPE_NONE && error_of(packet) == 0);

	packet = protect(out, clear(1), &header);
	CHECK(odp_packet_len(packet) == FRAME_LEN + OVERHEAD && memcmp(bytes(packet) + L3 + 16, FAR, 4) == 0);
	CHECK(bytes(packet)[L3 + 1] == 46 << 2 && bytes(packet)[L3 + 6] == 0x40 && bytes(packet)[L3 + 8] == 9);
	CHECK(error_of(packet) == 0);
	destroy(out);
	destroy(in);
}

static void an_sas_info_has_its_state_and_addresses_but_no_keys(void)
{
	odp_ipsec_sa_param_t param = tunnel(ODP_IPSEC_DIR_OUTBOUND, 40);
	odp_ipsec_test_sa_param_t next = { .seq_num = 1000 };
	odp_ipsec_sa_info_t info;

	param.context = &next;
	odp_ipsec_sa_t out = create(param), in = create(tunnel(ODP_IPSEC_DIR_INBOUND, 40));

	CHECK(odp_ipsec_sa_context(out) == &next && odp_ipsec_sa_context(in) == NULL);
	CHECK(odp_ipsec_test_sa_update(out, ODP_IPSEC_TEST_SA_UPDATE_SEQ_NUM, &next) == 0);
	REFUSED(odp_ipsec_test_sa_update(in, ODP_IPSEC_TEST_SA_UPDATE_SEQ_NUM, &next), EINVAL, "inbound");
	CHECK(error_of(unprotect(protect(out, clear(1), NULL))) == 0);

	CHECK(odp_ipsec_sa_info(out, &info) == 0 && info.param.spi == 40 && info.outbound.seq_num == 1000);
	CHECK(info.param.crypto.cipher_key.data == NULL && info.param.crypto.cipher_key_extra.data == NULL);
	CHECK(info.param.outbound.tunnel.ipv4.dst_addr == info.outbound.tunnel.ipv4.dst_addr);
	CHECK(memcmp(info.outbound.tunnel.ipv4.dst_addr, FAR, 4) == 0);
	CHECK(odp_ipsec_sa_info(in, &info) == 0 && info.inbound.antireplay_window_top == 1000);
	odp_ipsec_sa_print(in);
	CHECK(was_logged("40") && !strstr(logged, "a key") && !strstr(logged, "97, 32"));
	destroy(out);
	destroy(in);
}

static void an_ipv6_tunnel_is_found_by_its_destination(void)
{
	uint8_t near[16] = { 0x20, 1, 0xd, 0xb8, [15] = 1 }, far[16] = { 0x20, 1, 0xd, 0xb8, [15] = 2 };
	odp_ipsec_sa_param_t param = tunnel(ODP_IPSEC_DIR_OUTBOUND, 45);
	odp_ipsec_out_opt_t header = { .flag.ip_param = 1, .ipv6 = { .flabel = 0x12345, .hlimit = 9 } };
	odp_ipsec_sa_info_t info;

	param.outbound.tunnel.type = ODP_IPSEC_TUNNEL_IPV6;
	param.outbound.tunnel.ipv6.src_addr = near;
	param.outbound.tunnel.ipv6.dst_addr = far;
	odp_ipsec_sa_t out = create(param);

	param.dir = ODP_IPSEC_DIR_INBOUND;
	param.inbound.lookup_mode = ODP_IPSEC_LOOKUP_DSTADDR_SPI;
	param.inbound.lookup_param.ip_version = ODP_IPSEC_IPV6;
	param.inbound.lookup_param.dst_addr = far;
	odp_ipsec_sa_t in = create(param);
	param.inbound.lookup_param.dst_addr = near;
	odp_ipsec_sa_t other = create(param);
	odp_packet_t packet = protect(out, clear(1), &header);

	CHECK(word_at(packet, L3) == 0x60012345 && bytes(packet)[L3 + 7] == 9);
	packet = unprotect(packet);
	CHECK(succeeded(packet, in) && is_clear(packet, 1));
	odp_packet_free(packet);
	CHECK(odp_ipsec_sa_info(out, &info) == 0 && memcmp(info.param.outbound.tunnel.ipv6.src_addr, near, 16) == 0);
	CHECK(odp_ipsec_sa_info(in, &info) == 0 && memcmp(info.param.inbound.lookup_param.dst_addr, far, 16) == 0);
	destroy(out);
	destroy(in);
	destroy(other);
}

static void bad_parameters_are_refused_by_cause(void)
{
	const odp_ipsec_sa_param_t good = tunnel(ODP_IPSEC_DIR_OUTBOUND, 50);
	odp_ipsec_sa_param_t param = good;

	param.outbound.frag_mode = ODP_IPSEC_FRAG_BEFORE;
	NO_SA(&param, ENOTSUP, "fragment");
	param = good;
	param.outbound.tunnel.ipv4.dst_addr = NULL;
	NO_SA(&param, EINVAL, "address");
	param = good;
	param.crypto.cipher_key.data = NULL;
	NO_SA(&param, EINVAL, "key");
	param = good;
	param.crypto.auth_alg = ODP_AUTH_ALG_SHA1_HMAC;
	NO_SA(&param, EINVAL, "auth");
	param = good;
	param.dir = 2;
	NO_SA(&param, EINVAL, "direction");
}

static void a_refused_operation_leaves_its_packets_as_they_were(void)
{
	odp_ipsec_sa_t sa = create(tunnel(ODP_IPSEC_DIR_OUTBOUND, 60));
	odp_ipsec_out_param_t one = { .num_sa = 1, .sa = &sa }, none = { .num_sa = 0 };
	odp_ipsec_out_opt_t fragments = { .flag.frag_mode = 1, .frag_mode = ODP_IPSEC_FRAG_AFTER };
	odp_ipsec_out_param_t fragmenting = { .num_sa = 1, .sa = &sa, .num_opt = 1, .opt = &fragments };
	odp_ipsec_config_t config = config_for(ODP_IPSEC_OP_MODE_SYNC);
	odp_packet_t packet = clear(1), made;
	odp_ipsec_packet_result_t result;
	odp_ipsec_stats_t stats;
	int count = 1;

	REFUSED(odp_ipsec_out(&packet, 1, &made, &count, &none), EINVAL, "num_sa");
	REFUSED(odp_ipsec_out(&packet, 1, &made, &count, &fragmenting), ENOTSUP, "fragment");
	REFUSED(odp_ipsec_out_enq(&packet, 1, &one), EINVAL, "mode");
	REFUSED(odp_ipsec_result(&result, packet), EINVAL, "IPsec");
	REFUSED(odp_ipsec_config(&config), EBUSY, "SA");
	destroy(sa);
	REFUSED(odp_ipsec_stats(sa, &stats), ENOENT, "SA");
	REFUSED(odp_ipsec_sa_destroy(sa), ENOENT, "SA");
	CHECK(is_clear(packet, 1));
	odp_packet_free(packet);
}

static void a_forked_worker_shares_sas_and_their_sequence_numbers(void)
{
	odp_ipsec_sa_t out = create(tunnel(ODP_IPSEC_DIR_OUTBOUND, 70));
	odp_ipsec_sa_info_t info;
	int status;
	pid_t child = fork();

	if (child == 0) {
		CHECK(odp_init_local(instance, ODP_THREAD_WORKER) == 0);
		create(tunnel(ODP_IPSEC_DIR_INBOUND, 70));
		CHECK(error_of(unprotect(protect(out, clear(1), NULL))) == 0 && odp_term_local() >= 0);
		_exit(EXIT_SUCCESS);
	}
	CHECK(waitpid(child, &status, 0) == child && status == 0);
	odp_packet_t packet = unprotect(protect(out, clear(2), NULL));
	odp_ipsec_sa_t in = result_of(packet).sa;

	CHECK(is_clear(packet, 2) && error_of(packet) == 0);
	CHECK(odp_ipsec_sa_info(in, &info) == 0 && info.param.spi == 70 && info.inbound.antireplay_window_top == 2);
	destroy(out);
	destroy(in);
}

int main(int argc, char **argv ODP_UNUSED)
{
	start(argc > 1 ? ODP_MEM_MODEL_PROCESS : ODP_MEM_MODEL_THREAD);
	odp_ipsec_config_t config = config_for(ODP_IPSEC_OP_MODE_SYNC);
	odp_ipsec_sa_param_t early = tunnel(ODP_IPSEC_DIR_INBOUND, 1);

	NO_SA(&early, EINVAL, "odp_ipsec_config");
	CHECK(odp_ipsec_config(&config) == 0);
	a_long_burst_with_an_sa_for_each_packet_comes_back_in_order();
	each_failure_has_its_flag_and_its_counter();
	options_pad_make_dummies_and_set_the_outer_header();
	an_sas_info_has_its_state_and_addresses_but_no_keys();
	an_ipv6_tunnel_is_found_by_its_destination();
	bad_parameters_are_refused_by_cause();
	a_refused_operation_leaves_its_packets_as_they_were();
	if (argc > 1)
		a_forked_worker_shares_sas_and_their_sequence_numbers();
	finish();
}
