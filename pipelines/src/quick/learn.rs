//! Works out a recipe by having the general path edit a sample of the shape.
//!
//! So the rules of options and carriers are not written twice: a recipe repeats the difference
//! between the sample before and after, which can depend only on the shape's own bits, the hop
//! limit and the burst's readings. Options for which that is not so are visited for each packet.

use ioam_wire::bytes::{WORD, set8};
use ioam_wire::carrier::{Layout, Remains, Slot};
use ioam_wire::ip::{Version, v4, v6};
use ioam_wire::option::trace::{self, Field};
use ioam_wire::option::{Kind, scalable};
use ioam_wire::{Packet, checksum};

use super::recipe::{Edit, Recipe, Upkeep, VOLATILE};
use super::shape::Shape;
use super::window::{At, MAX_BLOCK, REACH, Span};
use crate::Event;
use crate::general::General;
use crate::plan::{Namespace, Role, Rule};

const BUFFER: usize = 2 * REACH;

/// What the node has to do about one option.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Work {
    None,
    /// The same for every packet.
    Constant,
    Visit,
}

/// `None` if the option may do more than a visit with a fixed layout can follow.
fn work(slot: &Slot, body: &[u8], namespace: &Namespace, role: Role) -> Option<Work> {
    let is_constant = match slot.kind {
        _ if role == Role::Transit && !slot.en_route => return Some(Work::None),
        Kind::Preallocated | Kind::Incremental => {
            let header = trace::Header::parse(body, slot.kind.grows()).ok()?;
            (!header.has(trace::flag::LOOPBACK | trace::flag::ACTIVE)).then_some(())?;
            !header.trace_type.has(Field::TransitDelay)
        }
        Kind::ScalablePreallocated | Kind::ScalableIncremental => {
            let header = scalable::Header::parse(body).ok()?;
            (!matches!(header.room, scalable::Room::Segment { left: 0, .. })).then_some(())?;
            let varies =
                |of| matches!(of, scalable::Type::Base(Field::TransitDelay | Field::QueueDepth));
            (header.extended == 0)
                .then_some(role != Role::Encapsulate && !header.shape.types.iter().any(varies))?
                && counts_its_entries(&header, body.len(), slot.kind.grows())
        }
        Kind::E2e | Kind::LegacyE2e if role == Role::Transit => {
            ioam_wire::option::e2e::E2eType::parse(body, slot.kind.is_legacy()).ok()?;
            return Some(Work::None);
        }
        Kind::Pot | Kind::LegacyPot if role == Role::Decapsulate => {
            namespace.pot.as_ref().is_none_or(|pot| !pot.drops()).then_some(false)?
        }
        Kind::Dex if role != Role::Transit => return None,
        _ => false,
    };
    if is_constant { Some(Work::Constant) } else { (!slot.kind.grows()).then_some(Work::Visit) }
}

/// Whether a scalable trace's count of entries is true, and goes up only if one is added.
/// [`Newest`] finds the entry by it.
fn counts_its_entries(header: &scalable::Header, len: usize, incremental: bool) -> bool {
    let entry_len = header.shape.entry_len;
    let spare = (len - header.header_len()) - header.entry_count(len) * entry_len;
    let is_true = match header.room {
        _ if incremental => spare == 0,
        scalable::Room::Free(free) => spare == free,
        scalable::Room::Segment { .. } => true,
    };
    let later_nodes = header.valid_nodes.and_then(|bits| bits.checked_shl(header.covered() as u32));
    is_true && later_nodes.unwrap_or(0) == 0 && !(header.overflow && spare >= entry_len)
}

/// Where a trace's newest entry is in its body, and where a field is in an entry.
struct Newest {
    /// Changes with each entry.
    fill: usize,
    range: std::ops::Range<usize>,
    fields: [Option<usize>; Field::COUNT],
}

