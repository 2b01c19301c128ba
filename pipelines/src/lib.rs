//! What an IOAM node does to one packet.
//!
//! A [`config`] is compiled into a [`Plan`] that all workers share. Each worker runs its own
//! [`Pipeline`] over bursts of plain byte buffers, and takes [`Counters`], [`Report`]s and the
//! frames that the node makes from it. After [`Pipeline::new`] nothing here allocates, locks or
//! does I/O.

#![forbid(unsafe_code)]

pub mod config;
mod counters;
mod general;
mod hop;
mod host;
mod invalid;
#[doc(hidden)]
pub mod offline;
mod options;
mod pipeline;
mod plan;
mod quick;
mod range_map;
mod report;
mod routing;
mod state;

pub use counters::{Counters, DropReason, Event, NodeEvent, RuleCounters};
pub use host::{Batch, Readings, Run, Terms, Verdict, WINDOW, Window};
pub use invalid::Invalid;
pub use pipeline::Pipeline;
pub use plan::{MAX_PORTS, Plan, Role, RuleSummary, Sampling};
pub use report::{Report, ReportedOption, Reports};
pub use state::Successor;
