//! What is known of the packet in hand: its layout, and what each stage has to do for that layout.

use ioam_wire::Malformed;
use ioam_wire::carrier::ipv6::{Cut, Gap, Trim};
use ioam_wire::carrier::{Layout, MAX_OPTIONS};

use crate::counters::{DropReason, Event};
use crate::options::{Stamp, Update};
use crate::plan::Carriers;
use crate::report::Outline;

/// The stages that have work on a packet's options, a bit for each.
pub(crate) mod needs {
    /// There is a fault to count, or a reason to drop it.
    pub const FILTER: u8 = 1;
    pub const UPDATE: u8 = 2;
    /// Options end their path here, and may be reported.
    pub const REPORT: u8 = 4;
    /// Options in transit are reported if the packet is tracked, or meets congestion.
    pub const WATCH: u8 = 8;
    pub const REMOVE: u8 = 16;
    /// It may be a loopback copy that has strayed to an edge.
    pub const LOOPBACK: u8 = 32;
}

/// The options that go in one report.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Reported {
    /// A bit for each.
    pub slots: u16,
    /// Whether every such packet is reported.
    pub is_always_due: bool,
}

/// How options come out.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Removal {
    /// One by one.
    #[default]
    Each,
    /// With the headers that were made for them.
    Headers(Trim),
    /// With the outer header that has nothing but those.
    Outer(Cut),
}

/// Packets with the same layout and option headers, on the same way through the node, share one.
#[derive(Debug)]
#[repr(C)]
pub(crate) struct PacketMeta {
    pub needs: u8,
    /// Whether it is ICMPv6, and so may be neighbour discovery.
    pub is_icmpv6: bool,
    /// Whether each of its updates has a stamp.
    pub is_all_stamps: bool,
    /// What rules can add options to.
    pub carriers: Carriers,
    /// Where IPv6 options can be added in one piece.
    pub gap: Option<Gap>,
    /// The only update, if there is just one, it is that simple, and the filter has no work.
    pub stamp: Option<Stamp>,
    pub outline: Outline,
    /// The options whose path ends here, and those in transit.
    pub ending: Reported,
    pub passing: Reported,
    pub removal: Removal,
    /// A bit for each option that comes out.
    pub removed: u16,
    /// For each option that comes out, the index of any namespace that counts that, and as what.
    pub counts: [Option<(u8, Event)>; MAX_OPTIONS],
    pub fault: Option<Malformed>,
    pub drop: Option<DropReason>,
    pub layout: Layout,
    /// Those of the last option first. This never grows past its capacity.
    pub updates: Vec<Update>,
}

impl Default for PacketMeta {
    fn default() -> Self {
        Self {
            needs: 0,
            is_icmpv6: false,
            is_all_stamps: false,
            carriers: Carriers::default(),
            gap: None,
            stamp: None,
            outline: Outline::default(),
            ending: Reported::default(),
            passing: Reported::default(),
            removal: Removal::default(),
            removed: 0,
            counts: [None; _],
            fault: None,
            drop: None,
            layout: Layout::default(),
            updates: Vec::with_capacity(MAX_OPTIONS),
        }
    }
}

/// The indices of the bits that are set, from the lowest.
#[inline(always)]
pub(crate) fn indices(bits: impl Into<u64>) -> impl Iterator<Item = usize> {
    let mut bits = bits.into();
    std::iter::from_fn(move || {
        let index = std::num::NonZero::new(bits)?.trailing_zeros();
        bits &= bits - 1;
        Some(index as usize)
    })
}
