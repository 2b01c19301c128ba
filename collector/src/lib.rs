//! Decodes and collects In-situ OAM data.
//!
//! [`ipfix`] turns messages into records without copying them. [`decode`] shows those records,
//! and the packets of captures, to a person or a script.

#![forbid(unsafe_code)]

mod conventions;
pub mod decode;
pub mod ipfix;
mod options;
mod value;

pub use conventions::Conventions;
