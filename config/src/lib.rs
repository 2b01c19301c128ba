//! The settings that decide what happens to packets, as the configuration file spells them.
//!
//! docs/configuration.md describes each key.

#![allow(missing_docs)]
#![forbid(unsafe_code)]

#[doc(hidden)]
pub mod checks;
mod encap;
mod invalid;
mod namespace;
mod routing;
mod settings;
mod values;

pub use encap::*;
pub use invalid::Invalid;
pub use namespace::*;
pub use routing::*;
pub use settings::*;
pub use values::{ByName, FieldName, Interval, List, Mac, Prefix, Protocol, Span, TcpFlag};
