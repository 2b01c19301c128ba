/* The part of DPDK that ioamd uses, in a form that is the same in every release.
 * Functions that can fail return a negative errno. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <rte_mbuf_core.h>

/* Rust reads mbufs through these offsets, because the fields' paths differ between releases. */
enum ioam_mbuf_layout {
	IOAM_MBUF_BUF_ADDR = offsetof(struct rte_mbuf, buf_addr),
	IOAM_MBUF_BUF_LEN = offsetof(struct rte_mbuf, buf_len),
	IOAM_MBUF_DATA_OFF = offsetof(struct rte_mbuf, data_off),
	IOAM_MBUF_DATA_LEN = offsetof(struct rte_mbuf, data_len),
	IOAM_MBUF_PKT_LEN = offsetof(struct rte_mbuf, pkt_len),
	IOAM_MBUF_NB_SEGS = offsetof(struct rte_mbuf, nb_segs),
	IOAM_MBUF_NEXT = offsetof(struct rte_mbuf, next),
	IOAM_MBUF_TAG = offsetof(struct rte_mbuf, hash.usr),
	IOAM_MBUF_SIZE = sizeof(struct rte_mbuf),
	IOAM_MBUF_HEADROOM = RTE_PKTMBUF_HEADROOM,
};

struct ioam_mbuf;
struct ioam_pool;

/* Environment */

typedef void (*ioam_log_sink)(const char *text, size_t length, bool is_error);

int ioam_log_to(ioam_log_sink sink);
int ioam_eal_init(int argc, char **argv);
const char *ioam_version(void);
bool ioam_has_hugepages(void);
bool ioam_iova_is_physical(void);
int ioam_thread_register(void);
void ioam_thread_unregister(void);
uint64_t ioam_cycles(void);

/* Buffers */

int ioam_pool_create(const char *name, uint32_t count, uint32_t cache, uint16_t room, int socket,
		     bool dma, struct ioam_pool **pool);
uint32_t ioam_pool_in_use(const struct ioam_pool *pool);
struct ioam_mbuf *ioam_mbuf_alloc(struct ioam_pool *pool);
void ioam_mbuf_free(struct ioam_mbuf *mbuf);
void ioam_mbuf_free_bulk(struct ioam_mbuf **mbufs, uint32_t count);

/* Ports */

struct ioam_port_info {
	int socket;
	uint16_t max_rx_queues;
	uint16_t max_tx_queues;
	uint16_t max_mtu;
	uint8_t mac[6];
};

struct ioam_port_setup {
	uint16_t rx_queues;
	uint16_t tx_queues;
	uint16_t rx_descriptors; /* adjusted to the device's limits */
	uint16_t tx_descriptors; /* likewise */
	uint16_t mtu;
	bool chained;
	bool single_pool;
};

struct ioam_port_stats {
	uint64_t missed;
	uint64_t no_buffer;
	uint64_t rx_errors;
	uint64_t tx_errors;
};

bool ioam_device_has_driver(const char *devargs);
int ioam_device_probe(const char *devargs);
int ioam_port_find(const char *name);
int ioam_port_get_info(uint16_t port, struct ioam_port_info *info);
int ioam_port_configure(uint16_t port, struct ioam_port_setup *setup, struct ioam_pool *pool);
int ioam_port_start(uint16_t port);
void ioam_port_close(uint16_t port);
bool ioam_port_link_is_up(uint16_t port);
int ioam_port_get_stats(uint16_t port, struct ioam_port_stats *stats);
uint16_t ioam_rx_burst(uint16_t port, uint16_t queue, struct ioam_mbuf **mbufs, uint16_t count);
uint16_t ioam_tx_burst(uint16_t port, uint16_t queue, struct ioam_mbuf **mbufs, uint16_t count);
int ioam_rx_depth(uint16_t port, uint16_t queue);
int ioam_tx_depth(uint16_t port, uint16_t queue, uint16_t descriptors);
