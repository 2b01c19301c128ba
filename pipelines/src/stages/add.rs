//! Add: gives a packet that enters a domain the options of the first rule that selects it.

use ioam_wire::carrier::ipv6::tunnel::Ends;
use ioam_wire::carrier::{Addition, Carrier, Layout};
use ioam_wire::ip::Ip;
use ioam_wire::short::{or_rarely, rarely};
use ioam_wire::{FlowView, Packet, Refusal};
use rand::Rng;

use super::parse::{MetaId, Parser, Purpose};
use super::update;
use crate::counters::Event;
use crate::hop::Hop;
use crate::host::Readings;
use crate::meta::PacketMeta;
use crate::options::{self, Findings};
use crate::plan::{Rule, RuleBlock, RuleSet, Sampling};
use crate::state::State;

/// The outer headers that earlier namespaces' rules have put on the packet.
#[derive(Clone, Copy, Default)]
struct Outer<'a> {
    count: usize,
    /// Those of the last one. Rules with the same ends share it.
    ends: Option<&'a Ends>,
}

/// What the stage needs to know of the packet besides its layout.
#[derive(Clone, Copy)]
pub(super) struct Arrival {
    /// Its place in the burst.
    pub index: u8,
    /// Whether it has to wait for its next hop's MAC address.
    pub waits: bool,
}

/// Applies `rules`, those of the first domain that the packet enters, and those of any others.
#[inline(always)]
pub(super) fn add(
    packet: &mut Packet<'_>,
    (parser, id, arrival): (&mut Parser, MetaId, Arrival),
    (hop, rules): (&Hop<'_>, &RuleSet),
    state: &mut State,
    readings: &mut dyn Readings,
) {
    let meta = parser.meta(id);
    if meta
        .layout
        .ip
        .as_ref()
        .is_some_and(|ip| FlowView { frame: packet.bytes(), ip }.is_neighbour_discovery())
    {
        return rarely();
    } else if hop.entered & hop.entered.wrapping_sub(1) != 0 {
        return packet
            .lend(|packet| enter_several(packet, (parser, id, arrival), hop, state, readings));
    }
    let Some(rule) = select(packet.bytes(), meta, 0, (hop, rules), state) else { return };
    match rule.is_plain {
        true => drop(apply::<true>(
            packet,
            (parser, id, arrival),
            (hop, rule),
            Outer::default(),
            state,
            readings,
        )),
        false => drop(packet.lend(|it| {
            apply_any(it, (parser, id, arrival), (hop, rule), Outer::default(), state, readings)
        })),
    }
}

#[inline(never)]
fn enter_several(
    packet: &mut Packet<'_>,
    (parser, mut id, arrival): (&mut Parser, MetaId, Arrival),
    hop: &Hop<'_>,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    let (mut outer, mut is_stale) = (Outer::default(), false);
    for rules in hop.entered() {
        if std::mem::take(&mut is_stale) {
            id = parser.parse_again(packet, hop, Purpose::Received);
        }
        let Some(rule) = select(packet.bytes(), parser.meta(id), outer.count, (hop, rules), state)
        else {
            continue;
        };
        is_stale = true;
        if apply_any(packet, (parser, id, arrival), (hop, rule), outer, state, readings)
            && let Some(ends) = rule.tunnel.as_ref().filter(|&ends| outer.ends != Some(ends))
        {
            outer = Outer { count: outer.count + 1, ends: Some(ends) };
        }
    }
}

/// Shows `look` the flow that rules go by: that of the outermost IP packet as it came, now within so
/// many outer headers. A packet that has none, or whose flow is not `needed`, may show an empty one.
#[inline(always)]
pub(super) fn with_flow<T>(
    (frame, layout): (&[u8], &Layout),
    outer_count: usize,
    needed: bool,
    look: impl FnOnce(FlowView<'_>) -> T,
) -> T {
    let found;
    look(match &layout.ip {
        Some(ip) if outer_count == 0 => FlowView { frame, ip },
        _ if !needed => FlowView::EMPTY,
        _ => {
            found = find_within(frame, layout, outer_count);
            found.as_ref().map_or(FlowView::EMPTY, |ip| FlowView { frame, ip })
        }
    })
}

#[inline(never)]
fn find_within(frame: &[u8], layout: &Layout, outer_count: usize) -> Option<Ip> {
    (0..outer_count).try_fold(layout.outermost(frame)?, |ip, _| ip.inner(frame))
}

/// The first rule that has its carrier in the packet, matches it and samples it.
#[inline(always)]
fn select<'a>(
    frame: &[u8],
    meta: &PacketMeta,
    outer_count: usize,
    (hop, rules): (&Hop<'_>, &'a RuleSet),
    state: &mut State,
) -> Option<&'a Rule> {
    let rule =
        match rules.rules.first().filter(|first| first.takes_all && first.takes(meta.carriers)) {
            Some(first) => {
                state.counters.rules.get_mut(first.index)?.matched += 1;
                &**first
            }
            None => select_by_flow(frame, meta, outer_count, (hop, rules), state)?,
        };
    // A worker that is behind still proves transit, as the packet might be dropped otherwise.
    if hop.shedding && !rule.proves {
        rarely();
        state.counters.count(rule.namespace, Event::Shed, 1);
        return None;
    }
    Some(rule)
}

