/* The commands that print ODP's state. */
#include "cli.h"

#define PRINT_COUNTER(stats, field) odph_cli_log("  %s: %" PRIu64 "\n", #field, (stats).field)

/* Input and output queues have counters of the same names. */
#define PRINT_QUEUE(title, index, failed, stats) \
	do { \
		if (failed) \
			odph_cli_log("%s %d has no statistics.\n", title, index); \
		else \
			odph_cli_log("%s %d: %" PRIu64 " octets, %" PRIu64 " packets, %" PRIu64 " discards, %" PRIu64 \
				     " errors\n", title, index, (stats).octets, (stats).packets, (stats).discards, \
				     (stats).errors); \
	} while (0)

static void print_port_stats(odp_pktio_t port)
{
	odp_pktio_stats_t stats;

	if (odp_pktio_stats(port, &stats)) {
		odph_cli_log("The port has no statistics.\n");
		return;
	}
	PRINT_COUNTER(stats, in_octets);
	PRINT_COUNTER(stats, in_packets);
	PRINT_COUNTER(stats, in_ucast_pkts);
	PRINT_COUNTER(stats, in_mcast_pkts);
	PRINT_COUNTER(stats, in_bcast_pkts);
	PRINT_COUNTER(stats, in_discards);
	PRINT_COUNTER(stats, in_errors);
	PRINT_COUNTER(stats, out_octets);
	PRINT_COUNTER(stats, out_packets);
	PRINT_COUNTER(stats, out_ucast_pkts);
	PRINT_COUNTER(stats, out_mcast_pkts);
	PRINT_COUNTER(stats, out_bcast_pkts);
	PRINT_COUNTER(stats, out_discards);
	PRINT_COUNTER(stats, out_errors);
}

enum { MAX_QUEUES = 1024 };

static void print_direct_queues(odp_pktio_t port)
{
	odp_pktin_queue_t inputs[MAX_QUEUES];
	odp_pktout_queue_t outputs[MAX_QUEUES];
	odp_pktin_queue_stats_t in;
	odp_pktout_queue_stats_t out;
	int input_count = ODPH_MIN(odp_pktin_queue(port, inputs, MAX_QUEUES), (int)MAX_QUEUES);
	int output_count = ODPH_MIN(odp_pktout_queue(port, outputs, MAX_QUEUES), (int)MAX_QUEUES);

	for (int i = 0; i < input_count; i++)
		PRINT_QUEUE("Input queue", i, odp_pktin_queue_stats(inputs[i], &in), in);
	for (int i = 0; i < output_count; i++)
		PRINT_QUEUE("Output queue", i, odp_pktout_queue_stats(outputs[i], &out), out);
}

static void print_event_queues(odp_pktio_t port)
{
	odp_queue_t queues[MAX_QUEUES];
	odp_pktin_queue_stats_t in;
	odp_pktout_queue_stats_t out;
	int count = ODPH_MIN(odp_pktin_event_queue(port, queues, MAX_QUEUES), (int)MAX_QUEUES);

	for (int i = 0; i < count; i++)
		PRINT_QUEUE("Input event queue", i, odp_pktin_event_queue_stats(port, queues[i], &in), in);
	count = ODPH_MIN(odp_pktout_event_queue(port, queues, MAX_QUEUES), (int)MAX_QUEUES);
	for (int i = 0; i < count; i++)
		PRINT_QUEUE("Output event queue", i, odp_pktout_event_queue_stats(port, queues[i], &out), out);
}

/* Each has one of the functions. */
static const struct call {
	const char *name;
	void (*plain)(void);
	void (*of_port)(odp_pktio_t);
	void (*of_pool)(odp_pool_t);
	void (*of_queue)(odp_queue_t);
	void (*of_block)(odp_shm_t);
} calls[] = {
	{"odp_cls_print_all", .plain = odp_cls_print_all},
	{"odp_ipsec_print", .plain = odp_ipsec_print},
	{"odp_pktio_event_queue_stats_print", .of_port = print_event_queues},
	{"odp_pktio_extra_stats_print", .of_port = odp_pktio_extra_stats_print},
	{"odp_pktio_print", .of_port = odp_pktio_print},
	{"odp_pktio_queue_stats_print", .of_port = print_direct_queues},
	{"odp_pktio_stats_print", .of_port = print_port_stats},
	{"odp_pool_print_all", .plain = odp_pool_print_all},
	{"odp_pool_print", .of_pool = odp_pool_print},
	{"odp_queue_print_all", .plain = odp_queue_print_all},
	{"odp_queue_print", .of_queue = odp_queue_print},
	{"odp_schedule_print", .plain = odp_schedule_print},
	{"odp_shm_print_all", .plain = odp_shm_print_all},
	{"odp_shm_print", .of_block = odp_shm_print},
	{"odp_sys_config_print", .plain = odp_sys_config_print},
	{"odp_sys_info_print", .plain = odp_sys_info_print},
};

const char *odprs_cli_call_name(unsigned index, bool *takes_name)
{
	if (index >= ODPH_ARRAY_SIZE(calls))
		return NULL;
	*takes_name = !calls[index].plain;
	return calls[index].name;
}

static void print_named(const struct call *call, const char *name)
{
	odp_pktio_t port = call->of_port ? odp_pktio_lookup(name) : ODP_PKTIO_INVALID;
	odp_pool_t pool = call->of_pool ? odp_pool_lookup(name) : ODP_POOL_INVALID;
	odp_queue_t queue = call->of_queue ? odp_queue_lookup(name) : ODP_QUEUE_INVALID;
	odp_shm_t block = call->of_block ? odp_shm_lookup(name) : ODP_SHM_INVALID;

	if (port != ODP_PKTIO_INVALID)
		call->of_port(port);
	else if (pool != ODP_POOL_INVALID)
		call->of_pool(pool);
	else if (queue != ODP_QUEUE_INVALID)
		call->of_queue(queue);
	else if (block != ODP_SHM_INVALID)
		call->of_block(block);
	else
		odph_cli_log("%% Nothing of that kind is named %s.\n", name);
}

void odprs_cli_call(unsigned index, int argc, char *argv[])
{
	const struct call *call = &calls[index];

	if (argc != (call->plain ? 0 : 1))
		odph_cli_log("%% %s takes %s.\n", call->name, call->plain ? "no argument" : "one name");
	else if (call->plain)
		call->plain();
	else
		print_named(call, argv[0]);
}
