//! Recipes: what the node does to every packet of one shape on one way, as a few moves and stores.

use ioam_wire::bytes::{WORD, get16, get32, set8, set16, set32};
use ioam_wire::carrier::mpls::{self, BOTTOM, CLASS_AND_TTL};
use ioam_wire::option::trace::Field;
use ioam_wire::{Packet, checksum};

use super::extras::Extras;
use super::form::{FORMS, Form, Landmarks, Places};
use super::window::{At, MAX_BLOCK, Span, Window, short_sum};
use crate::general::General;
use crate::{Counters, Event};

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
    /// The index of its loop in [`FORMS`].
    pub form: usize,
    pub places: Places,
    pub block: Block,
    pub has_block: bool,
    pub block_span: Span,
    /// By how much the headers move.
    pub shift: u8,
    /// The longest frame that still fits the MTU after an insertion.
    pub max_len: usize,
    /// The places in the entry that take the hop limit; the spare ones are the hop limit itself.
    pub hop_limits: [At; 2],
    pub hop_limit_count: u8,
    /// Octets of the headers that change. The spare ones store what is there anyway.
    pub patches: [(At, u8); MAX_PATCHES],
    /// What a removal stores at [`Places::last_patch_at`].
    pub last_patch: u8,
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

/// What a loop knows of the packet in hand.
#[derive(Clone, Copy, Debug)]
pub(super) struct Found {
    /// Its place in the burst.
    pub index: usize,
    /// The end of its IP packet.
    pub end: usize,
    /// Its hop limit on leaving.
    pub hop_limit: u8,
}

impl Recipe {
    /// Chooses its loop, for a shape with `landmarks`.
    pub fn choose_form(&mut self, landmarks: &Landmarks) {
        let has_extras = self.extras.is_needed()
            || self.hop_limit_count > 1
            || self.has_block != matches!(self.edit, Edit::Write | Edit::Insert);
        let has_upkeep = self.upkeep != Upkeep::Nothing && self.edit != Edit::Keep;
        let fits = |form: &Form| {
            form.edit == Some(self.edit)
                && (form.extras || !has_extras)
                && (form.upkeep || !has_upkeep)
                && (form.landmarks(landmarks), form.places(&self.places))
                    == (*landmarks, self.places)
        };
        self.form = FORMS.iter().position(fits).unwrap_or(FORMS.len() - 1);
    }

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

    /// Whether [`apply`](Self::apply) will do for a packet of its shape.
    #[inline(always)]
    pub fn suits(&self, form: Form, packet: &Packet<'_>) -> bool {
        match form.edit.unwrap_or(self.edit) {
            Edit::Insert => packet.len() <= self.max_len && packet.start() >= self.shift.into(),
            edit => edit != Edit::Decline,
        }
    }

    /// Edits a packet that it [`suits`](Self::suits), and whose shape has `landmarks`.
    #[inline(always)]
    pub fn apply(
        &self,
        (form, landmarks): (Form, &Landmarks),
        packet: &mut Packet<'_>,
        found: Found,
        node: &mut General<'_>,
    ) -> Option<()> {
        let (edit, shift) = (form.edit.unwrap_or(self.edit), isize::from(self.shift));
        let marks = form.landmarks(landmarks);
        if edit == Edit::Remove && matches!(self.upkeep(form), Upkeep::Bottom(_)) {
            let labels = marks.hop_limit_at.get() - mpls::TTL..self.places.head.into();
            (!mpls::ends_in_indicator(packet.bytes(), labels, &node.hop.plan.codes))
                .then_some(())?;
        }
        match edit {
            Edit::Insert => {
                packet.move_start(shift);
                self.insert(form, &marks, packet.window()?, found.hop_limit);
            }
            Edit::Write => self.write(form, packet.window()?, found.hop_limit),
            Edit::Remove if form.extras && self.has_block => {
                self.write(form, packet.window()?, found.hop_limit)
            }
            Edit::Remove | Edit::Decline | Edit::Keep => {}
        }
        if form.extras {
            self.extras.perform(packet.bytes_mut(), found, self.namespace, node);
        }
        if edit == Edit::Remove {
            self.remove(form, &marks, packet.window()?);
            packet.move_start(-shift);
        }
        Some(())
    }