#[inline(never)]
fn select_by_flow<'a>(
    frame: &[u8],
    meta: &PacketMeta,
    outer_count: usize,
    (hop, rules): (&Hop<'_>, &'a RuleSet),
    state: &mut State,
) -> Option<&'a Rule> {
    with_flow(
        (frame, &meta.layout),
        outer_count,
        rules.reads_flows,
        #[inline(always)]
        |flow| {
            rules.find(
                flow,
                #[inline(always)]
                |rule| {
                    let matches =
                        rule.takes(meta.carriers) && (rule.matches_all || matches(rule, flow, hop));
                    if let Some(counters) =
                        state.counters.rules.get_mut(rule.index).filter(|_| matches)
                    {
                        counters.matched += 1;
                    }
                    matches
                        && (matches!(rule.sampling, Sampling::All)
                            || samples(rule, flow, hop.unix_ns, state))
                },
            )
        },
    )
}

#[inline(never)]
fn matches(rule: &Rule, flow: FlowView<'_>, hop: &Hop<'_>) -> bool {
    rule.matcher.matches(flow) && !(rule.exports && hop.is_export(flow.ports()))
}

/// Whether a rule takes a packet that it matches.
#[inline(always)]
fn samples(rule: &Rule, flow: FlowView<'_>, now: u64, state: &mut State) -> bool {
    match rule.flow_owner {
        None => state.samples.get_mut(rule.index).is_some_and(
            #[inline(always)]
            |memory| rule.sampling.takes(memory, now, || state.random.next_u64()),
        ),
        Some(owner) => samples_flow((rule, owner), flow, now, state),
    }
}

#[inline(never)]
fn samples_flow(
    (rule, owner): (&Rule, u64),
    flow: FlowView<'_>,
    now: u64,
    state: &mut State,
) -> bool {
    let [hash] = flow.keyed_hashes([state.flows.key()]);
    state.flows.update((hash, owner), now, &mut state.counters, |kept| {
        rule.sampling.takes(&mut kept.first, now, || state.random.next_u64())
    })
}

