//! Where reports come from.

pub mod files;
pub mod network;
pub mod udp;
