//! What a node does with each option type. None of them knows its carrier.
//!
//! A type's `prepare` reads an option's header and decides on an [`Update`], once for all packets of
//! a layout. What is left for each packet is in its `run`.

mod context;
mod dex;
mod e2e;
mod entry;
mod legacy;
mod measures;
mod pot;
mod scalable;
mod stamp;
mod trace;
mod trace_update;
mod update;

pub(crate) use context::{Findings, OptionContext, OptionSite};
pub(crate) use stamp::Stamp;
pub(crate) use trace::prefill;
pub(crate) use update::Update;
