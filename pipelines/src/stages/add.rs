//! Add: gives a packet that enters a domain the options of the rule that [selects](super::select) it.

use ioam_wire::carrier::ipv6::Filling;
use ioam_wire::carrier::ipv6::tunnel::Ends;
use ioam_wire::carrier::{Addition, Carrier, Layout};
use ioam_wire::short::{or_rarely, rarely};
use ioam_wire::{Packet, Refusal};

use super::layouts::Layouts;
use super::parse::{self, Pass};
use super::prepare::Purpose;
use super::select::{Selection, select, with_flow};
use super::vector::{Mask, Vector};
use super::{prefetch, update};
use crate::counters::{Counters, Event};
use crate::hop::Hop;
use crate::host::{BURST, Part, Readings};
use crate::meta::indices;
use crate::options;
use crate::plan::{Rule, RuleBlock};
use crate::state::{BlockCache, EntryCache, State};

/// The outer headers that earlier namespaces' rules have put on each packet.
struct Outers<'a> {
    counts: [u8; BURST],
    /// The ends of the last one. Rules with the same ends share it. `None` until any packet has one.
    ends: Option<[Option<&'a Ends>; BURST]>,
}

/// Applies the rules of each domain that `packets` enter. Those that are `waiting` for their next hop's
/// MAC address cannot be copied.
#[inline(never)]
pub(super) fn add(
    vector: &mut Vector<'_, '_>,
    (packets, waiting): (Mask, Mask),
    hop: &Hop<'_>,
    layouts: &mut Layouts,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    let (outers, mut sets) = (&mut Outers { counts: [0; _], ends: None }, hop.entered().peekable());
    while let Some(rules) = sets.next() {
        parse::refresh(vector, packets, hop, layouts, state);
        let selection = &mut Selection::new();
        select(vector, (packets, &outers.counts), (hop, rules), selection, layouts, state);
        // The packets whose options need an update: without a prefilled trace, and with one.
        let mut added = [0; 2];
        for &(rule, group) in &selection.groups {
            let refused = match rule.copies {
                false => insert(vector, group, (hop, rule, outers), layouts, state, readings),
                true => send_copies(
                    vector,
                    (group, waiting),
                    (hop, rule, outers),
                    layouts,
                    state,
                    readings,
                ),
            };
            for index in indices(refused) {
                state.counters.rules[usize::from(selection.rules[index])].applied -= 1;
            }
            if rule.copies {
                continue;
            } else if let Some(is_prefilled) = update_due(rule, hop) {
                added[usize::from(is_prefilled)] |= group & !refused;
            }
            if let Some(ends) = rule.tunnel.as_ref().filter(|_| sets.peek().is_some()) {
                outers.note(group & !refused, ends);
            }
        }
        update_added(vector, added, (hop, rules.namespace), layouts, state, readings);
    }
}

impl<'a> Outers<'a> {
    fn note(&mut self, packets: Mask, ends: &'a Ends) {
        for index in indices(packets) {
            let last = self.ends.get_or_insert([None; _])[index].replace(ends);
            self.counts[index] += u8::from(last != Some(ends));
        }
    }
}

/// Whether the rule's trace has its entry before it is copied into packets.
#[inline(always)]
fn is_prefilled(rule: &Rule, hop: &Hop<'_>) -> bool {
    rule.block.prefill.is_some() && !hop.shedding
}

/// If the rule's options need an update once they are in a packet, whether a trace among them does not.
#[inline(always)]
fn update_due(rule: &Rule, hop: &Hop<'_>) -> Option<bool> {
    Some(is_prefilled(rule, hop))
        .filter(|&is_prefilled| !(is_prefilled && rule.block.is_only_trace))
}