impl Newest {
    fn of(slot: &Slot, frame: &[u8]) -> Option<Self> {
        let (body, incremental) = (slot.body(frame), slot.kind.grows());
        if let Kind::Preallocated | Kind::Incremental = slot.kind {
            let header = trace::Header::parse(body, incremental).ok()?;
            let start = trace::HEADER_LEN + if incremental { 0 } else { header.remaining };
            let newest = header.entries(body, incremental).next().and_then(Result::ok);
            let range = start..start + newest.map_or(0, |entry| entry.bytes().len());
            let fields = Field::ALL.map(|field| header.trace_type.offset(field));
            return Some(Self { fill: header.remaining, range, fields });
        }
        let header = scalable::Header::parse(body).ok()?;
        let (shape, count) = (header.shape, header.entry_count(body.len()));
        let offset = |field| {
            let place =
                shape.places(|_| None).find(|place| place.of == scalable::Type::Base(field));
            Some(place?.range?.start)
        };
        let start = body.len() - count * shape.entry_len;
        Some(Self {
            fill: count,
            range: start..start + shape.entry_len,
            fields: Field::ALL.map(offset),
        })
    }
}

/// A frame of the shape, as short as can be.
struct Sample {
    buffer: [u8; BUFFER],
    start: usize,
    len: usize,
}

impl Sample {
    fn bytes(&self) -> &[u8] {
        self.buffer.get(self.start..self.start + self.len).unwrap_or_default()
    }

    fn edit<T>(&mut self, edit: impl FnOnce(&mut Packet<'_>) -> T) -> T {
        let mut packet = Packet::new(&mut self.buffer, self.start, self.len);
        let result = edit(&mut packet);
        (self.start, self.len) = (packet.start(), packet.len());
        result
    }
}

/// The recipe for packets like `frame`, which has `shape`, on the way of `node`, with the options
/// of `rule` if one is given.
pub(super) fn learn(
    frame: &[u8],
    shape: &Shape,
    rule: Option<&Rule>,
    node: &mut General<'_>,
) -> Option<Recipe> {
    let own = shape.layout.slots().iter().find_map(|slot| node.hop.plan.namespace(slot.namespace));
    let namespace = rule.map(|rule| &node.hop.plan.namespaces[rule.namespace]).or(own);
    let Some(namespace) = namespace else {
        return Some(Recipe { edit: Edit::Keep, ..Recipe::default() });
    };

    let mut sample = Sample { buffer: [0; BUFFER], start: MAX_BLOCK, len: shape.min_len };
    let bytes = sample.buffer.get_mut(MAX_BLOCK..MAX_BLOCK + shape.min_len)?;
    bytes.copy_from_slice(frame.get(..shape.min_len)?);
    set8(bytes, shape.hop_limit_at.get(), 0);
    if let Some(ip) = shape.ip {
        ip.add_length(bytes, shape.min_len as isize - (ip.start + ip.stated_len(frame)) as isize);
    }

    // What the general path counts for the sample is what the recipe has to count, and is undone.
    let counters = &node.state.counters;
    let before = (counters.namespaces[namespace.index], counters.malformed, counters.refused);
    let mut recipe =
        Recipe { namespace: namespace.index, max_len: usize::MAX, ..Recipe::default() };
    recipe.extras.role = node.hop.role(namespace);
    let learnt = recipe.learn(&mut sample, shape, rule, node);
    let counters = &mut node.state.counters;
    let counted = std::mem::replace(&mut counters.namespaces[namespace.index], before.0);
    let is_clean = (counters.malformed, counters.refused) == (before.1, before.2);
    (counters.malformed, counters.refused) = (before.1, before.2);

    let differences =
        Event::ALL.map(|event| (event, (counted[event as usize] - before.0[event as usize]) as u8));
    for (index, event) in differences.into_iter().filter(|(_, times)| *times != 0).enumerate() {
        *recipe.events.get_mut(index)? = Some(event);
    }
    learnt.filter(|()| is_clean).map(|()| recipe)
}

impl Recipe {
    fn learn(
        &mut self,
        sample: &mut Sample,
        shape: &Shape,
        rule: Option<&Rule>,
        node: &mut General<'_>,
    ) -> Option<()> {
        let plan = node.hop.plan;
        let (namespace, reporting) = (&plan.namespaces[self.namespace], node.state.reports.enabled);
        let mut before = [0; BUFFER];
        before[..sample.len].copy_from_slice(sample.bytes());
        let before = &before[..sample.len];
        node.scan(before);
        // Where the options go, or end.
        let joint =
            shape.ip.map(|ip| ip.transport).or(shape.layout.payload.map(|payload| payload.1))?;
        match (rule, self.extras.role) {
            (Some(rule), _)
                if rule.tunnel.is_none()
                    && !rule.flow_word
                    && !rule.copies
                    && shape.is_plain
                    && rule.takes(&shape.layout) =>
            {
                sample
                    .edit(|packet| node.add_options(packet, rule, &Default::default(), None))
                    .ok()?;
                node.state.counters.count(self.namespace, Event::Encapsulated, 1);
                node.scan(sample.bytes());
            }
            (None, Role::Transit | Role::Decapsulate) if !(reporting && namespace.is_watched()) => {
            }
            _ => return None,
        }
        let entry = self.visit_constant(sample, shape, node)?;
        self.extras.layout = node.layout.clone();
        self.extras.classify_visits(sample.bytes());
        if let Some(ip) = &mut self.extras.layout.ip {
            ip.end = sample.len;
        }

        let growth = sample.len.checked_sub(before.len())?;
        let block = match (&entry, rule) {
            (_, Some(_)) => joint..joint + growth,
            (Some(entry), None) if growth == 0 || growth == entry.range.len() => {
                entry.range.clone()
            }
            (None, None) if growth == 0 => 0..0,
            _ => return None,
        };
        self.hop_limits = [shape.hop_limit_at; 2];
        self.take_difference(before, sample.bytes(), &block, shape)?;
        if let Some(entry) = entry.filter(|_| namespace.participate && !node.hop.shedding) {
            let at = |field| {
                Some(entry.range.start + entry.fields[field as usize]?)
                    .filter(|_| !namespace.withheld.has(field))
            };
            self.volatile = VOLATILE.map(|field| at(field).map(|at| (at - block.start) as u8));
            for place in [Field::NodeId, Field::NodeIdWide].into_iter().filter_map(at) {
                self.hop_limits[usize::from(self.hop_limit_count)] = At::new(place)?;
                self.hop_limit_count += 1;
            }
        }
        if growth > 0 {
            self.splice(Edit::Insert, block.start, growth)?;
            self.max_len = (shape.layout.network + node.hop.egress.mtu).checked_sub(growth)?;
        }
        if let Some(stack) = self.extras.layout.stack.filter(|_| self.extras.role != Role::Transit)
        {
            self.upkeep = Upkeep::Bottom(1 + u8::from(stack.indicator?.extended));
        }
        if self.extras.role == Role::Decapsulate {
            self.extras.reports = !namespace.is_silent(reporting)
                && (namespace.reports_leaving || self.extras.visits != 0);
            (growth == 0 && (self.has_block || self.edit == Edit::Keep)).then_some(())?;
            self.learn_removal(sample, joint, node)?;
        }
        (shape.has_ports
            || shape.ip.is_none()
            || self.extras.role == Role::Transit && self.extras.visits == 0)
            .then_some(())
    }

