//! Direct export: each node reports its data instead of writing it to the packet.

use ioam_wire::Malformed;
use ioam_wire::option::Kind;
use ioam_wire::option::dex::{Dex, FLOW_ID, SEQUENCE};
use ioam_wire::option::trace::{Field, TraceType};

use super::fit::refuse;
use super::{Site, blank, trace};
use crate::plan::{Namespace, Role, Template};
use crate::state::Use;
use crate::{Event, Invalid, config};

pub(super) fn template(
    settings: &config::Dex,
    namespace: &Namespace,
    legacy: bool,
) -> Result<Template, Invalid> {
    refuse(&[("", legacy)], "the 2016 format", "use another carrier")?;
    let trace_type = TraceType::of(settings.fields.iter().map(|field| field.0));
    let complement = [("fields", trace_type.has(Field::ChecksumComplement))];
    refuse(&complement, "direct export", "leave out checksum_complement")?;
    if trace_type.0 == 0 {
        return Err(trace::nothing_selected("fields"));
    }
    let extensions = u8::from(settings.flow_id) * FLOW_ID + u8::from(settings.sequence) * SEQUENCE;
    let dex = Dex { extensions, trace_type };
    let mut body = blank(namespace, dex.body_len());
    dex.emit(&mut body);
    Ok(Template::fixed(Kind::Dex, body, format!("direct export, type {:#08x}", trace_type.0)))
}

pub(super) fn visit(site: &mut Site<'_, '_>) -> Result<(), Malformed> {
    let dex = Dex::parse(site.body())?;
    let (hop, namespace, flow) = (site.hop, site.namespace, site.flow());
    if site.role == Role::Encapsulate {
        let number =
            if dex.extensions & SEQUENCE != 0 { site.next_number(Use::Exported) } else { 0 };
        dex.set_word(site.body_mut(), SEQUENCE, number as u32);
        dex.set_word(site.body_mut(), FLOW_ID, flow.keyed_hash(hop.plan.node_id.into()) as u32);
    }
    if !site.state.reports.enabled || hop.is_export(&flow) || site.declines() {
        return Ok(());
    }
    if site.state.namespaces[namespace.index].exports.allows(namespace.dex_rate, hop.unix_ns) {
        site.count(Event::DexExported);
        site.report(site.role.details(), Some((dex.body_len(), dex.trace_type)));
    } else {
        site.count(Event::DexSuppressed);
    }
    Ok(())
}