    #[inline(always)]
    fn upkeep(&self, form: Form) -> Upkeep {
        if form.upkeep { self.upkeep } else { Upkeep::Nothing }
    }

    #[inline(always)]
    fn write(&self, form: Form, window: &mut Window, hop_limit: u8) {
        if let Upkeep::Checksum(at) = self.upkeep(form) {
            let old = short_sum(window, self.places.block_at.get(), self.block_span.len());
            checksum::change(window, at.get(), checksum::add(self.sum_with(hop_limit), !old));
        }
        self.fill(form, window, hop_limit);
    }

    #[inline(always)]
    fn sum_with(&self, hop_limit: u8) -> u16 {
        let added = (u32::from(hop_limit) << 8) * u32::from(self.hop_limit_count);
        checksum::add(self.sum, (added + (added >> 16)) as u16)
    }

    /// Stores the block and the patches.
    #[inline(always)]
    fn fill(&self, form: Form, window: &mut Window, hop_limit: u8) {
        let Places { block_at, patch_count, .. } = form.places(&self.places);
        if !form.extras || self.has_block {
            self.block_span.copy(&self.block.0, window, block_at.get());
        }
        set8(window, self.hop_limits[0].get(), hop_limit);
        if form.extras {
            set8(window, self.hop_limits[1].get(), hop_limit);
        }
        let mut patch =
            |index: usize| set8(window, self.patches[index].0.get(), self.patches[index].1);
        patch(0);
        if patch_count > 1 {
            patch(1);
            patch(2);
            if patch_count > 3 {
                (3..MAX_PATCHES).for_each(patch);
            }
        }
    }

    /// `window` starts at the frame's new start.
    #[inline(always)]
    fn insert(&self, form: Form, marks: &Landmarks, window: &mut Window, hop_limit: u8) {
        let (shift, places) = (usize::from(self.shift), form.places(&self.places));
        // Narrow loads come before the move and narrow stores after it, so that none has to wait.
        let length = get16(window, marks.length_at.get() + shift);
        window.copy_within(shift..shift + usize::from(places.head), 0);
        set16(window, marks.length_at.get(), length.wrapping_add(shift as u16 & marks.length_mask));
        self.fill(form, window, hop_limit);
        match self.upkeep(form) {
            Upkeep::Nothing => {}
            Upkeep::Checksum(at) => checksum::change(window, at.get(), self.sum_with(hop_limit)),
            Upkeep::Bottom(labels) => {
                let at = At::of(places.block_at.get().wrapping_sub(WORD)).get();
                let old_bottom = get32(window, at);
                let label = |offset| {
                    get32(&self.block.0, offset) & !CLASS_AND_TTL | old_bottom & CLASS_AND_TTL
                };
                set32(window, at, old_bottom & !BOTTOM);
                set32(window, at + WORD, label(0));
                if labels > 1 {
                    set32(window, at + 2 * WORD, label(WORD));
                }
            }
        }
    }

    /// `window` starts at the frame's old start.
    #[inline(always)]
    fn remove(&self, form: Form, marks: &Landmarks, window: &mut Window) {
        let (shift, head) = (usize::from(self.shift), usize::from(form.places(&self.places).head));
        let length = get16(window, marks.length_at.get());
        let removed = match self.upkeep(form) {
            Upkeep::Checksum(_) => short_sum(window, head, shift),
            _ => 0,
        };
        window.copy_within(..head, shift);
        set16(
            window,
            shift + marks.length_at.get(),
            length.wrapping_sub(shift as u16 & marks.length_mask),
        );
        set8(window, shift + form.places(&self.places).last_patch_at.get(), self.last_patch);
        match self.upkeep(form) {
            Upkeep::Nothing => {}
            Upkeep::Checksum(at) => {
                // The header length counts words, in the high octet of its half-word.
                let lengths = (shift + ((shift / WORD) << 8)) as u16;
                checksum::change(window, shift + at.get(), !checksum::add(removed, lengths));
            }
            Upkeep::Bottom(_) => {
                let bottom = At::of((shift + head).wrapping_sub(WORD)).get();
                let entry = get32(window, bottom);
                set32(window, bottom, entry | BOTTOM);
            }
        }
    }
}