/// Applies any rule, to the packet or to a copy. Returns whether the packet has got its options.
#[inline(never)]
fn apply_any(
    packet: &mut Packet<'_>,
    (parser, id, arrival): (&mut Parser, MetaId, Arrival),
    (hop, rule): (&Hop<'_>, &Rule),
    outer: Outer<'_>,
    state: &mut State,
    readings: &mut dyn Readings,
) -> bool {
    if rule.copies {
        apply_to_copy(packet.bytes(), (parser, id, arrival), (hop, rule), outer, state, readings);
        return false;
    }
    apply::<false>(packet, (parser, id, arrival), (hop, rule), outer, state, readings)
}

/// Copies the rule's block into the packet, and updates its options. Returns whether the packet could
/// take them. For a [plain](Rule::is_plain) rule, it is compiled without what that does not need.
#[inline(always)]
fn apply<const IS_PLAIN: bool>(
    packet: &mut Packet<'_>,
    (parser, id, arrival): (&mut Parser, MetaId, Arrival),
    (hop, rule): (&Hop<'_>, &Rule),
    outer: Outer<'_>,
    state: &mut State,
    readings: &mut dyn Readings,
) -> bool {
    let (layout, block) = (&parser.meta(id).layout, &*rule.block);
    let is_prefilled = block.prefill.is_some() && !hop.shedding;
    let (bytes, hop_limit_at) = match is_prefilled {
        true => prefilled(block, (hop, rule), state, readings),
        false => (&block.bytes[..], None),
    };
    let max_len = (layout.network + hop.egress.mtu).saturating_sub(rule.first_growth);
    let addition = Addition {
        block: &block.block,
        bytes,
        hop_limit_at,
        codes: &hop.plan.codes,
        max_len,
        flow_label: 0,
    };
    let inserted = match IS_PLAIN {
        true => addition.insert_in_ipv6(packet, layout),
        false => insert(packet, layout, (rule, addition), outer),
    };
    if let Err(refusal) = inserted {
        rarely();
        state.counters.refusal(refusal);
        return false;
    }

    if let Some(counters) = state.counters.rules.get_mut(rule.index) {
        counters.applied += 1;
    }
    state.counters.count(rule.namespace, Event::Encapsulated, 1);
    if is_prefilled {
        state.counters.count(rule.namespace, Event::Entries, 1);
    }
    if !(is_prefilled && block.is_only_trace) {
        let purpose = Purpose::Added { namespace: rule.namespace as u8, is_prefilled };
        packet.lend(|packet| {
            update_added(packet, (parser, purpose, arrival.index), hop, state, readings)
        });
    }
    true
}

/// The octets of `block` with this node's entry in them, and where its hop limit goes.
#[inline(always)]
fn prefilled<'a>(
    block: &RuleBlock,
    (hop, rule): (&Hop<'_>, &Rule),
    state: &'a mut State,
    readings: &mut dyn Readings,
) -> (&'a [u8], Option<[u16; 2]>) {
    let entries = &mut state.entries;
    let copy = state.blocks.find(block, hop.key, move |bytes| {
        let (body, namespace) =
            (bytes.get_mut(block.block.first_body()..)?, hop.plan.namespaces.get(rule.namespace)?);
        options::prefill((body, block.prefill?), (hop, namespace), entries, readings)
    });
    (or_rarely(copy.bytes.get(..block.bytes.len()), &[]), copy.hop_limit_at)
}

/// Has the carrier make room for the block, in the packet's own headers or in an outer one.
#[inline(always)]
fn insert(
    packet: &mut Packet<'_>,
    layout: &Layout,
    (rule, mut addition): (&Rule, Addition<'_>),
    outer: Outer<'_>,
) -> Result<(), Refusal> {
    match (&rule.tunnel, outer.ends) {
        (Some(ends), earlier) if earlier != Some(ends) => addition.wrap(
            packet,
            layout,
            ends,
            #[inline(always)]
            |frame| flow_label(frame, layout, outer.count),
        ),
        (_, Some(_)) if rule.carrier == Carrier::Ipv6 => addition.extend(packet, layout),
        // 2016 options go first, where an outer header has the padding that tells it for one.
        (_, Some(_)) if rule.carrier == Carrier::Legacy => Err(Refusal::OptionSpace),
        _ => {
            if rule.flow_word {
                addition.flow_label = flow_label(packet.bytes(), layout, outer.count);
            }
            addition.insert(packet, layout)
        }
    }
}

/// A hash of the packet's flow, by which routers can spread flows that they cannot see.
#[inline(never)]
fn flow_label(frame: &[u8], layout: &Layout, outer_count: usize) -> u32 {
    with_flow(
        (frame, layout),
        outer_count,
        true,
        #[inline(always)]
        |flow| flow.keyed_hashes([0])[0] as u32,
    )
}

/// Updates the options that a rule has just added to the packet at `index` of the burst.
#[inline(never)]
fn update_added(
    packet: &mut Packet<'_>,
    (parser, purpose, index): (&mut Parser, Purpose, u8),
    hop: &Hop<'_>,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    let id = parser.parse(packet, hop, purpose);
    update::update(
        packet,
        (parser, id, purpose),
        hop,
        &mut Findings::of(index.into()),
        state,
        readings,
    );
}

/// Sends a copy of `frame` with the rule's options.
#[cold]
#[inline(never)]
fn apply_to_copy(
    frame: &[u8],
    (parser, id, arrival): (&mut Parser, MetaId, Arrival),
    (hop, rule): (&Hop<'_>, &Rule),
    outer: Outer<'_>,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    let mut workspace = std::mem::take(&mut state.local.outbox.workspace);
    let mut had_room = false;
    if let Some(place) = workspace.get_mut(..frame.len()).filter(|_| !arrival.waits) {
        place.copy_from_slice(frame);
        let mut copy = Packet::new(&mut workspace, 0, frame.len());
        had_room =
            !apply::<false>(&mut copy, (parser, id, arrival), (hop, rule), outer, state, readings)
                || state.local.outbox.push(hop.egress.index, copy.bytes());
    }
    if !had_room {
        state.counters.refusal(Refusal::Buffer);
    }
    state.local.outbox.workspace = workspace;
}
