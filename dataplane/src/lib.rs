//! Ports, pools and run-to-completion workers.
//!
//! A worker polls its receive queues, runs each burst through its own pipeline and transmits it.
//! [`Live`] runs workers on threads of their own, on real or virtual devices; [`Replay`] steps one
//! worker through frames that its caller supplies. Either way a [`Monitor`] is the control thread's
//! only link to them.

#![forbid(unsafe_code)]

mod buffers;
mod clock;
mod egress;
mod error;
mod idle;
mod link;
mod live;
mod monitor;
mod readings;
mod received;
mod replay;
mod tally;
mod tracer;
mod wiring;
mod worker;

pub use buffers::Buffers;
pub use clock::Clock;
pub use error::Error;
pub use live::{DeviceState, Live, LiveSetup, PoolUse};
pub use monitor::{Monitor, WorkerState};
pub use replay::Replay;
pub use tally::{PortTally, Tally};
pub use tracer::{Headers, Note, Trace, TracedPacket};
pub use wiring::{PortSpec, QueueCounts};
