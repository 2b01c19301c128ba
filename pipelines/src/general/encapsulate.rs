//! Adding options to a packet that enters a domain.

use ioam_wire::carrier::ipv6::tunnel::{self, Ends};
use ioam_wire::{Flow, Packet, Refusal};

use super::General;
use crate::Event;
use crate::plan::{Namespace, Rule};

impl<'a> General<'a> {
    /// Applies, for each domain that the packet enters, the first rule that selects it.
    #[inline]
    pub(super) fn encapsulate(&mut self, packet: &mut Packet<'_>) {
        let mut entered = self.hop.entered().peekable();
        let Some(ip) = entered.peek().and(self.layout.ip) else { return };
        let flow = Flow::of(packet.bytes(), &ip);
        if flow.neighbour_discovery {
            return;
        }
        let mut outer = None;
        for namespace in entered {
            if let Some(rule) = self.select(namespace, &flow, |rule| rule.takes(flow.version))
                && self.apply(packet, rule, &flow, outer)
            {
                outer = rule.tunnel.or(outer);
            }
        }
    }

    /// The first rule of `namespace` that `fits` the packet, matches it and samples it.
    #[inline(always)]
    pub fn select(
        &mut self,
        namespace: &Namespace,
        flow: &Flow,
        fits: impl Fn(&Rule) -> bool,
    ) -> Option<&'a Rule> {
        for &index in &namespace.rules {
            let rule = self.hop.plan.rules.get(index)?;
            if rule.matcher.matches(flow) && fits(rule) {
                let matched = &mut self.state.counters.rules.get_mut(index)?.matched;
                *matched += 1;
                if rule.every == 1 || *matched % u64::from(rule.every) == 1 {
                    return Some(rule);
                }
            }
        }
        None
    }

    /// Applies a rule that a short cut has selected.
    #[inline(never)]
    pub fn apply_unscanned(&mut self, packet: &mut Packet<'_>, rule: &Rule) {
        self.scan(packet);
        if let Some(ip) = self.layout.ip {
            self.apply(packet, rule, &Flow::of(packet.bytes(), &ip), None);
        }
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
                self.count_encapsulation(rule);
                self.write_first(packet, rule);
            }
            Err(refusal) => self.state.counters.refused[refusal as usize] += 1,
        }
        added.is_ok()
    }

    #[inline(always)]
    pub fn count_encapsulation(&mut self, rule: &Rule) {
        if let Some(counters) = self.state.counters.rules.get_mut(rule.index) {
            counters.applied += 1;
        }
        self.state.counters.count(rule.namespace, Event::Encapsulated, 1);
    }

    /// Writes this node's data to the options that `rule` has just added.
    #[inline(never)]
    pub fn write_first(&mut self, packet: &mut Packet<'_>, rule: &Rule) {
        self.scan(packet);
        self.visit(packet, |namespace, _| namespace.index == rule.namespace);
    }

    /// `outer` is the header that an earlier rule has put on; rules with the same ends share it.
    fn add_options(
        &self,
        packet: &mut Packet<'_>,
        rule: &Rule,
        flow: &Flow,
        outer: Option<Ends>,
    ) -> Result<(), Refusal> {
        let (layout, codes) = (&*self.layout, &self.hop.plan.codes);
        let max_len = (layout.network + self.hop.egress.mtu).saturating_sub(rule.first_growth);
        match rule.tunnel {
            Some(ends) if outer != Some(ends) => {
                let outer = (ends, flow.hash() as u32);
                tunnel::wrap(packet, layout, outer, &rule.options, codes, max_len)
            }
            None if outer.is_none() => {
                rule.carrier.insert(packet, layout, &rule.options, codes, max_len)
            }
            _ => tunnel::extend(packet, layout, &rule.options, codes, max_len),
        }
    }
}
