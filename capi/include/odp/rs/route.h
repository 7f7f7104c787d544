/* The types of route tables, which are an extension. docs/routing.md describes the calls. */
#pragma once

#define ODPRS_ROUTE_MAX_HOP 32766
/* The hop of an address that has no route. */
#define ODPRS_ROUTE_NONE 0xffffffffu

/* NULL is the invalid handle of each. */
typedef struct odprs_route_table_s *odprs_route_table_t;
typedef struct odprs_route_reader_s *odprs_route_reader_t;

typedef struct odprs_route_param_t {
	/* The most routes, of both families together. Memory is taken as routes come. */
	uint32_t max_routes;
} odprs_route_param_t;

typedef struct odprs_route_prefix_t {
	/* 4 or 6. */
	uint8_t version;
	uint8_t length;
	/* In network order. IPv4 uses the first 4 bytes. */
	uint8_t addr[16];
} odprs_route_prefix_t;

typedef enum odprs_route_op_t {
	/* Adds the route, or gives the prefix's route the hop. */
	ODPRS_ROUTE_INSERT,
	/* Removes the route of exactly this prefix, if there is one. */
	ODPRS_ROUTE_REMOVE,
	/* Removes every route. */
	ODPRS_ROUTE_CLEAR,
} odprs_route_op_t;

typedef struct odprs_route_change_t {
	odprs_route_op_t op;
	odprs_route_prefix_t prefix;
	uint32_t hop;
} odprs_route_change_t;
