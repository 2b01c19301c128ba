//! The packet path. Each stage is a file, and [`path`] lists them in order.

mod add;
mod exception;
mod filter;
mod layouts;
mod loopback;
mod parse;
mod path;
mod prefetch;
mod prepare;
mod recognise;
mod remove;
mod report;
mod rewrite;
mod select;
mod send;
mod steer;
mod update;
mod vector;

pub(crate) use exception::report_drop;
pub(crate) use layouts::Layouts;
pub(crate) use path::forward_burst;
pub(crate) use send::release_waiting;