    /// Sorts the options of the scanned sample, and visits the one whose work is constant. Returns
    /// the entry that this has added, with offsets in the frame.
    fn visit_constant(
        &mut self,
        sample: &mut Sample,
        shape: &Shape,
        node: &mut General<'_>,
    ) -> Option<Option<Newest>> {
        let (plan, mut constant) = (node.hop.plan, None);
        let namespace = &plan.namespaces[self.namespace];
        for (index, slot) in node.layout.slots().iter().enumerate() {
            if slot.namespace != namespace.id {
                (self.extras.role == Role::Transit && plan.namespace(slot.namespace).is_none())
                    .then_some(())?;
                continue;
            }
            match work(slot, slot.body(sample.bytes()), namespace, self.extras.role)? {
                Work::None => {}
                Work::Visit => self.extras.visits |= 1 << index,
                Work::Constant if constant.replace(index).is_some() => return None,
                Work::Constant => {}
            }
        }
        let Some(index) = constant else { return Some(None) };
        let slot = node.layout.slots()[index];
        // At an odd offset, the entry's octets would swap places in IPv4's sum.
        (slot.body - shape.layout.network).is_multiple_of(2).then_some(())?;
        let (old, around) = (Newest::of(&slot, sample.bytes())?, sample.len - slot.len);
        sample.edit(|packet| node.visit_one(packet, slot, namespace, self.extras.role));
        let slot = node.layout.slots().get(index)?;
        // A change of padding would move the data between it and the entry.
        (self.extras.role == Role::Encapsulate || sample.len - slot.len == around).then_some(())?;
        let new = Newest::of(slot, sample.bytes())?;
        let range = slot.body + new.range.start..slot.body + new.range.end;
        Some((new.fill != old.fill).then_some(Newest { range, ..new }))
    }

