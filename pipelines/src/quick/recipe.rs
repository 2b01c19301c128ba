//! Recipes: what the node does to every packet of one shape on one way, as a few moves and stores.

use ioam_wire::bytes::{WORD, get8, get16, get32, set8, set16, set32};
use ioam_wire::carrier::mpls::{self, BOTTOM, CLASS_AND_TTL};
use ioam_wire::carrier::{Layout, MAX_OPTIONS};
use ioam_wire::ethernet::HEADER_LEN;
use ioam_wire::ip::{Ip, v6};
use ioam_wire::option::trace::{self, Field};
use ioam_wire::report::detail;
use ioam_wire::{Packet, checksum};

use super::shape::{Shape, USUAL_END};
use super::window::{At, MAX_BLOCK, Span, Window};
use crate::general::{General, Notes};
use crate::plan::Role;
use crate::report::Outline;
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

#[derive(Clone, Debug)]
pub(super) struct Recipe {
    pub edit: Edit,
    /// Whether it is more than one block, one hop limit, patches and a length field.
    pub has_more: bool,
    /// The entry, or all that is inserted. It is padded, so that copies need no checks.
    pub block: [u8; 2 * MAX_BLOCK],
    pub has_block: bool,
    pub block_span: Span,
    /// Where the block goes. Like all offsets here, this counts in the longer of the frames before
    /// and after.
    pub block_at: At,
    /// The headers that move, and by how much.
    pub head: Span,
    pub shift: u8,
    /// The longest frame that still fits the MTU after an insertion.
    pub max_len: usize,
    /// The IP length field, and by how much it changes: not at all under MPLS.
    pub length_at: At,
    pub length_change: u16,
    /// The places in the entry that take the hop limit; the spare ones are the hop limit itself.
    pub hop_limits: [At; 2],
    pub hop_limit_count: u8,
    /// Octets of the headers that change. The spare ones store what is there anyway.
    pub patches: [(At, u8); MAX_PATCHES],
    pub patch_count: usize,
    /// The one octet that a removal changes in the headers that stay.
    pub last_patch: (At, u8),
    pub upkeep: Upkeep,
    /// What the block and the patches add to IPv4's header sum, with a hop limit of 0.
    pub sum: u16,
    /// The same without the block.
    pub patch_sum: u16,
    /// Where the [`VOLATILE`] fields are in the block.
    pub volatile: [Option<u8>; VOLATILE.len()],
    /// A bit for each of the options of `layout` that needs its own code for every packet.
    pub visits: u16,
    /// Whether the options are reported before they are removed.
    pub reports: bool,
    pub namespace: usize,
    pub role: Role,
    /// What each packet adds to the namespace's counters, visits aside.
    pub events: [(Event, u8); 3],
    /// Packets that have not been counted yet.
    pub uses: u64,
    pub layout: Layout,
}

const _: () = assert!(MAX_OPTIONS <= u16::BITS as usize);

impl Default for Recipe {
    fn default() -> Self {
        Self {
            edit: Edit::Decline,
            has_more: false,
            block: [0; _],
            has_block: false,
            block_span: Span::default(),
            block_at: At::default(),
            head: Span::default(),
            shift: 0,
            max_len: usize::MAX,
            length_at: At::default(),
            length_change: 0,
            hop_limits: Default::default(),
            hop_limit_count: 0,
            patches: Default::default(),
            patch_count: 0,
            last_patch: Default::default(),
            upkeep: Upkeep::Nothing,
            sum: 0,
            patch_sum: 0,
            volatile: [None; _],
            visits: 0,
            reports: false,
            namespace: 0,
            role: Role::Outside,
            events: [(Event::Entries, 0); 3],
            uses: 0,
            layout: Layout::default(),
        }
    }
}

impl Recipe {
    /// Puts the burst's time and readings in the block.
    pub fn refresh(&mut self, node: &mut General<'_>) {
        if !self.has_block {
            return;
        }
        let namespace = &node.hop.plan.namespaces[self.namespace];
        for (field, at) in VOLATILE.into_iter().zip(self.volatile) {
            if let Some(at) = at {
                let value = node.hop.field(field, namespace, 0, node.readings);
                set32(&mut self.block, at.into(), value.map_or(u32::MAX, |value| value as u32));
            }
        }
        if let Upkeep::Checksum(_) = self.upkeep {
            self.sum =
                checksum::add(self.patch_sum, checksum::sum(&self.block[..self.block_span.len()]));
        }
    }

