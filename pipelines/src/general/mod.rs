//! The path that can handle any packet: steer, filter, update, report, remove, add.

mod edge;
mod encapsulate;
mod errors;
mod local;
mod originate;
mod reports;
mod route;

use ioam_wire::carrier::{Carrier, Layout, MAX_NESTING, Slot};
use ioam_wire::{Malformed, Packet};

pub(crate) use self::route::has_good_checksum;
use crate::hop::Hop;
use crate::options::{self, Site};
use crate::plan::{Namespace, Role};
use crate::state::State;
use crate::{DropReason, Readings, Verdict};

/// What has been learnt about the packet in hand.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Notes {
    /// Its place in the burst.
    pub index: usize,
    /// A carrier that ends here whichever way the packet goes on: a tunnel, or a label stack.
    pub ends: Option<Carrier>,
    /// Report details: the verdict of a proof of transit.
    pub details: u8,
    /// Whether it is reported even if packets that leave the domain are not.
    pub must_report: bool,
    /// Whether a failed proof of transit stops it.
    pub rejected: bool,
    /// Whether the Active flag stops it.
    pub consumed: bool,
    /// The index of the namespace whose trace asks for a copy.
    pub loopback: Option<usize>,
    /// Whether it has a trace of the type that such copies have.
    pub may_be_loopback_copy: bool,
    /// Octets of options that have been taken out because it is too big, or is to be quoted.
    pub stripped: usize,
    /// Whether it has to wait for its next hop's MAC address.
    pub waits: bool,
}

/// What the packets of one burst share.
pub(crate) struct General<'a> {
    pub hop: Hop<'a>,
    pub state: &'a mut State,
    pub layout: &'a mut Layout,
    pub readings: &'a mut dyn Readings,
    pub notes: Notes,
    /// The index of the rule that a short cut has selected for the next packet, and left to us.
    pub selected: Option<usize>,
}

impl<'a> General<'a> {
    #[inline(never)]
    pub fn process(&mut self, index: usize, packet: &mut Packet<'_>) -> Verdict {
        self.notes = Notes { index, ..Notes::default() };
        self.scan(packet.bytes());
        let outcome = match self.hop.ingress.peer {
            Some(_) => self.bridge(packet),
            None => self.route(packet),
        };
        self.selected = None;
        outcome.unwrap_or_else(|reason| {
            self.report_drop(packet.bytes(), reason);
            self.tell_sender(packet, reason);
            Verdict::Drop(reason)
        })
    }

    /// Passes the packet to the port's peer.
    #[inline(always)]
    fn bridge(&mut self, packet: &mut Packet<'_>) -> Result<Verdict, DropReason> {
        self.handle_options(packet)?;
        if self.notes.consumed {
            return Ok(Verdict::Consume);
        }
        self.encapsulate(packet);
        Ok(Verdict::Forward(self.hop.egress.index))
    }

    pub fn scan(&mut self, frame: &[u8]) {
        self.layout.scan(frame, &self.hop.plan.codes);
    }

    /// The namespace of an option and this node's role in it, if the node has that namespace.
    #[inline(always)]
    fn owner(&self, slot: &Slot) -> Option<(&'a Namespace, Role)> {
        let namespace = self.hop.plan.namespace(slot.namespace)?;
        Some(match self.hop.role(namespace) {
            Role::Transit if self.notes.ends == Some(slot.carrier) => {
                (namespace, Role::Decapsulate)
            }
            role => (namespace, role),
        })
    }

    fn count_fault(&mut self, fault: Malformed) {
        self.state.counters.malformed[fault as usize] += 1;
    }

    /// Deals with the options that the packet came with, in each layer that gets uncovered.
    fn handle_options(&mut self, packet: &mut Packet<'_>) -> Result<(), DropReason> {
        for _ in 0..=MAX_NESTING {
            if let Some(fault) = self.layout.fault {
                self.count_fault(fault);
            }
            let at_edge = self.filter()?;
            if self.layout.broken || self.layout.slots().is_empty() {
                return Ok(());
            }
            self.visit(packet, |slot, _, role| match role {
                Role::Transit => slot.en_route,
                _ => role == Role::Decapsulate,
            });
            if let Some(namespace) = self.notes.loopback.take() {
                self.loop_back(packet.bytes(), namespace);
            }
            if self.notes.rejected {
                return Err(DropReason::PotFailed);
            }
            self.report(packet.bytes(), at_edge);
            if !at_edge || !self.remove_at_edge(packet)? {
                return Ok(());
            }
        }
        self.count_fault(Malformed::Nesting);
        Err(DropReason::Unremovable)
    }

    /// Lets each `wanted` option do its work, and leaves the layout true.
    #[inline(always)]
    fn visit(&mut self, packet: &mut Packet<'_>, wanted: impl Fn(&Slot, &Namespace, Role) -> bool) {
        // Last first, so that a trace can use the time in an edge-to-edge option added with it.
        for index in (0..self.layout.slots().len()).rev() {
            if let Some(slot) = self.layout.slots().get(index).filter(|slot| slot.sound)
                && let Some((namespace, role)) = self.owner(slot)
                && wanted(slot, namespace, role)
            {
                self.visit_one(packet, *slot, namespace, role);
            }
        }
    }

    /// Lets one option of the scanned packet do its work, and leaves the layout true.
    pub fn visit_one(
        &mut self,
        packet: &mut Packet<'_>,
        slot: Slot,
        namespace: &Namespace,
        role: Role,
    ) {
        let Self { hop, state, layout, readings, notes, .. } = self;
        let (readings, complement, flow_hash) = (&mut **readings, None, None);
        let len = packet.len();
        let site = Site {
            packet,
            layout,
            slot,
            hop,
            namespace,
            role,
            state,
            readings,
            notes,
            complement,
            flow_hash,
        };
        // An option that shrinks and grows back may leave less padding than it found.
        if options::visit(site) != slot.len || packet.len() != len {
            self.scan(packet.bytes());
        }
    }
}
