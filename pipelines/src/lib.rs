//! What an IOAM node does to packets.
//!
//! A [`config`] is compiled into a [`Plan`] that all workers share. Each worker runs its own
//! [`Pipeline`] over bursts of plain byte buffers, and takes [`Counters`], [`Report`]s and the
//! frames that the node makes from it. After [`Pipeline::new`] nothing here allocates, locks or
//! does I/O. To follow a packet, start at `stages/path.rs`.

#![forbid(unsafe_code)]

mod batch;
mod counters;
mod hop;
mod host;
mod meta;
#[doc(hidden)]
pub mod offline;
mod options;
mod pipeline;
mod plan;
mod report;
mod stages;
mod state;

#[allow(deprecated)]
pub use batch::{Batch, Run, Terms, WINDOW, Window};
pub use counters::{Counters, DropReason, Event, NodeEvent, RuleCounters};
#[doc(hidden)]
pub use host::{Burst, Part};
pub use host::{Readings, Verdict};
pub use ioam_config::{self as config, Invalid};
pub use pipeline::Pipeline;
pub use plan::{MAX_PORTS, Plan, Role, RuleSummary, Sampling};
pub use report::{Report, ReportedOption, Reports};
pub use state::Successor;
