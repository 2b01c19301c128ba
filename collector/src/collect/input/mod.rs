//! Where reports come from.

pub mod files;
pub mod network;