    /// Takes `block` from `after`, and makes patches of the other octets that differ.
    fn take_difference(
        &mut self,
        before: &[u8],
        after: &[u8],
        block: &std::ops::Range<usize>,
        shape: &Shape,
    ) -> Option<()> {
        let growth = after.len() - before.len();
        if !block.is_empty() {
            (self.block_at, self.block_span) = (At::new(block.start)?, Span::new(block.len())?);
            self.has_block = true;
            self.block.0[..block.len()].copy_from_slice(&after[block.clone()]);
        }
        let checksum_at =
            shape.ip.filter(|ip| ip.version == Version::V4).map(|ip| ip.start + v4::CHECKSUM);
        let computed = [shape.ip.map(|ip| ip.length_at()), checksum_at];
        let old_bottom =
            shape.layout.stack.filter(|_| shape.is_plain).map(|stack| stack.segments_end - 2);
        let is_computed = |at: usize| {
            computed.iter().flatten().any(|field| (*field..field + 2).contains(&at))
                || old_bottom == Some(at)
        };
        self.patch_sum = growth as u16;
        // The EtherType stays as it is, and serves where nothing has to change.
        self.patches.fill((At::new(shape.layout.network - 1)?, after[shape.layout.network - 1]));
        for at in (0..after.len()).filter(|&at| !block.contains(&at) && !is_computed(at)) {
            let (old, new) = (before[if at < block.start { at } else { at - growth }], after[at]);
            if old != new {
                *self.patches.get_mut(usize::from(self.patch_count))? = (At::new(at)?, new);
                self.patch_count += 1;
                let placed = |octet: u8| u16::from(octet) << if at % 2 == 0 { 8 } else { 0 };
                self.patch_sum =
                    checksum::add(self.patch_sum, checksum::add(placed(new), !placed(old)));
            }
        }
        self.edit =
            if block.is_empty() && self.patch_count == 0 { Edit::Keep } else { Edit::Write };
        if let Some(at) = checksum_at {
            (self.has_block || self.edit == Edit::Keep).then_some(())?;
            self.upkeep = Upkeep::Checksum(At::new(at)?);
        }
        Some(())
    }

    /// Has the first `head` octets move by `shift`.
    fn splice(&mut self, edit: Edit, head: usize, shift: usize) -> Option<()> {
        (self.edit, self.head, self.shift) = (edit, head.try_into().ok()?, shift.try_into().ok()?);
        Some(())
    }

    /// Removes all options of the sample, which end at `joint`.
    fn learn_removal(
        &mut self,
        sample: &mut Sample,
        joint: usize,
        node: &mut General<'_>,
    ) -> Option<()> {
        let (codes, len) = (&node.hop.plan.codes, sample.len);
        for slot in node.layout.slots().iter().rev() {
            (sample.edit(|packet| slot.remove(packet, node.layout, codes)) == Ok(Remains::Same))
                .then_some(())?;
            node.state.counters.count(self.namespace, Event::Decapsulated, 1);
        }
        let (left, shift) = (Layout::of(sample.bytes(), codes), len - sample.len);
        (left.ip.is_none_or(|ip| ip.is_bare()) && shift.is_multiple_of(WORD)).then_some(())?;
        let at = match left.ip {
            Some(ip) if ip.version == Version::V6 => ip.start + v6::NEXT_HEADER,
            Some(ip) => ip.start,
            None => left.network - 1,
        };
        self.last_patch = (At::new(at)?, sample.bytes()[at]);
        self.splice(Edit::Remove, joint - shift, shift)
    }
}
