//! Safe, owning types over DPDK.
