//! Add: gives a packet that enters a domain the options of the first rule that selects it.

use ioam_wire::carrier::ipv6::tunnel::Ends;
use ioam_wire::carrier::{Addition, Carrier, Layout, Placement};
use ioam_wire::ip::Ip;
use ioam_wire::option::Kind;
use ioam_wire::{Flow, FlowView, Packet, Refusal};
use rand::Rng;

use crate::counters::Event;
use crate::hop::Hop;
use crate::host::Readings;
use crate::meta::PacketMeta;
use crate::options::{self, OptionContext};
use crate::plan::{Namespace, Role, Rule, Sampling};
use crate::state::State;

/// The outer headers that earlier namespaces' rules have put on the packet.
#[derive(Clone, Copy, Default)]
struct Outer<'a> {
    count: usize,
    /// Those of the last one. Rules with the same ends share it.
    ends: Option<&'a Ends>,
}

#[inline(always)]
pub(super) fn add(
    packet: &mut Packet<'_>,
    meta: &mut PacketMeta,
    hop: &Hop<'_>,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    let Some(namespace) = hop.first_entered else { return };
    meta.refresh(packet.bytes(), &hop.plan.codes);
    let is_discovery = |ip| FlowView { frame: packet.bytes(), ip }.is_neighbour_discovery();
    if meta.layout.broken || meta.layout.ip.as_ref().is_some_and(is_discovery) {
        return;
    }
    let outer = enter(packet, meta, (hop, namespace), Outer::default(), state, readings);
    if hop.entered & hop.entered.wrapping_sub(1) != 0 {
        packet.lend(|packet| enter_others(packet, meta, hop, outer, state, readings));
    }
}

/// The same for the domains after the first.
#[inline(never)]
fn enter_others<'a>(
    packet: &mut Packet<'_>,
    meta: &mut PacketMeta,
    hop: &Hop<'a>,
    mut outer: Outer<'a>,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    for namespace in hop.entered().skip(1) {
        meta.refresh(packet.bytes(), &hop.plan.codes);
        outer = enter(packet, meta, (hop, namespace), outer, state, readings);
    }
}

/// Applies the rules of one namespace.
#[inline(always)]
fn enter<'a>(
    packet: &mut Packet<'_>,
    meta: &mut PacketMeta,
    (hop, namespace): (&Hop<'a>, &Namespace),
    outer: Outer<'a>,
    state: &mut State,
    readings: &mut dyn Readings,
) -> Outer<'a> {
    let (frame, layout) = (packet.bytes(), &meta.layout);
    let selected = with_flow(
        (frame, layout),
        outer.count,
        namespace.reads_flows,
        #[inline(always)]
        |flow| select(flow, layout, (hop, namespace), state),
    );
    let Some(rule) = selected else { return outer };
    if rule.copies {
        apply_to_copy(packet.bytes(), meta, (hop, namespace, rule), outer, state, readings);
    } else if apply(packet, meta, (hop, namespace, rule), outer, state, readings) {
        let ends = rule.tunnel.as_ref().filter(|&ends| outer.ends != Some(ends));
        return Outer {
            count: outer.count + usize::from(ends.is_some()),
            ends: ends.or(outer.ends),
        };
    }
    outer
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

/// The first rule that matches the packet, has its carrier in it and samples it.
#[inline(always)]
fn select<'a>(
    flow: FlowView<'_>,
    layout: &Layout,
    (hop, namespace): (&Hop<'a>, &Namespace),
    state: &mut State,
) -> Option<&'a Rule> {
    let rule = namespace.rules.find(
        flow,
        #[inline(always)]
        |index| {
            let rule = hop.plan.rules.get(index).filter(|rule| rule.takes(layout))?;
            let matches = rule.matches_all
                || rule.matcher.matches(flow) && !(rule.exports && hop.is_export(flow.ports()));
            if !matches {
                return None;
            }
            state.counters.rules.get_mut(index)?.matched += 1;
            (matches!(rule.sampling, Sampling::All) || samples(rule, flow, hop.unix_ns, state))
                .then_some(rule)
        },
    )?;
    // A worker that is behind still proves transit, as the packet might be dropped otherwise.
    if hop.shedding && !rule.proves {
        state.counters.count(namespace.index, Event::Shed, 1);
        return None;
    }
    Some(rule)
}

