//! Keeps IOAM from crossing the edge of its domain.

use ioam_wire::Packet;
use ioam_wire::bytes::set16;
use ioam_wire::carrier::ipv6::tunnel::{self, Ends};
use ioam_wire::carrier::{Carrier, Remains, mpls};
use ioam_wire::ip::Version;

use super::General;
use crate::config::FromOutside;
use crate::plan::Role;
use crate::{DropReason, Event};

impl General<'_> {
    /// Stops what must not cross an edge. Returns whether any option has to come out here.
    #[inline]
    pub(super) fn filter(&self) -> Result<bool, DropReason> {
        let mut at_edge = self.notes.ends.is_some();
        if self.layout.broken && at_edge || self.layout.obscured && self.hop.crosses_an_edge() {
            return Err(DropReason::MalformedAtEdge);
        }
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

    /// Removes the options that may not go on. Returns whether that has uncovered another layer,
    /// which is then scanned.
    pub(super) fn remove_at_edge(&mut self, packet: &mut Packet<'_>) -> Result<bool, DropReason> {
        let (plan, mut unwraps, mut uncovered) = (self.hop.plan, false, false);
        for slot in self.layout.slots().iter().rev() {
            let owner = self.owner(slot);
            // Where a carrier ends, other namespaces' options end with it.
            if owner.map_or(self.notes.ends != Some(slot.carrier), |o| o.1 == Role::Transit) {
                continue;
            }
            let remains = slot.remove(packet, self.layout, &plan.codes).map_err(|refusal| {
                self.state.counters.refused[refusal as usize] += 1;
                DropReason::Unremovable
            })?;
            uncovered |= remains == Remains::Uncovered;
            let Some((namespace, role)) = owner else { continue };
            let leaves = role == Role::Decapsulate;
            let event = if leaves { Event::Decapsulated } else { Event::Stripped };
            self.state.counters.count(namespace.index, event, 1);
            // A router has chosen the way by the outer header, unless that is addressed to it.
            if remains == Remains::BareTunnel && leaves && self.hop.ingress.peer.is_some() {
                let end = Ends::of(packet.bytes(), self.layout.network).destination;
                unwraps = namespace.tunnel_ends.contains(Version::V6, end.to_bits());
            }
        }
        let (ends, network) = (self.notes.ends.take(), self.layout.network);
        if ends == Some(Carrier::Ipv6) || unwraps {
            tunnel::unwrap(packet, network);
            uncovered = true;
        } else if let Some(stack) = self.layout.stack.filter(|_| ends.is_some() && !uncovered) {
            let ether_type = mpls::guess_payload(packet.bytes(), stack.segments_end);
            set16(packet.bytes_mut(), network - 2, ether_type.ok_or(DropReason::Unremovable)?);
            packet.close(network, stack.segments_end - network);
            uncovered = true;
        }
        if uncovered || !plan.encapsulating.is_empty() || self.hop.ingress.peer.is_none() {
            self.scan(packet.bytes());
        }
        Ok(uncovered)
    }
}
