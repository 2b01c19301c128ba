//! Direct export: each node reports its data instead of writing it to the packet.

use ioam_wire::Malformed;
use ioam_wire::bytes::set32;
use ioam_wire::carrier::Slot;
use ioam_wire::option::dex::{Dex, FLOW_ID, SEQUENCE};

use super::context::{OptionContext, OptionSite};
use super::entry::EntryType;
use super::measures::Measures;
use crate::counters::Event;
use crate::plan::{Namespace, Role};
use crate::state::Use;

#[derive(Clone, Copy, Debug)]
pub(super) struct DexUpdate {
    /// Where in the frame this node writes the flow ID, and where the sequence number.
    flow_id_at: Option<usize>,
    sequence_at: Option<usize>,
    /// The option's length, and the entry that follows it in a report.
    len: usize,
    entry: EntryType,
    declined: Option<Event>,
}

pub(super) fn prepare(site: &OptionSite<'_>) -> Result<DexUpdate, Malformed> {
    let dex = Dex::parse(site.body)?;
    let place =
        |flag| Some(site.slot.body + dex.offset(flag).filter(|_| site.role == Role::Encapsulate)?);
    Ok(DexUpdate {
        flow_id_at: place(FLOW_ID),
        sequence_at: place(SEQUENCE),
        len: dex.body_len(),
        entry: EntryType::of_trace(dex.trace_type, site.namespace),
        declined: site.declined(),
    })
}

impl DexUpdate {
    #[inline(never)]
    pub fn run(
        &self,
        frame: &mut [u8],
        (slot, namespace, role): (&Slot, &Namespace, Role),
        context: &mut OptionContext<'_>,
    ) {
        let (hop, layout) = (context.hop, context.layout);
        let ports = layout.with_flow(
            frame,
            #[inline(always)]
            |flow| flow.ports(),
        );
        if role == Role::Encapsulate {
            let keys = [context.state.flows.key(), hop.plan.node_id.into()];
            let [in_table, id] = layout.with_flow(
                frame,
                #[inline(always)]
                |flow| flow.keyed_hashes(keys),
            );
            if let Some(at) = self.sequence_at {
                set32(frame, at, context.next_number(in_table, (namespace, Use::Exported)) as u32);
            }
            if let Some(at) = self.flow_id_at {
                set32(frame, at, id as u32);
            }
        }
        if !context.state.reports.enabled || hop.is_export(ports) {
            return;
        } else if let Some(event) = self.declined {
            return context.count(namespace, event);
        }
        let limiter = context.state.namespaces.get_mut(namespace.index).map(|it| &mut it.exports);
        if !limiter.is_some_and(|limiter| limiter.allows(namespace.dex_rate, hop.unix_ns)) {
            return context.count(namespace, Event::DexSuppressed);
        }
        context.count(namespace, Event::DexExported);
        let entry =
            self.entry.shared((hop, namespace), &mut context.state.entries, context.readings);
        let place = context.state.reports.add_copy(slot, frame, self.len, entry.len());
        self.entry.blanks.write(place, entry, slot.carrier.hop_limit(frame, layout));
        self.entry.complete(place, &Measures::NONE, context.readings);
        context.finish_report(frame, namespace, role.details());
    }
}
