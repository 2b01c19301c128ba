//! Each option type's packet-time half: what a node does with it. None of them knows its carrier.

mod body;
mod context;
mod dex;
mod e2e;
mod entry;
mod legacy;
mod measures;
mod pot;
mod scalable;
mod trace;
mod visit;

pub(crate) use context::{OptionContext, Visited};
pub(crate) use trace::prefill;
pub(crate) use visit::{visit, visit_any};
