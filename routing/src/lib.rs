//! What a node's routing ports need: routes, labels, neighbours, ARP, neighbour discovery and ICMP.
//!
//! A [`Router`] holds the tables, and all workers share it. Each worker has [`LocalQueues`] of its
//! own, and acts as a host on them through a [`LocalStack`]. Policies match packets as encapsulation
//! rules do, so [`Matcher`] and [`Classifier`] are here too. Nothing here reads an IOAM option.
//!
//! The crate serves `ioam-pipelines` alone, and has no stable interface.

#![doc(hidden)]
#![allow(missing_docs)]
#![forbid(unsafe_code)]

mod answer;
mod classifier;
mod compile;
mod icmp_error;
mod interface;
mod matcher;
mod neighbours;
mod originate;
mod outbox;
mod range_map;
mod ranges;
mod rate;
mod router;
mod waiting;

pub use classifier::Classifier;
pub use icmp_error::IcmpError;
pub use interface::{Address, Addressing, Station};
pub use matcher::{Addresses, Matcher};
pub use originate::{HOP_LIMIT, LocalCounters, LocalEvent, LocalQueues, LocalStack};
pub use range_map::SIDE_BY_SIDE;
pub use rate::{Limiter, Rate};
pub use router::{NextHop, Policy, Router, Target};
