//! The direct export option of a rule.

use ioam_config::{self as config, Invalid};
use ioam_wire::option::Kind;
use ioam_wire::option::dex::{Dex, FLOW_ID, SEQUENCE};
use ioam_wire::option::trace::{Field, TraceType};

use super::fit::refuse;
use super::template::{Template, blank};
use super::trace;
use crate::plan::namespace::Namespace;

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