/// Whether a rule takes a packet that it matches.
#[inline(always)]
fn samples(rule: &Rule, flow: FlowView<'_>, now: u64, state: &mut State) -> bool {
    match rule.flow_owner {
        None => state
            .samples
            .get_mut(rule.index)
            .is_some_and(|memory| rule.sampling.takes(memory, now, || state.random.next_u64())),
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
    let key = (state.flows.hash(&Flow::of(flow.frame, flow.ip)), owner);
    state.flows.update(key, now, &mut state.counters, |kept| {
        rule.sampling.takes(&mut kept.first, now, || state.random.next_u64())
    })
}

/// Copies the rule's block into the packet, and lets its options do their work. Returns whether the
/// packet could take them.
#[inline(always)]
fn apply(
    packet: &mut Packet<'_>,
    meta: &mut PacketMeta,
    (hop, namespace, rule): (&Hop<'_>, &Namespace, &Rule),
    outer: Outer<'_>,
    state: &mut State,
    readings: &mut dyn Readings,
) -> bool {
    let (layout, block) = (&meta.layout, &*rule.block);
    let mut addition = Addition {
        block: &block.block,
        bytes: &block.bytes,
        hop_limit_at: None,
        codes: &hop.plan.codes,
        max_len: (layout.network + hop.egress.mtu).saturating_sub(rule.first_growth),
        flow_label: 0,
    };
    let is_prefilled = block.prefill.is_some() && !hop.shedding;
    if is_prefilled {
        let (entries, readings) = (&mut state.entries, &mut *readings);
        let copy = state.blocks.find(block, hop.key, move |bytes| {
            let body = bytes.get_mut(block.block.slots().first()?.body..)?;
            options::prefill((body, block.prefill?), (hop, namespace), entries, readings)
        });
        addition.bytes = copy.bytes.get(..block.bytes.len()).unwrap_or_default();
        addition.hop_limit_at = copy.hop_limit_at;
    }
    let placement = match insert(packet, layout, (rule, addition), outer) {
        Ok(placement) => placement,
        Err(refusal) => {
            state.counters.refusal(refusal);
            return false;
        }
    };

    if let Some(counters) = state.counters.rules.get_mut(rule.index) {
        counters.applied += 1;
    }
    if let Some(events) = state.counters.namespaces.get_mut(namespace.index) {
        events[Event::Encapsulated as usize] += 1;
        events[Event::Entries as usize] += u64::from(is_prefilled);
    }
    if is_prefilled && block.block.slots().len() == 1 {
        meta.findings.is_stale = true;
    } else {
        let added = (rule, placement, is_prefilled);
        packet.lend(|packet| visit_added(packet, meta, (hop, namespace), added, state, readings));
    }
    true
}

/// Has the carrier make room for the block, in the packet's own headers or in an outer one.
#[inline(always)]
fn insert(
    packet: &mut Packet<'_>,
    layout: &Layout,
    (rule, mut addition): (&Rule, Addition<'_>),
    outer: Outer<'_>,
) -> Result<Placement, Refusal> {
    match (&rule.tunnel, outer.ends) {
        (Some(ends), earlier) if earlier != Some(ends) => addition.wrap(
            packet,
            layout,
            ends,
            #[inline(always)]
            |frame| flow_label(frame, layout, outer),
        ),
        (_, Some(_)) if rule.carrier == Carrier::Ipv6 => addition.extend(packet, layout),
        // 2016 options go first, where an outer header has the padding that tells it for one.
        (_, Some(_)) if rule.carrier == Carrier::Legacy => Err(Refusal::OptionSpace),
        _ => {
            if rule.flow_word {
                addition.flow_label = flow_label(packet.bytes(), layout, outer);
            }
            addition.insert(packet, layout)
        }
    }
}

/// A hash of the packet's flow, by which routers can spread flows that they cannot see.
#[inline(always)]
fn flow_label(frame: &[u8], layout: &Layout, outer: Outer<'_>) -> u32 {
    with_flow(
        (frame, layout),
        outer.count,
        true,
        #[inline(always)]
        |it| Flow::of(it.frame, it.ip).hash() as u32,
    )
}

/// Lets the options that a rule has just added do their work, but for a trace that `is_prefilled`.
#[inline(never)]
fn visit_added(
    packet: &mut Packet<'_>,
    meta: &mut PacketMeta,
    (hop, namespace): (&Hop<'_>, &Namespace),
    (rule, placement, is_prefilled): (&Rule, Placement, bool),
    state: &mut State,
    readings: &mut dyn Readings,
) {
    meta.follow_addition(packet.bytes(), (&rule.block.block, placement), &hop.plan.codes);
    // Last first, so that a trace can use the time in an edge-to-edge option added with it.
    for index in (0..meta.layout.slots().len()).rev() {
        let Some(slot) = meta.layout.slots().get(index) else { continue };
        if slot.namespace == namespace.id && !(is_prefilled && slot.kind == Kind::Preallocated) {
            let (state, readings) = (&mut *state, &mut *readings);
            let context =
                OptionContext { hop, namespace, role: Role::Encapsulate, state, readings };
            options::visit_any(packet, meta, (index, index > 0), context);
        }
    }
}

/// Sends a copy of `frame` with the rule's options.
#[cold]
#[inline(never)]
fn apply_to_copy(
    frame: &[u8],
    meta: &mut PacketMeta,
    (hop, namespace, rule): (&Hop<'_>, &Namespace, &Rule),
    outer: Outer<'_>,
    state: &mut State,
    readings: &mut dyn Readings,
) {
    let mut workspace = std::mem::take(&mut state.local.outbox.workspace);
    let mut had_room = false;
    if let Some(place) = workspace.get_mut(..frame.len()).filter(|_| !meta.findings.waits) {
        place.copy_from_slice(frame);
        let mut copy = Packet::new(&mut workspace, 0, frame.len());
        had_room = !apply(&mut copy, meta, (hop, namespace, rule), outer, state, readings)
            || state.local.outbox.push(hop.egress.index, copy.bytes());
        meta.findings.is_stale = true;
    }
    if !had_room {
        state.counters.refusal(Refusal::Buffer);
    }
    state.local.outbox.workspace = workspace;
}
