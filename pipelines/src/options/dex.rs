//! Direct export: each node reports its data instead of writing it to the packet.

use ioam_wire::Malformed;
use ioam_wire::option::dex::{Dex, FLOW_ID, SEQUENCE};

use super::body::Body;
use super::context::OptionContext;
use super::entry::complete;
use super::measures::Measures;
use crate::counters::Event;
use crate::plan::Role;
use crate::state::Use;

/// `index` is the packet's place in the burst.
#[inline(always)]
pub(super) fn visit(
    body: &mut Body<'_, '_>,
    context: &mut OptionContext<'_>,
    index: u8,
) -> Result<(), Malformed> {
    let dex = Dex::parse(body.bytes())?;
    let (hop, namespace, flow) = (context.hop, context.namespace, body.flow());
    if context.role == Role::Encapsulate {
        let number = match dex.extensions & SEQUENCE {
            0 => 0,
            _ => context.next_number(context.state.flows.hash(&flow), Use::Exported),
        };
        body.write(
            0,
            dex.body_len(),
            #[inline(always)]
            |bytes| {
                dex.set_word(bytes, SEQUENCE, number as u32);
                dex.set_word(bytes, FLOW_ID, flow.keyed_hash(hop.plan.node_id.into()) as u32);
            },
        );
    }
    if !context.state.reports.enabled || hop.is_export(flow.ports) || context.declines() {
        return Ok(());
    }
    let limiter = context.state.namespaces.get_mut(namespace.index).map(|it| &mut it.exports);
    if !limiter.is_some_and(|limiter| limiter.allows(namespace.dex_rate, hop.unix_ns)) {
        context.count(Event::DexSuppressed);
        return Ok(());
    }
    context.count(Event::DexExported);
    let slot = context.trace_entry(dex.trace_type);
    let entry = context.state.entries.at(slot);
    let place = context.state.reports.add_copy(body.slot, body.frame(), dex.body_len(), entry.len);
    entry.write(place, body.hop_limit());
    if !entry.is_fixed() {
        complete(place, entry, &Measures::NONE, context.readings);
    }
    context.finish_report(body, index, context.role.details());
    Ok(())
}
