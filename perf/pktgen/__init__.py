"""Throughput as RFC 2544 defines it, with Pktgen-DPDK as the tester."""
