//! Adding options to a packet that enters a domain.

use ioam_wire::carrier::ipv6::tunnel::{self, Ends};
use ioam_wire::carrier::{Carrier, Insertion};
use ioam_wire::{Flow, Packet, Refusal};
use rand::Rng;

use super::General;
use crate::Event;
use crate::plan::{Namespace, Rule};

impl<'a> General<'a> {
    /// Applies, for each domain that the packet enters, the first rule that selects it.
    #[inline]
    pub(super) fn encapsulate(&mut self, packet: &mut Packet<'_>) {
        let mut entered = self.hop.entered().peekable();
        if entered.peek().is_none() || self.layout.broken {
            return;
        }
        let flow = self.layout.outer_flow(packet.bytes());
        if flow.neighbour_discovery && self.layout.ip.is_some() {
            return;
        }
        let mut outer = None;
        for namespace in entered {
            let selected = self.selected.take().and_then(|index| self.hop.plan.rules.get(index));
            match selected
                .or_else(|| self.select(namespace, &flow, |node, rule| rule.takes(node.layout)))
            {
                Some(rule) if rule.copies => self.apply_to_copy(packet.bytes(), rule, &flow, outer),
                Some(rule) if self.apply(packet, rule, &flow, outer) => {
                    outer = rule.tunnel.or(outer)
                }
                _ => {}
            }
        }
    }

    /// The first rule of `namespace` that `fits` the packet, matches it and samples it.
    #[inline(always)]
    pub fn select(
        &mut self,
        namespace: &Namespace,
        flow: &Flow,
        fits: impl Fn(&Self, &Rule) -> bool,
    ) -> Option<&'a Rule> {
        let rule = namespace.rules.find(flow, |index| {
            let rule = self.hop.plan.rules.get(index)?;
            (self.matches(rule, flow) && fits(self, rule) && self.samples(rule, || *flow))
                .then_some(rule)
        })?;
        (!self.sheds(rule.index)).then_some(rule)
    }

    #[inline(always)]
    pub fn matches(&self, rule: &Rule, flow: &Flow) -> bool {
        rule.matcher.matches(flow) && !(rule.exports && self.hop.is_export(flow))
    }

    #[inline(always)]
    pub fn count_match(&mut self, rule: usize) {
        if let Some(counters) = self.state.counters.rules.get_mut(rule) {
            counters.matched += 1;
        }
    }

    /// Whether the worker is too far behind to apply a rule that has selected a packet.
    #[inline(always)]
    pub fn sheds(&mut self, rule: usize) -> bool {
        let shed =
            self.hop.shedding.then(|| self.hop.plan.rules.get(rule).filter(|rule| !rule.proves));
        shed.flatten()
            .inspect(|rule| self.state.counters.count(rule.namespace, Event::Shed, 1))
            .is_some()
    }

    /// Counts a packet that `rule` matches, and says whether the rule takes it.
    #[inline(always)]
    pub fn samples(&mut self, rule: &Rule, flow: impl FnOnce() -> Flow) -> bool {
        self.count_match(rule.index);
        let (state, now) = (&mut *self.state, self.hop.unix_ns);
        let mut takes =
            |memory: &mut u64| rule.sampling.takes(memory, now, || state.random.next_u64());
        match rule.flow_owner {
            None => state.samples.get_mut(rule.index).is_some_and(takes),
            Some(owner) => {
                let key = (state.flows.hash(&flow()), owner);
                state.flows.update(key, now, &mut state.counters, |kept| takes(&mut kept.first))
            }
        }
    }

    /// Sends a copy of `frame` with the rule's options.
    #[cold]
    fn apply_to_copy(&mut self, frame: &[u8], rule: &Rule, flow: &Flow, outer: Option<Ends>) {
        let mut workspace = std::mem::take(&mut self.state.outbox.workspace);
        let mut had_room = false;
        if let Some(place) = workspace.get_mut(..frame.len()).filter(|_| !self.notes.waits) {
            place.copy_from_slice(frame);
            let mut copy = Packet::new(&mut workspace, 0, frame.len());
            had_room = !self.apply(&mut copy, rule, flow, outer)
                || self.state.outbox.push(self.hop.egress.index, copy.bytes());
            self.scan(frame);
        }
        self.state.counters.refused[Refusal::Buffer as usize] += u64::from(!had_room);
        self.state.outbox.workspace = workspace;
    }

    fn apply(
        &mut self,
        packet: &mut Packet<'_>,
        rule: &Rule,
        flow: &Flow,
        outer: Option<Ends>,
    ) -> bool {
        let added = self.add_options(packet, rule, flow, outer);
        match added {
            Ok(()) => {
                if let Some(counters) = self.state.counters.rules.get_mut(rule.index) {
                    counters.applied += 1;
                }
                self.state.counters.count(rule.namespace, Event::Encapsulated, 1);
                self.scan(packet.bytes());
                self.visit(packet, |_, namespace, _| namespace.index == rule.namespace);
            }
            Err(refusal) => self.state.counters.refused[refusal as usize] += 1,
        }
        added.is_ok()
    }

    /// `outer` is the header that an earlier rule has put on; rules with the same ends share it.
    pub fn add_options(
        &self,
        packet: &mut Packet<'_>,
        rule: &Rule,
        flow: &Flow,
        outer: Option<Ends>,
    ) -> Result<(), Refusal> {
        let layout = &*self.layout;
        let insertion = &Insertion {
            options: &rule.options,
            codes: &self.hop.plan.codes,
            max_len: (layout.network + self.hop.egress.mtu).saturating_sub(rule.first_growth),
            flow_label: rule.flow_word.then(|| flow.hash() as u32),
        };
        match rule.tunnel {
            Some(ends) if outer != Some(ends) => {
                tunnel::wrap(packet, layout, (ends, flow.hash() as u32), insertion)
            }
            _ if outer.is_some() && rule.carrier == Carrier::Ipv6 => {
                tunnel::extend(packet, layout, insertion)
            }
            // 2016 options go first, where an outer header has the padding that tells it for one.
            _ if outer.is_some() && rule.carrier == Carrier::Legacy => Err(Refusal::OptionSpace),
            _ => rule.carrier.insert(packet, layout, insertion),
        }
    }
}
