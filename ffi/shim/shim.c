#define _GNU_SOURCE
#include "shim.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include <rte_cycles.h>
#include <rte_dev.h>
#include <rte_devargs.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_lcore.h>
#include <rte_log.h>
#include <rte_mbuf.h>
#include <rte_mbuf_pool_ops.h>
#include <rte_version.h>

#define FIELD_SIZE(field) sizeof(((struct rte_mbuf *)0)->field)
_Static_assert(FIELD_SIZE(buf_len) == 2 && FIELD_SIZE(data_off) == 2 && FIELD_SIZE(data_len) == 2 &&
		       FIELD_SIZE(nb_segs) == 2 && FIELD_SIZE(pkt_len) == 4 &&
		       FIELD_SIZE(hash.usr) == 4,
	       "mbuf.rs reads these fields with these widths");
_Static_assert(IOAM_MBUF_DATA_OFF % 8 == 0 && IOAM_MBUF_NB_SEGS / 8 == IOAM_MBUF_DATA_OFF / 8,
	       "mbuf.rs reads these fields in one word");

/* DPDK does not set rte_errno on every failure. */
static int last_error(void)
{
	return rte_errno > 0 ? -rte_errno : -EINVAL;
}

static ioam_log_sink log_sink;

static ssize_t log_write(void *cookie __rte_unused, const char *text, size_t length)
{
	log_sink(text, length, rte_log_cur_msg_loglevel() <= (int)RTE_LOG_ERR);
	return (ssize_t)length;
}

int ioam_log_to(ioam_log_sink sink)
{
	log_sink = sink;
	FILE *stream = fopencookie(NULL, "w", (cookie_io_functions_t){.write = log_write});
	return stream ? rte_openlog_stream(stream) : -errno;
}

int ioam_eal_init(int argc, char **argv)
{
	/* EAL prints its usage and its fatal errors past its log, where they belong. */
	FILE *out = stdout, *err = stderr;
	stdout = stderr = rte_log_get_stream();
	int result = rte_eal_init(argc, argv) < 0 ? last_error() : 0;
	fflush(stdout);
	stdout = out;
	stderr = err;
	return result;
}

const char *ioam_version(void)
{
	return rte_version();
}

bool ioam_has_hugepages(void)
{
	return rte_eal_has_hugepages();
}

bool ioam_iova_is_physical(void)
{
	return rte_eal_iova_mode() == RTE_IOVA_PA;
}

int ioam_thread_register(void)
{
	return rte_thread_register() < 0 ? last_error() : 0;
}

void ioam_thread_unregister(void)
{
	rte_thread_unregister();
}

uint64_t ioam_cycles(void)
{
	return rte_rdtsc();
}

int ioam_pool_create(const char *name, uint32_t count, uint32_t cache, uint16_t room, int socket,
		     bool dma, struct ioam_pool **pool)
{
	/* Buffers for DMA may not straddle pages. On 4 KiB pages that puts each at the same offset
	 * of a page of its own, so they take twice the memory and compete for the same cache sets. */
	unsigned int flags = dma ? 0 : RTE_MEMPOOL_F_NO_IOVA_CONTIG;
	struct rte_pktmbuf_pool_private layout = {.mbuf_data_room_size = room};
	struct rte_mempool *mp = rte_mempool_create_empty(
		name, count, sizeof(struct rte_mbuf) + room, cache, sizeof(layout), socket, flags);
	if (!mp)
		return last_error();

	int result = rte_mempool_set_ops_byname(mp, rte_mbuf_best_mempool_ops(), NULL);
	if (result == 0) {
		rte_pktmbuf_pool_init(mp, &layout);
		result = rte_mempool_populate_default(mp);
	}
	if (result < 0) {
		rte_mempool_free(mp);
		return result;
	}
	rte_mempool_obj_iter(mp, rte_pktmbuf_init, NULL);
	*pool = (struct ioam_pool *)mp;
	return 0;
}

uint32_t ioam_pool_in_use(const struct ioam_pool *pool)
{
	return rte_mempool_in_use_count((const struct rte_mempool *)pool);
}

struct ioam_mbuf *ioam_mbuf_alloc(struct ioam_pool *pool)
{
	return (struct ioam_mbuf *)rte_pktmbuf_alloc((struct rte_mempool *)pool);
}

void ioam_mbuf_free(struct ioam_mbuf *mbuf)
{
	rte_pktmbuf_free((struct rte_mbuf *)mbuf);
}

void ioam_mbuf_free_bulk(struct ioam_mbuf **mbufs, uint32_t count)
{
	rte_pktmbuf_free_bulk((struct rte_mbuf **)mbufs, count);
}

bool ioam_device_has_driver(const char *devargs)
{
	/* The virtual bus recognises only the names of drivers that are loaded. */
	struct rte_devargs parsed = {0};
	if (rte_devargs_parse(&parsed, devargs) != 0)
		return false;
	free(parsed.data);
	return true;
}

int ioam_device_probe(const char *devargs)
{
	return rte_dev_probe(devargs);
}

int ioam_port_find(const char *name)
{
	uint16_t port;
	int result = rte_eth_dev_get_port_by_name(name, &port);
	return result < 0 ? result : port;
}

