//! An In-situ OAM node on DPDK.

mod alarms;
mod arguments;
pub mod check;
pub mod cli;
mod client;
pub mod config;
mod doctor;
pub mod export;
mod keygen;
mod node;
mod outputs;
mod reload;
mod replay;
mod run;
mod server;
mod signals;
mod socket;
pub mod startup;
mod stats;
mod stdout;
mod trace;
mod usage;
