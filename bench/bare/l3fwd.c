/*
 * The limit for l3fwd: one thread routes between two ports in bursts of 32, with the same checks, the
 * same rewriting and the same FIBs. Its routes never change.
 *
 * Usage: bare_l3fwd EAL-OPTIONS -- ROUTE_FILE PACKETS, where each line is PREFIX/LEN PORT_NUMBER.
 */
#include <arpa/inet.h>
#include <string.h>

#include <rte_ethdev.h>
#include <rte_fib.h>
#include <rte_fib6.h>
#include <rte_ip.h>

#include "bare.h"

/* A FIB's value is the port plus one. The groups are all that entries of two bytes can name. */
enum { PORTS = 2, NO_ROUTE = 0, GROUPS = 0x7fff };
enum kind { IPV4, IPV6, DROP };

static struct rte_fib *fib4;
static struct rte_fib6 *fib6;
static struct rte_ether_addr src[PORTS], dst[PORTS] = { { { 2 } }, { { 2, 0, 0, 0, 0, 1 } } };

struct burst {
	int count;
	struct rte_mbuf *packets[BURST];
};

static void create_fibs(FILE *file)
{
	int routes[2] = { 0 };
	char line[128];

	while (fgets(line, sizeof(line), file))
		routes[strchr(line, ':') ? IPV6 : IPV4]++;
	rewind(file);

	struct rte_fib_conf conf4 = { .type = RTE_FIB_DIR24_8, .max_routes = routes[IPV4],
		.dir24_8 = { .nh_sz = RTE_FIB_DIR24_8_2B, .num_tbl8 = RTE_MIN(routes[IPV4] + 64, GROUPS) } };
	struct rte_fib6_conf conf6 = { .type = RTE_FIB6_TRIE, .max_routes = routes[IPV6],
		.trie = { .nh_sz = RTE_FIB6_TRIE_2B, .num_tbl8 = RTE_MIN(13 * routes[IPV6] + 64, GROUPS) } };

	if (routes[IPV4])
		CHECK((fib4 = rte_fib_create("ipv4", SOCKET_ID_ANY, &conf4)) ? 0 : -1);
	if (routes[IPV6])
		CHECK((fib6 = rte_fib6_create("ipv6", SOCKET_ID_ANY, &conf6)) ? 0 : -1);
}

static void load_routes(const char *path)
{
	FILE *file = fopen(path, "r");
	char text[INET6_ADDRSTRLEN];
	unsigned length, port;
	uint32_t address[4];

	CHECK(file ? 0 : -1);
	create_fibs(file);
	while (fscanf(file, " %45[^/]/%u %u", text, &length, &port) == 3) {
		CHECK(port < PORTS ? 0 : -1);
		if (inet_pton(AF_INET, text, address) == 1) {
			CHECK(rte_fib_add(fib4, ntohl(address[0]), length, port + 1));
		} else {
			CHECK(inet_pton(AF_INET6, text, address) - 1);
			CHECK(rte_fib6_add(fib6, (void *)address, length, port + 1));
		}
	}
	CHECK(feof(file) ? 0 : -1);
	fclose(file);
}

static inline bool routable4(uint32_t address)
{
	return address >> 24 != 0 && address >> 24 < 224 && address >> 24 != 127 && address >> 16 != 0xa9fe;
}

static inline bool routable6(const void *address)
{
	uint64_t network;

	memcpy(&network, address, sizeof(network));
	network = rte_be_to_cpu_64(network);
	return network != 0 && network >> 54 != 0xfe80 >> 6 && network >> 56 != 0xff;
}

static inline bool admit4(struct rte_ipv4_hdr *ip, uint32_t first, uint32_t whole)
{
	uint32_t length = sizeof(*ip);

	if (unlikely(first < length))
		return false;
	if (likely(ip->version_ihl == 0x45)) {
		if (unlikely(rte_raw_cksum(ip, sizeof(*ip)) != 0xffff))
			return false;
	} else {
		length = rte_ipv4_hdr_len(ip);
		if (ip->version_ihl >> 4 != 4 || length < sizeof(*ip) || length > first || rte_raw_cksum(ip, length) != 0xffff)
			return false;
	}

	uint32_t total = ntohs(ip->total_length);

	if (unlikely(total < length || total > whole || ip->time_to_live <= 1))
		return false;
	if (unlikely(!routable4(ntohl(ip->src_addr)) || !routable4(ntohl(ip->dst_addr))))
		return false;

	uint32_t checksum = ip->hdr_checksum + RTE_BE16(0x100);

	ip->hdr_checksum = checksum + (checksum >= 0xffff);
	ip->time_to_live--;
	return true;
}