int ioam_port_get_info(uint16_t port, struct ioam_port_info *info)
{
	struct rte_eth_dev_info device;
	int result = rte_eth_dev_info_get(port, &device);
	if (result < 0)
		return result;

	/* The same allowance for Ethernet's overhead that rte_eth_dev_configure makes. */
	uint32_t overhead = RTE_ETHER_HDR_LEN + RTE_ETHER_CRC_LEN;
	if (device.max_mtu != UINT16_MAX && device.max_rx_pktlen > device.max_mtu)
		overhead = device.max_rx_pktlen - device.max_mtu;
	*info = (struct ioam_port_info){
		.socket = rte_eth_dev_socket_id(port),
		.max_rx_queues = device.max_rx_queues,
		.max_tx_queues = device.max_tx_queues,
		.max_mtu = RTE_MIN(device.max_rx_pktlen - overhead, (uint32_t)device.max_mtu),
	};
	struct rte_ether_addr mac;
	result = rte_eth_macaddr_get(port, &mac);
	if (result == 0)
		memcpy(info->mac, mac.addr_bytes, sizeof(info->mac));
	return result;
}

int ioam_port_configure(uint16_t port, struct ioam_port_setup *setup, struct ioam_pool *pool)
{
	struct rte_eth_dev_info device;
	int result = rte_eth_dev_info_get(port, &device);
	if (result < 0)
		return result;

	struct rte_eth_conf conf = {.rxmode.mtu = setup->mtu};
	uint64_t hashed = (RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_UDP) &
			  device.flow_type_rss_offloads;
	if (setup->rx_queues > 1 && hashed) {
		conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
		conf.rx_adv_conf.rss_conf.rss_hf = hashed;
	}
	/* Chains cost a NIC its vector paths, so they are asked for only when they can occur. */
	if (setup->chained) {
		conf.rxmode.offloads = RTE_ETH_RX_OFFLOAD_SCATTER & device.rx_offload_capa;
		conf.txmode.offloads = RTE_ETH_TX_OFFLOAD_MULTI_SEGS & device.tx_offload_capa;
	} else if (setup->single_pool) {
		conf.txmode.offloads = RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE & device.tx_offload_capa;
	}

	result = rte_eth_dev_configure(port, setup->rx_queues, setup->tx_queues, &conf);
	if (result == 0)
		result = rte_eth_dev_adjust_nb_rx_tx_desc(port, &setup->rx_descriptors,
							  &setup->tx_descriptors);
	int socket = rte_eth_dev_socket_id(port);
	for (uint16_t queue = 0; result == 0 && queue < setup->rx_queues; queue++)
		result = rte_eth_rx_queue_setup(port, queue, setup->rx_descriptors, socket, NULL,
						(struct rte_mempool *)pool);
	for (uint16_t queue = 0; result == 0 && queue < setup->tx_queues; queue++)
		result = rte_eth_tx_queue_setup(port, queue, setup->tx_descriptors, socket, NULL);
	return result;
}

int ioam_port_start(uint16_t port)
{
	int result = rte_eth_dev_start(port);
	if (result < 0)
		return result;
	result = rte_eth_promiscuous_enable(port);
	return result == -ENOTSUP ? 0 : result;
}

void ioam_port_close(uint16_t port)
{
	if (rte_eth_dev_stop(port) == 0)
		rte_eth_dev_close(port);
}

bool ioam_port_link_is_up(uint16_t port)
{
	struct rte_eth_link link;
	return rte_eth_link_get_nowait(port, &link) == 0 && link.link_status == RTE_ETH_LINK_UP;
}

int ioam_port_get_stats(uint16_t port, struct ioam_port_stats *stats)
{
	struct rte_eth_stats device;
	int result = rte_eth_stats_get(port, &device);
	if (result == 0)
		*stats = (struct ioam_port_stats){
			.missed = device.imissed,
			.no_buffer = device.rx_nombuf,
			.rx_errors = device.ierrors,
			.tx_errors = device.oerrors,
		};
	return result;
}

uint16_t ioam_rx_burst(uint16_t port, uint16_t queue, struct ioam_mbuf **mbufs, uint16_t count)
{
	return rte_eth_rx_burst(port, queue, (struct rte_mbuf **)mbufs, count);
}

uint16_t ioam_tx_burst(uint16_t port, uint16_t queue, struct ioam_mbuf **mbufs, uint16_t count)
{
	return rte_eth_tx_burst(port, queue, (struct rte_mbuf **)mbufs, count);
}

int ioam_rx_depth(uint16_t port, uint16_t queue)
{
	return rte_eth_rx_queue_count(port, queue);
}

int ioam_tx_depth(uint16_t port, uint16_t queue, uint16_t descriptors)
{
	/* Counted from the tail, the ring holds free descriptors and then those still to be sent. */
	uint16_t low = 0, high = descriptors;
	while (low < high) {
		uint16_t middle = low + (high - low) / 2;
		int status = rte_eth_tx_descriptor_status(port, queue, middle);
		if (status < 0)
			return status;
		if (status == RTE_ETH_TX_DESC_FULL)
			high = middle;
		else
			low = middle + 1;
	}
	return descriptors - low;
}
