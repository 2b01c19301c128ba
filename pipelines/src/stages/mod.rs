//! The packet path. Each stage is a file, and [`path`] lists them in order.

mod add;
mod exception;
mod filter;
mod loopback;
mod parse;
mod path;
mod prefetch;
mod prepare;
mod recognise;
mod remove;
mod report;
mod rewrite;
mod send;
mod steer;
mod update;

pub(crate) use parse::Parser;
pub(crate) use path::forward_burst;
pub(crate) use report::report_drop;
pub(crate) use send::release_waiting;
