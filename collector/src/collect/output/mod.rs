//! What shows the collector's state. The outputs that take every packet are in `sinks`.

mod metrics;
pub mod terminal;
pub mod web;
