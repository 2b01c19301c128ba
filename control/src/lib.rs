//! An In-situ OAM node on DPDK.

pub mod check;
pub mod config;
pub mod export;
