//! An In-situ OAM node on DPDK.
