//! Views and builders for IOAM options, their carriers and IPFIX.
//!
//! An [`option`] type sees only its body, from the Namespace-ID on. A [`carrier`] finds, adds,
//! resizes and removes bodies without reading them. Nothing here panics on any input bytes.

#![no_std]
#![forbid(unsafe_code)]

#[cfg(test)]
extern crate std;

mod named;

pub mod bytes;
pub mod carrier;
pub mod checksum;
mod codes;
pub mod ethernet;
mod fault;
mod flow;
pub mod ip;
pub mod ipfix;
pub mod option;
mod packet;
pub mod report;
#[doc(hidden)]
pub mod short;
mod time;
#[doc(hidden)]
pub mod window;

pub use codes::Codes;
pub use fault::{Malformed, Refusal};
pub use flow::Flow;
#[doc(hidden)]
pub use flow::FlowView;
pub use named::Named;
pub use packet::Packet;
pub use time::{TimeFormat, Timestamp};
