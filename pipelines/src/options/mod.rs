//! What a node does with each option type. None of them knows its carrier.

mod site;
mod trace;

use ioam_wire::Malformed;
use ioam_wire::carrier::Carrier;
use ioam_wire::option::Kind;
pub(crate) use site::Site;

use crate::config::Encap;
use crate::plan::{Namespace, Template};
use crate::{Event, Invalid};

/// Builds the options that `rule` adds.
pub(crate) fn templates(
    rule: &Encap,
    namespace: &Namespace,
    carrier: Carrier,
) -> Result<Vec<Template>, Invalid> {
    let mut options = Vec::new();
    if let Some(settings) = &rule.trace {
        options.push(trace::template(settings, namespace, carrier).map_err(|e| e.within("trace"))?);
    }
    if options.is_empty() {
        let cure = "add an option, such as trace = { fields = [\"node_id\"], hops = 4 }";
        return Err(Invalid::new("", "the rule adds nothing to packets", cure));
    }
    Ok(options)
}

/// Does this node's work on one option. A malformed option is left as it came.
#[inline]
pub(crate) fn visit(site: &mut Site<'_, '_>) -> Result<(), Malformed> {
    match site.kind() {
        Kind::Preallocated | Kind::Incremental => trace::visit(site),
        _ => {
            site.count(Event::UnknownOption);
            Ok(())
        }
    }
}
