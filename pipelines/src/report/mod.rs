//! Reports, as bytes on their way from a worker to the exporter.

mod buffer;
mod record;

pub(crate) use buffer::{Observation, Outline, ReportBuffer};
pub(crate) use record::{CONSUMED, FORWARDED};
pub use record::{Report, ReportedOption, Reports};
