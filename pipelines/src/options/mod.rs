//! What a node does with each option type. None of them knows its carrier.

mod dex;
mod e2e;
mod fit;
mod legacy;
mod measures;
pub(crate) mod pot;
mod runs;
mod scalable;
mod site;
mod trace;

use fit::Fit;
use ioam_wire::carrier::{Carrier, Seal};
use ioam_wire::option::Kind;
pub(crate) use runs::{Findings, visit_run};
pub(crate) use scalable::SegmentSizes;
pub(crate) use site::Site;

use crate::config::Encap;
use crate::plan::{Namespace, Template};
use crate::{Event, Invalid};

/// Builds the options that `rule` adds: a trace first, which gets the room that the others leave.
pub(crate) fn templates(
    rule: &Encap,
    namespace: &Namespace,
    carrier: Carrier,
) -> Result<Vec<Template>, Invalid> {
    let legacy = carrier == Carrier::Legacy;
    let others = [
        ("pot", rule.pot.as_ref().map(|pot| pot::template(pot, namespace, legacy))),
        ("dex", rule.dex.as_ref().map(|dex| dex::template(dex, namespace, legacy))),
        ("e2e", rule.e2e.as_ref().map(|e2e| e2e::template(e2e, namespace, legacy))),
    ];
    let others = others.into_iter().filter_map(|(key, it)| Some(it?.map_err(|e| e.within(key))));
    let mut options = others.collect::<Result<Vec<_>, _>>()?;
    let fit = Fit::beside(&options, carrier)?;
    if let Some(settings) = &rule.trace {
        let template = match settings {
            _ if legacy => legacy::template(settings, namespace, fit),
            _ if scalable::is_asked_for(settings) => scalable::template(settings, namespace, fit),
            _ => trace::template(settings, namespace, fit, rule.tunnel.is_some()),
        };
        options.insert(0, template.map_err(|error| error.within("trace"))?);
    }
    if options.is_empty() {
        let cure = "add an option, such as trace = { fields = [\"node_id\"], hops = 4 }";
        return Err(Invalid::new("", "the rule adds nothing to packets", cure));
    }
    Ok(options)
}

/// A body of `len` zeros after its Namespace-ID.
fn blank(namespace: &Namespace, len: usize) -> Vec<u8> {
    let mut body = namespace.id.to_be_bytes().to_vec();
    body.resize(len, 0);
    body
}

/// Does this node's work on one option, and returns the length of its body after that. A malformed
/// option is counted and left as it came.
#[inline]
pub(crate) fn visit(mut site: Site<'_, '_>) -> usize {
    let site = &mut site;
    let seal = Seal::open(site.packet.bytes(), site.layout, &site.slot);
    let visited = match site.kind() {
        Kind::Preallocated | Kind::Incremental => trace::visit(site),
        Kind::ScalablePreallocated | Kind::ScalableIncremental => scalable::visit(site),
        Kind::LegacyTrace => legacy::visit(site),
        Kind::Pot | Kind::LegacyPot => pot::visit(site),
        Kind::E2e | Kind::LegacyE2e => e2e::visit(site),
        Kind::Dex => dex::visit(site),
        Kind::Unknown => {
            site.count(Event::UnknownOption);
            Ok(())
        }
    };
    seal.close(site.packet.bytes_mut(), site.complement);
    if let Err(fault) = visited {
        site.state.counters.malformed[fault as usize] += 1;
    }
    site.slot.len
}
