//! An In-situ OAM node on DPDK.

pub mod check;
pub mod cli;
pub mod config;
pub mod export;
mod keygen;
mod outputs;
mod replay;
mod run;
mod signals;
pub mod startup;
mod stats;
