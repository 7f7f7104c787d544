/* The types of port control, which is an extension. docs/port-control.md describes the calls. */
#pragma once

/* In the place of a NUMA node: the default one, or one that is not known. */
#define ODPRS_NODE_ANY (-1)
/* In the place of a filter's length: no filter. */
#define ODPRS_PKTIO_ALL (-1)
#define ODPRS_PKTIO_MAX_SPEEDS 32

/* What a port can do, beyond odp_pktio_capability_t. */
typedef struct odprs_pktio_capability_t {
	/* The most outputs that work side by side. */
	uint32_t parallel_outputs;
	/* The longest multicast list and hash table; 0 if it takes none. */
	uint32_t max_multicast, hash_table_size;
	/* What its hash can cover. */
	odp_pktin_hash_proto_t hash_proto;
	/* Whether it hashes TCP and UDP only with their ports. */
	odp_bool_t hash_needs_ports;
	odp_bool_t symmetric_hash, vlan_filter, vlan_strip, link_control;
	/* The speeds that can be chosen, in Mbit/s. */
	uint32_t num_speeds, speeds[ODPRS_PKTIO_MAX_SPEEDS];
	/* Zeros, which later fields take the place of. */
	uint32_t reserved[16];
} odprs_pktio_capability_t;

/* A later release may add events. */
typedef enum odprs_pktio_event_t {
	/* The call has failed. */
	ODPRS_PKTIO_EVENT_INVALID = -1,
	ODPRS_PKTIO_EVENT_NONE,
	ODPRS_PKTIO_EVENT_LINK_UP,
	ODPRS_PKTIO_EVENT_LINK_DOWN,
	/* The device needs a reset, and carries nothing until it has recovered. */
	ODPRS_PKTIO_EVENT_RESET,
	ODPRS_PKTIO_EVENT_RECOVERED,
	/* The device has gone for good. */
	ODPRS_PKTIO_EVENT_REMOVED,
} odprs_pktio_event_t;
