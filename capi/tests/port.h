/* What the tests of ports share: the log, frames, and a port's life. */
#pragma once

#include <errno.h>
#include <stdarg.h>
#include <string.h>

#include <odp_api.h>

#include "check.h"

/* The call fails with this error, and the log names the cause. */
#define REFUSED(call, number, cause) \
	CHECK((logged[0] = 0, call) < 0 && odp_errno() == (number) && was_logged(cause))
/* The call succeeds with one warning, or with none. */
#define WARNS(call, text) CHECK((warnings = 0, call) == 0 && warnings == 1 && was_logged(text))
#define QUIET(call) CHECK((warnings = 0, call) == 0 && warnings == 0)

enum { TCP = 6, UDP = 17, FRAME_LEN = 64 };

static const uint8_t BROADCAST[6] = { 0xff, 0xff, 0xff, 0xff, 0xff, 0xff };
static const uint8_t STATION[6] = { 2, 0, 0, 0, 0, 0x77 };
static const uint8_t GROUPS[2][6] = { { 1, 0, 0x5e, 0, 0, 5 }, { 1, 0, 0x5e, 0, 0, 6 } };

/* Each thread has its own, since a NIC's supervisor logs too. */
static _Thread_local char logged[4096];
static _Thread_local int warnings;

int odp_override_log(odp_log_level_t level, const char *format, ...)
{
	va_list arguments;

	warnings += level == ODP_LOG_WARN;
	va_start(arguments, format);
	int count = vsnprintf(logged, sizeof(logged), format, arguments);
	va_end(arguments);
	return count;
}

static inline int was_logged(const char *text)
{
	if (!strstr(logged, text))
		fprintf(stderr, "last logged: %s\n", logged);
	return strstr(logged, text) != NULL;
}

typedef struct {
	uint8_t bytes[FRAME_LEN];
} frame_t;

/* From 10.0.0.FROM to 10.0.0.TO, each with a port made of its number and the flow's. */
static inline frame_t frame(const uint8_t *mac, uint8_t protocol, uint8_t from, uint8_t to, uint8_t flow)
{
	frame_t made = { {
		[6] = 2, [12] = 8, [14] = 0x45, [17] = FRAME_LEN - 14, [22] = 64, protocol,
		[26] = 10, 0, 0, from, 10, 0, 0, to,
		from, from * flow, to, to * flow, 0, FRAME_LEN - 34, [46] = 0x50,
	} };

	memcpy(made.bytes, mac, 6);
	return made;
}

static inline odp_pool_param_t packets(uint32_t num)
{
	odp_pool_param_t param;

	odp_pool_param_init(&param);
	param.type = ODP_POOL_PACKET;
	param.pkt.num = num;
	param.pkt.len = FRAME_LEN;
	param.pkt.cache_size = 0;
	param.stats.bit.available = 1;
	return param;
}

static inline odp_pktio_t open_port(const char *name, odp_pool_t pool)
{
	odp_pktio_t port = odp_pktio_open(name, pool, NULL);

	CHECK(port != ODP_PKTIO_INVALID || was_logged("no failure"));
	return port;
}

static inline void stop_and_close(odp_pktio_t port)
{
	CHECK(odp_pktio_stop(port) == 0 && odp_pktio_close(port) == 0);
}

/* Only the last queue is given the size. */
static inline int set_inputs(odp_pktio_t port, uint32_t num, odp_pktin_hash_proto_t hash, uint32_t size)
{
	odp_pktin_queue_param_t param;

	odp_pktin_queue_param_init(&param);
	param.num_queues = num;
	param.hash_enable = hash.all_bits != 0;
	param.hash_proto = hash;
	param.queue_size[num - 1] = size;
	return odp_pktin_queue_config(port, &param);
}

#define HASH(protocol) ((odp_pktin_hash_proto_t){ .proto.protocol = 1 })
#define NO_HASH ((odp_pktin_hash_proto_t){ .all_bits = 0 })

static inline int set_outputs(odp_pktio_t port, uint32_t num, uint32_t size)
{
	odp_pktout_queue_param_t param;

	odp_pktout_queue_param_init(&param);
	param.num_queues = num;
	param.queue_size[num - 1] = size;
	return odp_pktout_queue_config(port, &param);
}

static inline void send_frame(odp_pktio_t port, odp_pool_t pool, int output, frame_t sent)
{
	odp_pktout_queue_t outputs[ODP_PKTOUT_MAX_QUEUES];
	odp_packet_t packet = odp_packet_alloc(pool, FRAME_LEN);

	CHECK(packet != ODP_PACKET_INVALID && odp_packet_copy_from_mem(packet, 0, FRAME_LEN, sent.bytes) == 0);
	CHECK(odp_pktout_queue(port, outputs, ODP_PKTOUT_MAX_QUEUES) > output);
	CHECK(odp_pktout_send(outputs[output], &packet, 1) == 1);
}

/* The input that has a packet, or -1. The packet is freed unless it is asked for. */
static inline int arrival(odp_pktio_t port, odp_packet_t *kept)
{
	odp_pktin_queue_t inputs[ODP_PKTIN_MAX_QUEUES];
	odp_packet_t packet;
	int count = odp_pktin_queue(port, inputs, ODP_PKTIN_MAX_QUEUES);

	for (int i = 0; i < count; i++) {
		if (odp_pktin_recv(inputs[i], kept ? kept : &packet, 1) != 1)
			continue;
		if (!kept)
			odp_packet_free(packet);
		return i;
	}
	return -1;
}
