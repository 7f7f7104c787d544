/* The route table from C. What it finds in every case has its tests in Rust. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include <odp_api.h>

#include "check.h"

/* The refusals below are meant, so their messages are not shown. */
int odp_override_log(odp_log_level_t level ODP_UNUSED, const char *format ODP_UNUSED, ...)
{
	return 0;
}

static odprs_route_change_t change(odprs_route_op_t op, const char *prefix, uint32_t hop)
{
	odprs_route_change_t made = { .op = op, .hop = hop };

	CHECK(odprs_route_prefix_parse(prefix, &made.prefix) == 0);
	return made;
}

static uint32_t hop_of(odprs_route_reader_t reader, const char *text)
{
	uint32_t address[4], hop;

	if (inet_pton(AF_INET, text, address) == 1) {
		CHECK(odprs_route_lookup_ipv4(reader, address, &hop, 1) == 0);
	} else {
		CHECK(inet_pton(AF_INET6, text, address) == 1);
		CHECK(odprs_route_lookup_ipv6(reader, address, &hop, 1) == 0);
	}
	return hop;
}

static void lookups_find_the_longest_prefix(odprs_route_table_t table, odprs_route_reader_t reader)
{
	odprs_route_change_t changes[] = {
		change(ODPRS_ROUTE_INSERT, "10.0.0.0/8", 1),
		change(ODPRS_ROUTE_INSERT, "10.0.0.64/26", ODPRS_ROUTE_MAX_HOP),
		change(ODPRS_ROUTE_INSERT, "2001:db8::/32", 3),
	};
	uint32_t addresses[100], hops[101] = { [100] = 77 };

	CHECK(odprs_route_update(table, changes, 3) == 0 && odprs_route_count(table) == 3);
	for (int i = 0; i < 100; i++)
		addresses[i] = htonl(0x0a000000 + i);
	odprs_route_hold(reader);
	CHECK(odprs_route_lookup_ipv4(reader, addresses, hops, 100) == 0);
	CHECK(hop_of(reader, "2001:db8::1") == 3);
	odprs_route_release(reader);
	for (int i = 0; i < 100; i++)
		CHECK(hops[i] == (i < 64 ? 1 : ODPRS_ROUTE_MAX_HOP));
	CHECK(hops[100] == 77);
	CHECK(hop_of(reader, "11.0.0.1") == ODPRS_ROUTE_NONE && hop_of(reader, "::1") == ODPRS_ROUTE_NONE);

	changes[1].op = ODPRS_ROUTE_REMOVE;
	CHECK(odprs_route_update(table, &changes[1], 1) == 0 && hop_of(reader, "10.0.0.64") == 1);
}

static void a_refused_update_changes_nothing(odprs_route_table_t table, odprs_route_reader_t reader)
{
	odprs_route_change_t good = change(ODPRS_ROUTE_INSERT, "11.0.0.0/8", 5), bad[] = { good, good, good, good, good };
	odprs_route_change_t too_many[] = { good, change(ODPRS_ROUTE_INSERT, "::/0", 5) };

	bad[0].hop = ODPRS_ROUTE_MAX_HOP + 1;
	bad[1].prefix.version = 5;
	bad[2].prefix.length = 33;
	bad[3].prefix.addr[3] = 1;
	bad[4].op = 9;
	for (int i = 0; i < 5; i++) {
		odprs_route_change_t changes[] = { { .op = ODPRS_ROUTE_CLEAR }, bad[i] };

		CHECK(odprs_route_update(table, changes, 2) < 0 && odp_errno() == EINVAL);
	}
	CHECK(odprs_route_update(table, too_many, 2) < 0 && odp_errno() == ENOMEM);
	CHECK(hop_of(reader, "10.0.0.1") == 1 && hop_of(reader, "11.0.0.1") == ODPRS_ROUTE_NONE);
}

static void bad_arguments_fail(odprs_route_table_t table, odprs_route_reader_t reader)
{
	odprs_route_prefix_t prefix;
	uint32_t word = 0;

	CHECK(odprs_route_prefix_parse("10.0.0.1/8", &prefix) < 0 && odprs_route_prefix_parse(NULL, &prefix) < 0);
	CHECK(odprs_route_update(NULL, NULL, 0) < 0 && odprs_route_update(table, NULL, 1) < 0);
	CHECK(odprs_route_reader_create(NULL) == NULL && odprs_route_lookup_ipv4(NULL, &word, &word, 1) < 0);
	CHECK(odprs_route_lookup_ipv4(reader, NULL, &word, 1) < 0 && odprs_route_lookup_ipv6(reader, &word, &word, -1) < 0);
	CHECK(odprs_route_table_destroy(table) < 0 && odp_errno() == EBUSY);
}

int main(void)
{
	odp_instance_t instance;
	odprs_route_param_t param;

	CHECK(odp_init_global(&instance, NULL, NULL) == 0 && odp_init_local(instance, ODP_THREAD_CONTROL) == 0);
	odprs_route_param_init(&param);
	param.max_routes = 3;

	odprs_route_table_t table = odprs_route_table_create(&param);
	odprs_route_reader_t reader = odprs_route_reader_create(table);

	CHECK(table != NULL && reader != NULL);
	lookups_find_the_longest_prefix(table, reader);
	a_refused_update_changes_nothing(table, reader);
	bad_arguments_fail(table, reader);

	/* Destroying a reader ends its hold, or the update would wait for ever. */
	odprs_route_hold(reader);
	CHECK(odprs_route_reader_destroy(reader) == 0);
	CHECK(odprs_route_update(table, &(odprs_route_change_t){ .op = ODPRS_ROUTE_CLEAR }, 1) == 0);
	CHECK(odprs_route_count(table) == 0 && odprs_route_table_destroy(table) == 0);
	CHECK(odp_term_local() == 0 && odp_term_global(instance) == 0);
	puts("passed");
	return 0;
}
