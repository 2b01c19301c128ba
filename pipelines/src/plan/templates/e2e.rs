//! The edge-to-edge option of a rule.

use ioam_config::{Dialect, E2e, Invalid};
use ioam_wire::bytes::set16;
use ioam_wire::option::Kind;
use ioam_wire::option::e2e::{E2eType, TYPE};

use super::fit::refuse;
use super::template::{Template, blank};
use crate::plan::namespace::Namespace;

pub(super) fn template(
    e2e: &E2e,
    namespace: &Namespace,
    legacy: bool,
) -> Result<Template, Invalid> {
    let usual = if legacy && namespace.legacy.dialect == Dialect::Vpp { 32 } else { 64 };
    let bits = e2e.sequence.unwrap_or(usual);
    if legacy {
        let keys = [("timestamp", e2e.timestamp), ("sequence", bits != usual)];
        refuse(&keys, "this dialect of the 2016 format", "remove it")?;
    }
    let sequence = match bits {
        64 => E2eType::SEQUENCE_WIDE,
        32 => E2eType::SEQUENCE,
        0 if e2e.timestamp => 0,
        _ => {
            let cure = "use 64 or 32, or 0 with timestamp = true";
            return Err(Invalid::new("sequence", format!("{bits} bits are not possible"), cure));
        }
    };
    let e2e_type =
        E2eType(sequence | (u16::from(e2e.timestamp) * (E2eType::SECONDS | E2eType::FRACTION)));
    let mut body = blank(namespace, e2e_type.body_len());
    set16(&mut body, TYPE, if legacy { 0 } else { e2e_type.0 });
    let parts = [
        (bits > 0).then(|| format!(", {bits}-bit sequence number")),
        e2e.timestamp.then(|| ", timestamp".into()),
    ];
    let description = format!("edge-to-edge{}", parts.into_iter().flatten().collect::<String>());
    Ok(Template::fixed(if legacy { Kind::LegacyE2e } else { Kind::E2e }, body, description))
}
