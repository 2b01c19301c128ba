//! Safe, owning types over DPDK.
//!
//! [`Eal::init`] comes first. It makes [`Pool`]s and finds [`Device`]s; starting a device yields a
//! [`Port`] and its queues, through which [`Burst`]s of [`Mbuf`]s pass. Every difference between
//! DPDK's releases is absorbed by the C shim in `shim/`.

#![allow(unsafe_code)]

mod burst;
mod chain;
pub mod cpu;
mod eal;
mod error;
mod frames;
mod loan;
mod log;
mod mbuf;
pub mod memory;
mod pool;
mod port;

#[allow(dead_code, missing_docs, non_camel_case_types)]
mod sys {
    include!(concat!(env!("OUT_DIR"), "/shim.rs"));
}

pub use burst::{BURST, Burst};
pub use eal::{Eal, Lcore};
pub use error::Error;
#[doc(hidden)]
pub use frames::edit_frames;
#[allow(deprecated)]
pub use loan::{Lent, Loans};
pub use mbuf::{HEADROOM, Mbuf};
pub use pool::{Pool, PoolSetup};
pub use port::{Device, DeviceDrops, Port, PortSetup, Queues, RxQueue, TxQueue};
