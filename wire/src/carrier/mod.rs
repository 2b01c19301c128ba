//! The protocols that carry IOAM options.
//!
//! A carrier frames option bodies and keeps its own lengths right. It never reads a body past
//! the Namespace-ID. An edit either happens whole or is refused with the packet as it was.

mod block;
mod edit;
mod geneve;
mod hash;
pub mod ipv4;
pub mod ipv6;
mod labels;
mod layout;
mod lengths;
pub mod mpls;
mod protocol;
mod scan;
mod seal;
mod shim;
mod signature;
mod tunnel;

#[doc(hidden)]
pub use block::{Addition, Block, MAX_BLOCK};
pub use block::{Insertion, NewOption};
#[doc(hidden)]
pub use hash::header_hash;
pub use layout::{Layout, MAX_NESTING, MAX_OPTIONS, Remains, Slot};
pub use protocol::{Carrier, FRAMING};
#[doc(hidden)]
pub use seal::Checksum;
pub use seal::Seal;
pub use signature::layout_hash;
#[doc(hidden)]
pub use signature::{Exclusion, Signature};
