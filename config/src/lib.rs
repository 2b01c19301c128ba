//! A node's configuration file as types, with the errors that name a line.
//!
//! docs/configuration.md describes each key.

#![allow(missing_docs)]
#![forbid(unsafe_code)]

#[doc(hidden)]
pub mod checks;
#[doc(hidden)]
pub mod control;
#[doc(hidden)]
pub mod dpdk;
mod encap;
#[doc(hidden)]
pub mod explain;
#[doc(hidden)]
pub mod export;
#[doc(hidden)]
pub mod file;
mod invalid;
mod namespace;
mod routing;
mod settings;
#[doc(hidden)]
pub mod text;
mod values;

pub use encap::*;
pub use invalid::Invalid;
pub use namespace::*;
pub use routing::*;
pub use settings::*;
pub use values::{ByName, FieldName, Interval, List, Mac, Prefix, Protocol, Span, TcpFlag};