    /// Counts the packets that it has been used for.
    pub fn settle(&mut self, counters: &mut Counters) {
        let uses = std::mem::take(&mut self.uses);
        for (event, times) in self.events {
            counters.count(self.namespace, event, uses * u64::from(times));
        }
    }

    /// Whether it is as usual for `edit` in untagged IPv6: see [`Shape::is_usual`]. An insertion
    /// is of a whole header into a `plain` packet, or else of an entry into the first option.
    #[inline(always)]
    pub fn is_usual(&self, edit: Edit, plain: bool) -> bool {
        const NEXT_HEADER: usize = HEADER_LEN + v6::NEXT_HEADER;
        const FIRST_ENTRY: usize = USUAL_END + 2 * WORD + trace::HEADER_LEN;
        let moves = |head| {
            Some(self.head) == Span::new(head) && self.length_at.is(HEADER_LEN + v6::PAYLOAD_LEN)
        };
        match edit {
            Edit::Insert if plain => {
                moves(USUAL_END)
                    && self.block_at.is(USUAL_END)
                    && self.patch_count == 1
                    && self.patches[0].0.is(NEXT_HEADER)
            }
            Edit::Insert => {
                moves(FIRST_ENTRY) && self.block_at.is(FIRST_ENTRY) && self.patch_count == 3
            }
            Edit::Remove => moves(USUAL_END) && self.last_patch.0.is(NEXT_HEADER),
            _ => true,
        }
    }

    /// Whether [`apply`](Self::apply) will do for a packet of its shape.
    #[inline(always)]
    pub fn suits(&self, edit: Edit, packet: &Packet<'_>) -> bool {
        match edit {
            Edit::Insert => packet.len() <= self.max_len && packet.start() >= self.shift.into(),
            _ => edit != Edit::Decline,
        }
    }

