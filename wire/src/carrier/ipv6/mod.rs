//! IOAM in IPv6 Hop-by-Hop and Destination Options headers (RFC 9486).
//!
//! ```text
//! | Option Type | Opt Data Len | Reserved | IOAM Option-Type | body ...
//! ```
//!
//! The layout is chosen so that removal can undo insertion exactly:
//!
//! - A new header has two octets of padding and then our options, so its first one is at offset
//!   4. In an existing header ours go after everything else, at offset 8 or later. A header that
//!   is left with only padding therefore shows whether the packet had it to begin with.
//! - The four octets that make a run of IOAM options a multiple of 8 follow that run.
//! - Those first two octets are a PadN, unless the packet is the user's own IP in IP. Then they
//!   are two Pad1, which tells the decapsulating node that the outer header is not a [`tunnel`].

mod add;
mod header;
pub(super) mod legacy;
mod padding;
mod resize;
mod scan;
pub mod tunnel;

#[doc(hidden)]
pub use add::{Filling, Gap};
pub(super) use add::{frame, insert, overhead};
pub(super) use header::MAX_BODY;
#[doc(hidden)]
pub use header::{Cut, Trim};
pub use header::{IMMUTABLE, MUTABLE};
pub(super) use padding::option_len;
#[doc(hidden)]
pub use resize::Growth;
pub(super) use resize::{cut, remove, resize};
pub(super) use scan::scan;
