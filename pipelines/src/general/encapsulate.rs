//! Adding options to a packet that enters a domain.

use ioam_wire::carrier::ipv6::tunnel::{self, Ends};
use ioam_wire::ip::Version;
use ioam_wire::{Flow, Packet, Refusal};

use super::General;
use crate::Event;
use crate::plan::{Namespace, Role, Rule};

impl<'a> General<'a> {
    /// Applies, for each domain that the packet enters, the first rule that selects it.
    #[inline]
    pub(super) fn encapsulate(&mut self, packet: &mut Packet<'_>) {
        let hop = self.hop;
        let namespaces = hop.plan.encapsulating.iter().map(|&index| &hop.plan.namespaces[index]);
        let mut entered =
            namespaces.filter(|space| hop.role(space) == Role::Encapsulate).peekable();
        let Some(ip) = entered.peek().and(self.layout.ip) else { return };
        let flow = Flow::of(packet.bytes(), &ip);
        if flow.neighbour_discovery {
            return;
        }
        let mut outer = None;
        for namespace in entered {
            let Some(rule) = self.select(namespace, &flow) else { continue };
            match self.add_options(packet, rule, &flow, outer) {
                Ok(()) => {
                    outer = rule.tunnel.or(outer);
                    self.state.counters.rules[rule.index].applied += 1;
                    self.state.counters.count(namespace.index, Event::Encapsulated, 1);
                    self.scan(packet);
                    self.visit(packet, |space, _| space.index == namespace.index);
                }
                Err(refusal) => self.state.counters.refused[refusal as usize] += 1,
            }
        }
    }

    fn select(&mut self, namespace: &Namespace, flow: &Flow) -> Option<&'a Rule> {
        let plan = self.hop.plan;
        namespace.rules.iter().map(|&index| &plan.rules[index]).find(|rule| {
            let has_carrier =
                rule.carrier.is_in(self.layout) || rule.tunnels_ipv4 && flow.version == Version::V4;
            has_carrier && rule.matcher.matches(flow) && {
                let matched = &mut self.state.counters.rules[rule.index].matched;
                *matched += 1;
                rule.every == 1 || *matched % u64::from(rule.every) == 1
            }
        })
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
