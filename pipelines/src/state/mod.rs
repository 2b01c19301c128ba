//! What a worker remembers from packet to packet.

mod blocks;
mod entries;
mod flows;
mod overload;
mod replay;
mod successor;
mod worker;

pub(crate) use blocks::BlockCache;
pub(crate) use entries::{Blanks, EntryCache, EntryKey, PacketField};
pub(crate) use flows::{Kept, Use};
pub(crate) use replay::packet_id;
pub use successor::Successor;
pub(crate) use worker::State;
