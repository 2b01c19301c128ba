//! The path that can handle any packet: filter, update, report, remove, add.

mod encapsulate;

use ioam_wire::Packet;
use ioam_wire::carrier::ipv6::tunnel::{self, Ends};
use ioam_wire::carrier::{Layout, MAX_NESTING, Slot};
use ioam_wire::ip::Version;

use crate::config::FromOutside;
use crate::hop::Hop;
use crate::options::{self, Site};
use crate::pipeline::State;
use crate::plan::{Namespace, Role};
use crate::report::FORWARDED;
use crate::{DropReason, Event, Readings, Verdict};

/// What the packets of one burst share.
pub(crate) struct General<'a> {
    pub hop: Hop<'a>,
    pub state: &'a mut State,
    pub layout: &'a mut Layout,
    pub readings: &'a mut dyn Readings,
}

impl<'a> General<'a> {
    #[inline(never)]
    pub fn process(&mut self, packet: &mut Packet<'_>) -> Verdict {
        if let Err(reason) = self.handle_options(packet) {
            return Verdict::Drop(reason);
        }
        if !self.layout.broken {
            self.encapsulate(packet);
        }
        Verdict::Forward(self.hop.egress.index)
    }

    fn scan(&mut self, packet: &Packet<'_>) {
        self.layout.scan(packet.bytes(), &self.hop.plan.codes);
    }

    /// The namespace of an option and this node's role in it, if the node has that namespace.
    #[inline(always)]
    fn owner(&self, slot: &Slot) -> Option<(&'a Namespace, Role)> {
        self.hop.plan.namespace(slot.namespace).map(|space| (space, self.hop.role(space)))
    }

    /// Deals with the options that the packet came with, in each layer that gets uncovered.
    fn handle_options(&mut self, packet: &mut Packet<'_>) -> Result<(), DropReason> {
        for _ in 0..=MAX_NESTING {
            self.scan(packet);
            if let Some(fault) = self.layout.fault {
                self.state.counters.malformed[fault as usize] += 1;
            }
            let at_edge = self.filter()?;
            if self.layout.broken || self.layout.slots().is_empty() {
                return Ok(());
            }
            self.visit(packet, |_, role| !role.is_from_outside());
            if !at_edge {
                return Ok(());
            }
            self.report_leaving(packet);
            if !self.remove_at_edge(packet)? {
                return Ok(());
            }
        }
        Err(DropReason::Unremovable)
    }

    /// Stops what must not cross an edge. Returns whether any option has to come out here.
    #[inline]
    fn filter(&self) -> Result<bool, DropReason> {
        if self.layout.obscured && self.hop.crosses_an_edge() {
            return Err(DropReason::MalformedAtEdge);
        }
        let mut at_edge = false;
        for slot in self.layout.slots() {
            match self.owner(slot) {
                None | Some((_, Role::Transit)) => {}
                Some((namespace, role))
                    if role.is_from_outside() && namespace.from_outside == FromOutside::Drop =>
                {
                    return Err(DropReason::IoamFromOutside);
                }
                Some(_) if self.layout.broken || !slot.sound => {
                    return Err(DropReason::MalformedAtEdge);
                }
                Some(_) => at_edge = true,
            }
        }
        Ok(at_edge)
    }

    /// Lets each option of the `wanted` namespaces do its work, and leaves the layout true.
    #[inline]
    fn visit(&mut self, packet: &mut Packet<'_>, wanted: impl Fn(&Namespace, Role) -> bool) {
        let mut resized = false;
        // Last first: an option that changes size moves only those that are done.
        for &slot in self.layout.slots().iter().rev().filter(|slot| slot.sound) {
            let Some((namespace, role)) = self.owner(&slot).filter(|&(n, r)| wanted(n, r)) else {
                continue;
            };
            let (hop, layout) = (&self.hop, &*self.layout);
            let (state, readings) = (&mut *self.state, &mut *self.readings);
            let mut site = Site { packet, layout, slot, hop, namespace, role, state, readings };
            let visited = options::visit(&mut site);
            resized |= site.slot.len != slot.len;
            if let Err(fault) = visited {
                state.counters.malformed[fault as usize] += 1;
            }
        }
        if resized {
            self.scan(packet);
        }
    }

    /// Makes one report of all options whose path ends here.
    fn report_leaving(&mut self, packet: &Packet<'_>) {
        if !self.state.reports.is_enabled() {
            return;
        }
        let frame = packet.bytes();
        let mut any = false;
        for slot in self.layout.slots() {
            if let Some((_, Role::Decapsulate)) = self.owner(slot) {
                self.state.reports.add_option(slot.kind, slot.body(frame));
                any = true;
            }
        }
        if any {
            let seen = self.hop.observation(0, FORWARDED);
            let lost = self.state.reports.finish(seen, frame, self.layout).is_none();
            self.state.counters.reports += 1;
            self.state.counters.reports_lost += u64::from(lost);
        }
    }

    /// Removes the options that may not go on. Returns whether an outer header came off with them.
    fn remove_at_edge(&mut self, packet: &mut Packet<'_>) -> Result<bool, DropReason> {
        let mut ends_tunnel = false;
        for slot in self.layout.slots().iter().rev() {
            let Some((namespace, role)) = self.owner(slot).filter(|(_, r)| *r != Role::Transit)
            else {
                continue;
            };
            let bare = slot.remove(packet, self.layout).map_err(|refusal| {
                self.state.counters.refused[refusal as usize] += 1;
                DropReason::Unremovable
            })?;
            let leaves = role == Role::Decapsulate;
            let event = if leaves { Event::Decapsulated } else { Event::Stripped };
            self.state.counters.count(namespace.index, event, 1);
            if bare && leaves {
                let end = Ends::of(packet.bytes(), self.layout.network).destination;
                ends_tunnel = namespace.tunnel_ends.contains(Version::V6, end.to_bits());
            }
        }
        if ends_tunnel {
            tunnel::unwrap(packet, self.layout.network);
        } else if !self.hop.plan.encapsulating.is_empty() {
            self.scan(packet);
        }
        Ok(ends_tunnel)
    }
}
