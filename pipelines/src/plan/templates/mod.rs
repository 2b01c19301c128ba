//! Each option type's compile-time half: from a rule's keys to the option as it is first sent.

mod dex;
mod e2e;
mod fit;
mod legacy;
mod pot;
mod scalable;
mod template;
mod trace;

use fit::Fit;
use ioam_config::{Encap, Invalid};
use ioam_wire::carrier::Carrier;
pub(super) use template::Template;
pub(crate) use trace::LOOPBACK_TYPE;

use super::namespace::Namespace;

/// Builds the options that `rule` adds: a trace first, which gets the room that the others leave.
pub(super) fn templates(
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
