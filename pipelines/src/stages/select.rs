//! The first half of add: finds the rule for each packet, by its carriers, its flow and sampling.

use arrayvec::ArrayVec;
use ioam_wire::FlowView;
use ioam_wire::carrier::Layout;
use ioam_wire::ip::Ip;
use ioam_wire::short::rarely;
use rand::Rng;

use super::layouts::Layouts;
use super::vector::{Mask, Vector};
use crate::counters::Event;
use crate::hop::Hop;
use crate::host::BURST;
use crate::meta::indices;
use crate::plan::{Rule, RuleSet, Sampling};
use crate::state::State;

/// The groups that a packet may join. Any more would cost more to search than they save.
const OPEN_GROUPS: usize = 4;

/// The packets that the rules of one namespace have selected. They count as applied.
pub(super) struct Selection<'a> {
    /// Those of rules that [act alike](Rule::acts_like), with one of the rules.
    pub groups: ArrayVec<(&'a Rule, Mask), BURST>,
    /// The index of each one's own rule.
    pub rules: [u16; BURST],
}

impl<'a> Selection<'a> {
    #[inline(always)]
    pub fn new() -> Self {
        Self { groups: ArrayVec::new(), rules: [0; _] }
    }

    #[inline(always)]
    fn add(&mut self, rule: &'a Rule, packets: Mask) {
        match self
            .groups
            .iter_mut()
            .rev()
            .take(OPEN_GROUPS)
            .find(|(other, _)| rule.acts_like(other))
        {
            Some((_, group)) => *group |= packets,
            None => self.groups.push((rule, packets)),
        }
    }
}

/// `outer_counts` are the outer headers that earlier namespaces' rules have put on each packet.
#[inline(always)]
pub(super) fn select<'a>(
    vector: &mut Vector<'_, '_>,
    (mut packets, outer_counts): (Mask, &[u8; BURST]),
    (hop, rules): (&Hop<'_>, &'a RuleSet),
    selection: &mut Selection<'a>,
    layouts: &mut Layouts,
    state: &mut State,
) {
    if let Some(rule) = rules.rules.first().filter(|first| first.takes_all && !hop.shedding) {
        let taken = with_carrier(vector, packets, rule, layouts);
        if let Some(counters) = state.counters.rules.get_mut(rule.index).filter(|_| taken != 0) {
            counters.matched += u64::from(taken.count_ones());
            counters.applied += u64::from(taken.count_ones());
            selection.rules = [rule.index as u16; _];
            selection.add(rule, taken);
        }
        packets &= !taken;
    }
    if packets != 0 {
        select_each(vector, (packets, outer_counts), (hop, rules), selection, layouts, state);
    }
}

/// Those of `packets` that have the rule's carrier, and cannot be neighbour discovery.
#[inline(never)]
fn with_carrier(
    vector: &mut Vector<'_, '_>,
    packets: Mask,
    rule: &Rule,
    layouts: &Layouts,
) -> Mask {
    let mut taken = packets;
    vector.each(
        packets,
        layouts,
        |meta, _| rule.takes(meta.carriers) && !meta.is_icmpv6,
        |index, _, &is_taken| {
            if !is_taken {
                rarely();
                taken &= !(1 << index);
            }
        },
    );
    taken
}

#[inline(never)]
fn select_each<'a>(
    vector: &Vector<'_, '_>,
    (packets, outer_counts): (Mask, &[u8; BURST]),
    (hop, rules): (&Hop<'_>, &'a RuleSet),
    selection: &mut Selection<'a>,
    layouts: &mut Layouts,
    state: &mut State,
) {
    for index in indices(packets) {
        let Some(packet) = vector.packets.get(index) else { return };
        let (frame, meta) = (packet.bytes(), layouts.meta(vector.parsed[index]));
        if meta.is_icmpv6
            && meta
                .layout
                .ip
                .as_ref()
                .is_some_and(|ip| FlowView { frame, ip }.is_neighbour_discovery())
        {
            continue;
        }
        let selected = with_flow(
            (frame, &meta.layout),
            outer_counts[index],
            rules.reads_flows,
            #[inline(always)]
            |flow| {
                rules.find(
                    flow,
                    #[inline(always)]
                    |rule| rule.takes(meta.carriers) && selects(rule, flow, hop, state),
                )
            },
        );
        let Some(rule) = selected else { continue };
        // A worker that is behind still proves transit, as the packet might be dropped otherwise.
        if hop.shedding && !rule.proves {
            state.counters.count(rule.namespace, Event::Shed, 1);
        } else if let Some(counters) = state.counters.rules.get_mut(rule.index) {
            counters.applied += 1;
            selection.rules[index] = rule.index as u16;
            selection.add(rule, 1 << index);
        }
    }
}

/// Whether `rule` matches a packet, which is counted, and samples it.
#[inline(always)]
fn selects(rule: &Rule, flow: FlowView<'_>, hop: &Hop<'_>, state: &mut State) -> bool {
    if !rule.matches_all
        && (!rule.matcher.matches(flow) || rule.exports && hop.is_export(flow.ports()))
    {
        return false;
    }
    if let Some(counters) = state.counters.rules.get_mut(rule.index) {
        counters.matched += 1;
    }
    match rule.flow_owner {
        _ if matches!(rule.sampling, Sampling::All) => true,
        None => state.samples.get_mut(rule.index).is_some_and(
            #[inline(always)]
            |memory| rule.sampling.takes(memory, hop.unix_ns, || state.sampling_random.next_u64()),
        ),
        Some(owner) => samples_flow((rule, owner), flow, hop.unix_ns, state),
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
        rule.sampling.takes(&mut kept.first, now, || state.sampling_random.next_u64())
    })
}

/// Shows `look` the flow that rules go by: that of the outermost IP packet as it came, now within so
/// many outer headers. A packet that has none, or whose flow is not `needed`, may show an empty one.
#[inline(always)]
pub(super) fn with_flow<T>(
    (frame, layout): (&[u8], &Layout),
    outer_count: u8,
    needed: bool,
    look: impl FnOnce(FlowView<'_>) -> T,
) -> T {
    let found;
    look(match &layout.ip {
        Some(ip) if outer_count == 0 => FlowView { frame, ip },
        _ => {
            rarely();
            found = if needed { find_within(frame, layout, outer_count) } else { None };
            found.as_ref().map_or(FlowView::EMPTY, |ip| FlowView { frame, ip })
        }
    })
}

#[inline(never)]
fn find_within(frame: &[u8], layout: &Layout, outer_count: u8) -> Option<Ip> {
    (0..outer_count).try_fold(layout.outermost(frame)?, |ip, _| ip.inner(frame))
}