/// Updates the options that have just been `added` in a namespace: first in packets without a prefilled
/// trace, then in those with one.
#[inline(always)]
fn update_added(
    vector: &mut Vector<'_, '_>,
    added: [Mask; 2],
    (hop, namespace): (&Hop<'_>, usize),
    layouts: &mut Layouts,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    if added == [0; 2] {
        return;
    }
    let (purpose, mut due) =
        (|is_prefilled| Purpose::Added { namespace: namespace as u8, is_prefilled }, 0);
    for (packets, is_prefilled) in added.into_iter().zip([false, true]).filter(|it| it.0 != 0) {
        let pass = &Pass { hop, purpose: purpose(is_prefilled), heeded: u8::MAX, stamps: true };
        due |= parse::parse(vector, packets, pass, layouts, state, readings).updates;
    }
    prefetch::flows(vector, due, layouts, state);
    // A prefilled trace keeps its size, so only the others may have to be parsed again.
    update::update(vector, due, (hop, purpose(false)), layouts, state, readings);
    vector.edited(added[0] | added[1]);
}

/// Copies the rule's block into `packets`. Returns those that could not take it.
#[inline(never)]
fn insert(
    vector: &mut Vector<'_, '_>,
    packets: Mask,
    (hop, rule, outers): (&Hop<'_>, &Rule, &Outers<'_>),
    layouts: &mut Layouts,
    state: &mut State,
    readings: &mut dyn Readings,
) -> Mask {
    let (block, is_prefilled) = (&*rule.block, is_prefilled(rule, hop));
    let State { blocks, entries, counters, .. } = state;
    let (bytes, hop_limit_at) = match is_prefilled {
        true => prefilled(block, (hop, rule), (blocks, entries), readings),
        false => (&block.bytes[..], None),
    };
    let room = hop.egress.mtu.saturating_sub(rule.first_growth);
    let addition = Addition {
        block: &block.block,
        bytes,
        hop_limit_at,
        codes: &hop.plan.codes,
        max_len: room,
        flow_label: 0,
    };
    // Each of the usual carriers gets a loop of its own.
    macro_rules! each {
        (|$addition:ident, $packet:ident, $layout:ident, $index:pat_param| $insert:expr) => {
            insert_each(
                vector,
                packets,
                &addition,
                layouts,
                counters,
                #[inline(always)]
                |$addition, $packet, $layout, $index| $insert,
            )
        };
    }
    let refused = match (rule.carrier, &rule.tunnel) {
        _ if outers.ends.is_some() || rule.flow_word => {
            each!(|addition, packet, layout, index| insert_any(
                addition,
                packet,
                layout,
                (rule, outers, index)
            ))
        }
        (_, Some(ends)) => each!(|addition, packet, layout, _| {
            addition.wrap(
                packet,
                layout,
                ends,
                #[inline(always)]
                |frame| flow_label(frame, layout, 0),
            )
        }),
        (Carrier::Ipv6, _) => match fill_gaps(vector, packets, addition, layouts) {
            0 => 0,
            others => insert_each(
                vector,
                others,
                &addition,
                layouts,
                counters,
                |it, packet, layout, _| it.insert(packet, layout),
            ),
        },
        (Carrier::Ipv4, _) => {
            each!(|addition, packet, layout, _| addition.insert_as(Carrier::Ipv4, packet, layout))
        }
        (Carrier::Mpls, _) => {
            each!(|addition, packet, layout, _| addition.insert_as(Carrier::Mpls, packet, layout))
        }
        _ => each!(|addition, packet, layout, _| addition.insert(packet, layout)),
    };
    let count = (packets & !refused).count_ones().into();
    counters.count(rule.namespace, Event::Encapsulated, count);
    counters.count(rule.namespace, Event::Entries, if is_prefilled { count } else { 0 });
    vector.edited(packets & !refused);
    refused
}

/// Adds the block where it goes in one piece, and returns the other packets.
#[inline(never)]
fn fill_gaps(
    vector: &mut Vector<'_, '_>,
    packets: Mask,
    addition: Addition<'_>,
    layouts: &Layouts,
) -> Mask {
    let (Some(filling), mut others) = (Filling::of(&addition, addition.max_len), 0) else {
        return packets;
    };
    vector.each(
        packets,
        layouts,
        |meta, _| meta.gap,
        #[inline(always)]
        |index, packet, gap| {
            if gap.is_none_or(
                #[inline(always)]
                |gap| gap.fill(packet, &filling).is_none(),
            ) {
                rarely();
                others |= 1 << index;
            }
        },
    );
    others
}

/// The `max_len` of `addition` counts from each frame's network header.
#[inline(never)]
fn insert_each(
    vector: &mut Vector<'_, '_>,
    packets: Mask,
    addition: &Addition<'_>,
    layouts: &mut Layouts,
    counters: &mut Counters,
    insert: impl Fn(Addition<'_>, &mut Packet<'_>, &Layout, usize) -> Result<(), Refusal>,
) -> Mask {
    let (block, mut refused) = (&addition.block.clone(), 0);
    let addition = &Addition { block, ..*addition };
    for index in indices(packets) {
        let Some(packet) = vector.packets.get_mut(index) else { break };
        let layout = &layouts.meta(vector.parsed[index]).layout;
        let max_len = layout.network + addition.max_len;
        if let Err(refusal) = insert(Addition { max_len, ..*addition }, packet, layout, index) {
            rarely();
            counters.refusal(refusal);
            refused |= 1 << index;
        }
    }
    refused
}

/// Has the carrier make room for a block in the packet at `index`, which may have got an outer header.
#[inline(always)]
fn insert_any(
    mut addition: Addition<'_>,
    packet: &mut Packet<'_>,
    layout: &Layout,
    (rule, outers, index): (&Rule, &Outers<'_>, usize),
) -> Result<(), Refusal> {
    let flow_label = |frame: &[u8]| flow_label(frame, layout, outers.counts[index]);
    match (&rule.tunnel, outers.ends.as_ref().and_then(|all| all[index])) {
        (Some(ends), earlier) if earlier != Some(ends) => {
            addition.wrap(packet, layout, ends, flow_label)
        }
        (_, Some(_)) if rule.carrier == Carrier::Ipv6 => addition.extend(packet, layout),
        // 2016 options go first, where an outer header has the padding that tells it for one.
        (_, Some(_)) if rule.carrier == Carrier::Legacy => Err(Refusal::OptionSpace),
        _ => {
            if rule.flow_word {
                addition.flow_label = flow_label(packet.bytes());
            }
            addition.insert(packet, layout)
        }
    }
}

/// A hash of the packet's flow, by which routers can spread flows that they cannot see.
#[inline(always)]
fn flow_label(frame: &[u8], layout: &Layout, outer_count: u8) -> u32 {
    with_flow(
        (frame, layout),
        outer_count,
        true,
        #[inline(always)]
        |flow| flow.keyed_hashes([0])[0] as u32,
    )
}

/// The octets of `block` with this node's entry in them, and where its hop limit goes.
#[inline(always)]
fn prefilled<'a>(
    block: &RuleBlock,
    (hop, rule): (&Hop<'_>, &Rule),
    (blocks, entries): (&'a mut BlockCache, &mut EntryCache),
    readings: &mut dyn Readings,
) -> (&'a [u8], Option<[u16; 2]>) {
    let copy = blocks.find(block, hop.key, move |bytes| {
        let (body, namespace) =
            (bytes.get_mut(block.block.first_body()..)?, hop.plan.namespaces.get(rule.namespace)?);
        options::prefill((body, block.prefill?), (hop, namespace), entries, readings)
    });
    (or_rarely(copy.bytes.get(..block.bytes.len()), &[]), copy.hop_limit_at)
}

/// Sends a copy of each of `packets` with the rule's options. Returns those that got none.
#[cold]
fn send_copies(
    vector: &mut Vector<'_, '_>,
    (packets, waiting): (Mask, Mask),
    (hop, rule, outers): (&Hop<'_>, &Rule, &Outers<'_>),
    layouts: &mut Layouts,
    state: &mut State,
    readings: &mut dyn Readings,
) -> Mask {
    let (mut workspace, mut refused) = (std::mem::take(&mut state.local.outbox.workspace), 0);
    for index in indices(packets) {
        let frame = vector.packets[index].bytes();
        let Some(place) = workspace.get_mut(..frame.len()).filter(|_| waiting >> index & 1 == 0)
        else {
            state.counters.refusal(Refusal::Buffer);
            refused |= 1 << index;
            continue;
        };
        place.copy_from_slice(frame);
        // The copy takes its original's place in a vector of its own, and so its slot among the layouts.
        let mut copies: [_; BURST] = std::array::from_fn(|_| Packet::new(&mut [], 0, 0));
        copies[index] = Packet::new(&mut workspace, 0, frame.len());
        let part = Part {
            packets: &mut copies,
            first: vector.place(0).into(),
            ports: &mut [0; BURST],
            ended: &mut |_| 0,
        };
        let alone = &mut Vector::new(part);
        (alone.parsed[index], vector.stale) = (vector.parsed[index], vector.stale | 1 << index);
        if insert(alone, 1 << index, (hop, rule, outers), layouts, state, readings) != 0 {
            refused |= 1 << index;
            continue;
        }
        let added = [false, true].map(|it| Mask::from(update_due(rule, hop) == Some(it)) << index);
        update_added(alone, added, (hop, rule.namespace), layouts, state, readings);
        if !state.local.outbox.push(hop.egress.index, alone.packets[index].bytes()) {
            state.counters.refusal(Refusal::Buffer);
        }
    }
    state.local.outbox.workspace = workspace;
    refused
}