static inline bool admit6(struct rte_ipv6_hdr *ip, uint32_t first, uint32_t whole)
{
	if (unlikely(first < sizeof(*ip) || ntohl(ip->vtc_flow) >> 28 != 6))
		return false;
	if (unlikely(sizeof(*ip) + ntohs(ip->payload_len) > whole || ip->hop_limits <= 1))
		return false;
	if (unlikely(!routable6(&ip->src_addr) || !routable6(&ip->dst_addr)))
		return false;
	ip->hop_limits--;
	return true;
}

static inline enum kind admit(struct rte_mbuf *packet)
{
	struct rte_ether_hdr *header = rte_pktmbuf_mtod(packet, struct rte_ether_hdr *);
	uint32_t first = packet->data_len - sizeof(*header), whole = packet->pkt_len - sizeof(*header);

	if (unlikely(packet->data_len < sizeof(*header) || rte_is_multicast_ether_addr(&header->dst_addr)))
		return DROP;
	if (header->ether_type == RTE_BE16(RTE_ETHER_TYPE_IPV4))
		return admit4((void *)(header + 1), first, whole) ? IPV4 : DROP;
	if (header->ether_type == RTE_BE16(RTE_ETHER_TYPE_IPV6))
		return admit6((void *)(header + 1), first, whole) ? IPV6 : DROP;
	return DROP;
}

static inline void dispatch(struct rte_mbuf **packets, const uint64_t *values, int count, struct burst *out)
{
	for (int i = 0; i < count; i++) {
		struct rte_ether_hdr *header = rte_pktmbuf_mtod(packets[i], struct rte_ether_hdr *);
		uint64_t port = values[i] - 1;

		if (unlikely(values[i] == NO_ROUTE)) {
			rte_pktmbuf_free(packets[i]);
			continue;
		}
		header->dst_addr = dst[port];
		header->src_addr = src[port];
		out[port].packets[out[port].count++] = packets[i];
	}
}

/* Returns how many packets were sent. */
static inline int forward(struct rte_mbuf **packets, int count)
{
	struct rte_mbuf *packets4[BURST], *packets6[BURST];
	struct burst out[PORTS];
	uint32_t to4[BURST];
	uint8_t to6[BURST][16];
	uint64_t values[BURST];
	int count4 = 0, count6 = 0, done = 0;

	for (int i = 0; i < count; i++) {
		void *ip = rte_pktmbuf_mtod_offset(packets[i], void *, RTE_ETHER_HDR_LEN);
		enum kind kind = admit(packets[i]);

		if (kind == IPV4 && fib4) {
			to4[count4] = ntohl(((struct rte_ipv4_hdr *)ip)->dst_addr);
			packets4[count4++] = packets[i];
		} else if (kind == IPV6 && fib6) {
			memcpy(to6[count6], &((struct rte_ipv6_hdr *)ip)->dst_addr, 16);
			packets6[count6++] = packets[i];
		} else {
			rte_pktmbuf_free(packets[i]);
		}
	}
	for (int port = 0; port < PORTS; port++)
		out[port].count = 0;
	if (count4) {
		rte_fib_lookup_bulk(fib4, to4, values, count4);
		dispatch(packets4, values, count4, out);
	}
	if (count6) {
		rte_fib6_lookup_bulk(fib6, (void *)to6, values, count6);
		dispatch(packets6, values, count6, out);
	}
	for (int port = 0; port < PORTS; port++) {
		int sent = out[port].count ? rte_eth_tx_burst(port, 0, out[port].packets, out[port].count) : 0;

		if (sent < out[port].count)
			rte_pktmbuf_free_bulk(out[port].packets + sent, out[port].count - sent);
		done += sent;
	}
	return done;
}

int main(int argc, char **argv)
{
	char **args = start(argc, argv, 2);
	uint64_t goal = atoll(args[1]), received = 0, done = 0;
	struct rte_mempool *pool = packet_pool();
	struct rte_eth_conf conf = { 0 };
	struct rte_mbuf *packets[BURST];

	load_routes(args[0]);
	for (int port = 0; port < PORTS; port++) {
		CHECK(rte_eth_dev_configure(port, 1, 1, &conf));
		CHECK(rte_eth_rx_queue_setup(port, 0, 1024, SOCKET_ID_ANY, NULL, pool));
		CHECK(rte_eth_tx_queue_setup(port, 0, 1024, SOCKET_ID_ANY, NULL));
		CHECK(rte_eth_dev_start(port));
		CHECK(rte_eth_macaddr_get(port, &src[port]));
	}

	double began = now();

	for (int from = 0; received < goal; from ^= 1) {
		uint16_t count = rte_eth_rx_burst(from, 0, packets, BURST);

		if (count)
			done += forward(packets, count);
		received += count;
	}
	return report(done, began);
}
