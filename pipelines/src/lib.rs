//! What an IOAM node does to one packet.
//!
//! A [`config`] is compiled into an immutable [`Plan`] that all workers share. Each worker runs
//! its own [`Pipeline`] over bursts of plain byte buffers, and takes [`Counters`] and [`Report`]s
//! from it. After [`Pipeline::new`] nothing here allocates, locks or does I/O.

#![forbid(unsafe_code)]

pub mod config;
mod counters;
mod general;
mod hop;
mod host;
mod invalid;
mod options;
mod pipeline;
mod plan;
mod quick;
mod report;

pub use counters::{Counters, DropReason, Event, RuleCounters};
pub use host::{Batch, Readings, Verdict};
pub use invalid::Invalid;
pub use pipeline::Pipeline;
pub use plan::{MAX_PORTS, Plan, Role, RuleSummary};
pub use report::{Report, Reports, report_flag};