    /// Edits a packet that it [`suits`](Self::suits), whose IP packet ends at `end`. `edit` and
    /// `has_more` are its own; as constants they leave only the code that they need.
    #[inline(always)]
    pub fn apply(
        &self,
        (edit, has_more): (Edit, bool),
        (index, packet, end): (usize, &mut Packet<'_>, usize),
        shape: &Shape,
        node: &mut General<'_>,
    ) -> Option<()> {
        let (shift, window) = (usize::from(self.shift), packet.window()?);
        let hop_limit = get8(window, shape.hop_limit_at.get());
        if has_more && edit == Edit::Remove && matches!(self.upkeep, Upkeep::Bottom(_)) {
            let labels = shape.layout.network..self.head.len();
            (!mpls::ends_in_indicator(window, labels, &node.hop.plan.codes)).then_some(())?;
        }
        match edit {
            Edit::Decline | Edit::Keep => {}
            Edit::Write => self.write(window, hop_limit, has_more),
            Edit::Insert => {
                packet.move_start(shift as isize);
                self.insert(packet.window()?, hop_limit, has_more);
            }
            Edit::Remove if has_more && self.has_block => self.write(window, hop_limit, true),
            Edit::Remove => {}
        }
        if has_more && (self.visits != 0 || self.reports) {
            self.visit_and_report(index, packet, end, node);
        }
        if edit == Edit::Remove {
            self.remove(packet.window()?, has_more);
            packet.move_start(-(shift as isize));
        }
        Some(())
    }

    /// The same, out of line.
    #[inline(never)]
    pub fn apply_any(
        &self,
        packet: (usize, &mut Packet<'_>, usize),
        shape: &Shape,
        node: &mut General<'_>,
    ) -> Option<()> {
        self.apply((self.edit, true), packet, shape, node)
    }

    #[inline(always)]
    fn write(&self, window: &mut Window, hop_limit: u8, has_more: bool) {
        if has_more && let Upkeep::Checksum(at) = self.upkeep {
            let old = checksum::sum(
                &window[self.block_at.get()..][..self.block_span.len().min(MAX_BLOCK)],
            );
            checksum::change(window, at.get(), checksum::add(self.sum_with(hop_limit), !old));
        }
        self.fill(window, hop_limit, has_more);
    }

    #[inline(always)]
    fn sum_with(&self, hop_limit: u8) -> u16 {
        let added = u32::from(hop_limit) << 8 << (self.hop_limit_count / 2);
        match self.hop_limit_count {
            0 => self.sum,
            _ => checksum::add(self.sum, (added + (added >> 16)) as u16),
        }
    }

    /// Stores the block and the patches.
    #[inline(always)]
    fn fill(&self, window: &mut Window, hop_limit: u8, has_more: bool) {
        if !has_more || self.has_block {
            self.block_span.copy(&self.block, window, self.block_at.get());
        }
        set8(window, self.hop_limits[0].get(), hop_limit);
        if has_more {
            set8(window, self.hop_limits[1].get(), hop_limit);
        }
        set8(window, self.patches[0].0.get(), self.patches[0].1);
        if self.patch_count > 1 {
            set8(window, self.patches[1].0.get(), self.patches[1].1);
            set8(window, self.patches[2].0.get(), self.patches[2].1);
            if self.patch_count > 3 {
                self.patches[3..].iter().for_each(|&(at, value)| set8(window, at.get(), value));
            }
        }
    }

    /// `window` starts at the frame's new start.
    #[inline(always)]
    fn insert(&self, window: &mut Window, hop_limit: u8, has_more: bool) {
        let shift = usize::from(self.shift);
        // Narrow loads come before the move and narrow stores after it, so that none has to wait.
        let length = get16(window, self.length_at.get() + shift);
        self.head.shift(window, shift, 0);
        set16(window, self.length_at.get(), length.wrapping_add(self.length_change));
        self.fill(window, hop_limit, has_more);
        match self.upkeep {
            Upkeep::Checksum(at) if has_more => {
                checksum::change(window, at.get(), self.sum_with(hop_limit))
            }
            Upkeep::Bottom(labels) if has_more => {
                let at = self.block_at.get();
                let old_bottom = get32(window, at.wrapping_sub(WORD));
                set32(window, at.wrapping_sub(WORD), old_bottom & !BOTTOM);
                for offset in (0..labels.into()).map(|label: usize| label * WORD) {
                    let label = get32(&self.block, offset) & !CLASS_AND_TTL;
                    set32(window, at + offset, label | old_bottom & CLASS_AND_TTL);
                }
            }
            _ => {}
        }
    }

    /// `window` starts at the frame's old start.
    #[inline(always)]
    fn remove(&self, window: &mut Window, has_more: bool) {
        let (shift, head) = (usize::from(self.shift), self.head.len());
        let length = get16(window, self.length_at.get());
        let removed = match self.upkeep {
            Upkeep::Checksum(_) if has_more => {
                checksum::sum(window.get(head..head + shift).unwrap_or_default())
            }
            _ => 0,
        };
        self.head.shift(window, 0, shift);
        set16(window, shift + self.length_at.get(), length.wrapping_sub(self.length_change));
        set8(window, shift + self.last_patch.0.get(), self.last_patch.1);
        match self.upkeep {
            Upkeep::Checksum(at) if has_more => {
                // The header length counts words, in the high octet of its half-word.
                let lengths = (shift + ((shift / WORD) << 8)) as u16;
                checksum::change(window, shift + at.get(), !checksum::add(removed, lengths));
            }
            Upkeep::Bottom(_) if has_more => {
                let bottom = (shift + head).wrapping_sub(WORD);
                let entry = get32(window, bottom);
                set32(window, bottom, entry | BOTTOM);
            }
            _ => {}
        }
    }

    #[inline(never)]
    fn visit_and_report(
        &self,
        index: usize,
        packet: &mut Packet<'_>,
        end: usize,
        node: &mut General<'_>,
    ) {
        let (layout, namespace) = (&self.layout, &node.hop.plan.namespaces[self.namespace]);
        node.notes = Notes { index, ..Notes::default() };
        let mut visits = self.visits;
        while let Some(last) = visits.checked_ilog2()
            && let Some(slot) = layout.slots().get(last as usize)
        {
            visits ^= 1 << last;
            node.visit_known(packet, layout, slot, (namespace, self.role));
        }
        if !self.reports || !namespace.reports_leaving && !node.notes.must_report {
            return;
        }
        let (frame, state) = (packet.bytes(), &mut *node.state);
        for slot in layout.slots() {
            state.reports.add_option(slot, frame);
        }
        let outline = match layout.ip {
            Some(ip) => {
                let (network, headers_end) = (ip.start, Ip { end, ..ip }.headers_end(frame));
                let slots = if self.visits == 0 { &[] } else { layout.slots() };
                Outline { network, is_ip: true, innermost: network, headers_end, slots }
            }
            None => Outline::of(layout, frame),
        };
        let seen = node.hop.observation(0, detail::LAST | node.notes.details);
        state.reports.finish(seen, (frame, outline), Some(index), &mut state.counters);
    }
}
