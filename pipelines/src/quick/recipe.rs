//! Recipes: what the node does to every packet of one shape on one way, as a few moves and stores.

use ioam_wire::bytes::set32;
use ioam_wire::carrier::mpls;
use ioam_wire::checksum;
use ioam_wire::option::trace::Field;

use super::extras::Extras;
use super::shape::Shape;
use super::window::{At, MAX_BLOCK, Span};
use crate::general::General;
use crate::{Counters, Event, Window};

pub(super) const MAX_PATCHES: usize = 6;
/// The fields whose values hold for one burst.
pub(super) const VOLATILE: [Field; 4] =
    [Field::TimestampSeconds, Field::TimestampFraction, Field::QueueDepth, Field::BufferOccupancy];

/// The main step of a recipe.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Edit {
    /// Leave the packet to the general path.
    #[default]
    Decline,
    /// None: the frame's length stays, and no entry is written.
    Keep,
    /// Overwrite free space with the block.
    Write,
    /// Move the headers back, and put the block after them.
    Insert,
    /// Write the block if there is one, and move the headers over the options.
    Remove,
}

/// What a carrier needs besides its length field.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Upkeep {
    #[default]
    Nothing,
    /// IPv4's checksum, at this offset.
    Checksum(At),
    /// The bottom of the label stack moves, and so many new labels take its class and TTL.
    Bottom(u8),
}

/// An entry, or all that is inserted. It is padded, so that copies need no checks.
#[derive(Clone, Debug)]
pub(super) struct Block(pub [u8; 2 * MAX_BLOCK]);

impl Default for Block {
    fn default() -> Self {
        Self([0; _])
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Recipe {
    pub edit: Edit,
    /// Where the block goes. Offsets count in the longer of the frames before and after.
    pub block_at: At,
    pub block: Block,
    pub has_block: bool,
    pub block_span: Span,
    /// The headers that move, and by how much.
    pub head: u8,
    pub shift: u8,
    /// The longest frame that it can be followed for: after an insertion, that has to fit the MTU.
    pub max_len: usize,
    /// The places in the entry that take the hop limit; the spare ones are the hop limit itself.
    pub hop_limits: [At; 2],
    pub hop_limit_count: u8,
    /// Octets of the headers that change. The spare ones store what is there anyway.
    pub patches: [(At, u8); MAX_PATCHES],
    pub patch_count: u8,
    /// The one octet that a removal changes in the headers that stay.
    pub last_patch: (At, u8),
    pub upkeep: Upkeep,
    /// What the block and the patches add to IPv4's header sum, with a hop limit of 0.
    pub sum: u16,
    /// The same without the block.
    pub patch_sum: u16,
    /// Where the [`VOLATILE`] fields are in the block.
    pub volatile: [Option<u8>; VOLATILE.len()],
    pub namespace: usize,
    /// What each packet adds to the namespace's counters, visits aside.
    pub events: [Option<(Event, u8)>; 3],
    /// Packets that have not been counted yet.
    pub uses: u64,
    pub extras: Extras,
}

impl Recipe {
    /// Puts the burst's time and readings in the block.
    pub fn refresh(&mut self, node: &mut General<'_>) {
        self.extras.refresh(node);
        if !self.has_block {
            return;
        }
        let namespace = &node.hop.plan.namespaces[self.namespace];
        for (field, at) in VOLATILE.into_iter().zip(self.volatile) {
            if let Some(at) = at {
                let value = node.hop.field(field, namespace, 0, node.readings);
                set32(&mut self.block.0, at.into(), value.map_or(u32::MAX, |value| value as u32));
            }
        }
        if let Upkeep::Checksum(_) = self.upkeep {
            self.sum = checksum::add(
                self.patch_sum,
                checksum::sum(&self.block.0[..self.block_span.len()]),
            );
        }
    }

    /// Counts the packets that it has been used for.
    pub fn settle(&mut self, counters: &mut Counters) {
        let uses = std::mem::take(&mut self.uses);
        for (event, times) in self.events.into_iter().flatten() {
            counters.count(self.namespace, event, uses * u64::from(times));
        }
    }

    /// What a frame gains.
    #[inline(always)]
    pub fn growth(&self) -> i16 {
        if self.edit == Edit::Insert { self.shift.into() } else { -i16::from(self.shift) }
    }

    /// Whether it removes options from under labels that would then pass for an indicator.
    #[inline(always)]
    pub fn uncovers_indicator(&self, shape: &Shape, window: &Window, node: &General<'_>) -> bool {
        let labels = shape.layout.network..self.head.into();
        matches!((self.edit, self.upkeep), (Edit::Remove, Upkeep::Bottom(_)))
            && mpls::ends_in_indicator(window, labels, &node.hop.plan.codes)
    }
}
