//! Recognises the commonest layouts in a few comparisons.
//!
//! What [`glance`] says of a frame, [`Layout::scan`](super::Layout::scan) says too.

use super::ipv6;
use crate::bytes::get16;
use crate::ethernet::{self, HEADER_LEN};
use crate::ip::{Ip, Version};

/// What a look at a few fixed places shows of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Glance {
    /// A sound, untagged IP packet with neither options nor extension headers.
    Plain(Ip),
    /// The same, but for one IOAM option.
    Lone(Lone),
    /// Anything else.
    Other,
}

/// The only option of a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lone {
    /// Its IOAM Option-Type.
    pub option_type: u8,
    /// The offset of its body.
    pub body: usize,
    /// The length of its body: at least two words, all within the frame.
    pub len: usize,
    /// The hop limit that goes with it.
    pub hop_limit: u8,
}

/// Looks at `frame`.
#[inline(always)]
pub fn glance(frame: &[u8]) -> Glance {
    match get16(frame, ethernet::TYPE) {
        ethernet::IPV6 => ipv6::quick::glance(frame),
        ethernet::IPV4 => match Ip::parse(frame, HEADER_LEN, Version::V4) {
            Ok(ip) if !ip.cut => Glance::Plain(ip),
            _ => Glance::Other,
        },
        _ => Glance::Other,
    }
}
