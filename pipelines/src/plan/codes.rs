//! Checks the code points that the operator has chosen.

use ioam_config::checks::check_label;
use ioam_config::{CodePoints, Invalid};
use ioam_wire::Codes;
use ioam_wire::carrier::ipv6::{IMMUTABLE, MUTABLE};

fn check_distinct<T: PartialEq>(key: &str, values: &[T]) -> Result<(), Invalid> {
    match values.iter().enumerate().any(|(index, value)| values[..index].contains(value)) {
        true => Err(Invalid::new(key, "one value is used twice", "give each use its own")),
        false => Ok(()),
    }
}

pub(super) fn compile(
    chosen: &CodePoints,
    legacy_namespace: Option<u16>,
) -> Result<Codes, Invalid> {
    let codes = chosen.with_defaults(legacy_namespace);
    let scalable = [codes.scalable_preallocated, codes.scalable_incremental];
    for (key, code) in ["scalable_preallocated", "scalable_incremental"].into_iter().zip(scalable) {
        if matches!(Invalid::check_range(key, code, 5..=127)? >> 4, 4 | 6) {
            let problem = format!("after an MPLS stack, {code} would be taken for an IP header");
            return Err(Invalid::new(key, problem, "avoid 64 to 79 and 96 to 111"));
        }
    }
    check_distinct("scalable_incremental", &scalable)?;
    Invalid::check_range("ipv4_option", codes.ipv4_option, 2..=127)?;
    check_distinct("mpls_labels", &codes.mpls_labels)?;
    for label in codes.mpls_labels {
        check_label("mpls_labels", label)?;
    }
    if let Some((label, _)) = codes.mpls_ordinary {
        check_label("mpls_ordinary.label", label)?;
    }
    Invalid::check_range("vxlan_gpe_protocol", codes.vxlan_gpe_protocol, 5..=255)?;
    Invalid::check_range("ether_type", codes.ether_type, 0x0600..=0xffff)?;
    let [trace, pot, e2e] = codes.legacy_types;
    check_distinct("types_2016", &[0, 1, MUTABLE, IMMUTABLE, trace, pot, e2e])?;
    Ok(codes)
}
