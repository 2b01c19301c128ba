//! Hands an option to the code of its type.

use ioam_wire::carrier::ipv6::Growth;
use ioam_wire::carrier::{Seal, Slot};
use ioam_wire::option::Kind;
use ioam_wire::window::HeaderWindow;
use ioam_wire::{Malformed, Packet};

use super::context::{OptionContext, OptionSite};
use super::dex::{self, DexUpdate};
use super::e2e::{self, E2eUpdate};
use super::stamp::Stamp;
use super::trace_update::TraceUpdate;
use super::{legacy, pot, scalable, trace};
use crate::counters::Event;
use crate::hop::Hop;
use crate::host::Readings;
use crate::plan::{Namespace, Role};
use crate::state::{EntryCache, State, Use};

#[derive(Clone, Copy, Debug)]
#[allow(clippy::large_enum_variant, reason = "a worker does not allocate")]
enum Work {
    Trace(TraceUpdate),
    Pot,
    E2e(E2eUpdate),
    Dex(DexUpdate),
    /// The option is counted, and left as it came.
    Unknown,
    Malformed(Malformed),
}

/// What the node does to one option in each packet of a layout.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub(crate) struct Update {
    /// The same work, where it is simple enough for that.
    pub stamp: Option<Stamp>,
    /// The same for an incremental trace, with the room to make for it.
    pub growing: Option<(Growth, Stamp)>,
    /// The option's place among those of the layout.
    pub index: usize,
    slot: Slot,
    namespace: usize,
    role: Role,
    work: Work,
}

impl Update {
    /// That of the option at `site`, which is at `index` of its layout; `None` if there is nothing to do.
    pub fn prepare(site: &OptionSite<'_>, index: usize) -> Option<Self> {
        let work = match site.slot.kind {
            Kind::Preallocated | Kind::Incremental => {
                trace::prepare(site).map(|it| it.map(Work::Trace))
            }
            Kind::ScalablePreallocated | Kind::ScalableIncremental => {
                scalable::prepare(site).map(|it| Some(Work::Trace(it)))
            }
            Kind::LegacyTrace => legacy::prepare(site).map(|it| it.map(Work::Trace)),
            Kind::Pot | Kind::LegacyPot => {
                pot::is_known(site.body, site.slot).map(|is_known| match is_known {
                    true => site.namespace.pot.as_ref().map(|_| Work::Pot),
                    false => Some(Work::Unknown),
                })
            }
            Kind::E2e | Kind::LegacyE2e => e2e::prepare(site).map(|it| it.map(Work::E2e)),
            Kind::Dex => dex::prepare(site).map(|it| Some(Work::Dex(it))),
            Kind::Unknown => Ok(Some(Work::Unknown)),
        };
        let (work, namespace) =
            (work.unwrap_or_else(|fault| Some(Work::Malformed(fault)))?, site.namespace.index);
        let (mut stamp, mut growing) = (None, None);
        if let Work::Trace(trace) = &work {
            stamp = Stamp::of(trace, (site.layout, site.slot), namespace);
            if site.slot.kind.grows() {
                let growth = trace.entry.and_then(|(entry, at)| {
                    Growth::of(site.frame, (site.layout, site.slot), at, entry.len)
                });
                growing = growth.zip(stamp.take());
            }
        }
        Some(Self { stamp, growing, index, slot: *site.slot, namespace, role: site.role, work })
    }

    /// What tells the sequence numbers that it keeps of a flow from the flow's other state, if it keeps any.
    #[inline(always)]
    pub fn flow_owner(&self) -> Option<u64> {
        let purpose = match (&self.work, self.role) {
            (Work::E2e(_), Role::Encapsulate) => Use::Sent,
            (Work::E2e(_), _) => Use::Received,
            (Work::Dex(_), Role::Encapsulate) => Use::Exported,
            _ => return None,
        };
        Some(purpose.of(self.slot.namespace))
    }

    /// Applies `stamp`, which is its own.
    #[inline(always)]
    pub fn apply_stamp(
        &self,
        (stamp, window): (&Stamp, &mut HeaderWindow),
        hop: &Hop<'_>,
        state: &mut State,
        readings: &mut dyn Readings,
    ) {
        match stamp.entry(hop.key, &state.entries) {
            Some(entry) => stamp.apply(window, entry),
            None => self.build_and_stamp((stamp, window), hop, &mut state.entries, readings),
        }
        state.counters.count(stamp.namespace.into(), Event::Entries, 1);
    }

    #[cold]
    fn build_and_stamp(
        &self,
        (stamp, window): (&Stamp, &mut HeaderWindow),
        hop: &Hop<'_>,
        entries: &mut EntryCache,
        readings: &mut dyn Readings,
    ) {
        let built = match (&self.work, hop.plan.namespaces.get(self.namespace)) {
            (Work::Trace(TraceUpdate { entry: Some((entry, _)), .. }), Some(namespace)) => {
                entry.padded((hop, namespace), entries, readings)
            }
            _ => &[],
        };
        stamp.apply(window, built.first_chunk().unwrap_or(&[u8::MAX; _]));
    }

    /// Updates the option in `packet`. Returns whether that has changed the layout.
    #[inline(always)]
    pub fn run(&self, packet: &mut Packet<'_>, context: &mut OptionContext<'_>) -> bool {
        let (slot, role) = (&self.slot, self.role);
        let Some(namespace) = context.hop.plan.namespaces.get(self.namespace) else { return false };
        match &self.work {
            Work::Trace(trace) => return self.run_trace(trace, packet, namespace, context),
            Work::E2e(e2e) if role == Role::Decapsulate => {
                e2e.receive(packet.bytes(), (slot, namespace), context)
            }
            Work::Unknown => context.count(namespace, Event::UnknownOption),
            &Work::Malformed(fault) => context.state.counters.fault(fault),
            work => {
                let frame = packet.bytes_mut();
                let seal = Seal::open(frame, context.layout, slot);
                match work {
                    Work::E2e(e2e) => e2e.send(frame, (slot, namespace), context),
                    Work::Dex(dex) => dex.run(frame, (slot, namespace, role), context),
                    _ => pot::run(frame, (slot, namespace, role), context),
                }
                seal.close(frame, None);
            }
        }
        false
    }

    #[inline(never)]
    fn run_trace(
        &self,
        trace: &TraceUpdate,
        packet: &mut Packet<'_>,
        namespace: &Namespace,
        context: &mut OptionContext<'_>,
    ) -> bool {
        let (mut slot, len) = (self.slot, packet.len());
        let seal = Seal::open(packet.bytes(), context.layout, &slot);
        let complement = trace.run(packet, (&mut slot, namespace, self.role), context);
        seal.close(packet.bytes_mut(), complement);
        // An option that shrinks and grows back may leave less padding than it found.
        slot.len != self.slot.len || packet.len() != len
    }
}
