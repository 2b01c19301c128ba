//! The proof of transit of a rule.

use ioam_config::{Dialect, Invalid, Parity, PotOption};
use ioam_wire::option::pot::{FLAGS, LEN, ODD};
use ioam_wire::option::{Kind, legacy};

use super::template::{Template, blank};
use crate::plan::namespace::Namespace;

pub(super) fn template(
    pot: &PotOption,
    namespace: &Namespace,
    legacy: bool,
) -> Result<Template, Invalid> {
    let name = if pot.profile == Parity::Odd { "odd" } else { "even" };
    if namespace.pot.as_ref().is_none_or(|prover| prover.keys[pot.profile as usize].is_none()) {
        let problem = format!("namespace {} has no {name} profile", namespace.id);
        let cure =
            "make one with ioamd pot-keygen, and name its file in the namespace's pot.profiles";
        return Err(Invalid::new("", problem, cure));
    }
    let mut body = blank(namespace, LEN);
    let odd =
        if legacy && namespace.legacy.dialect == Dialect::Vpp { legacy::VPP_ODD } else { ODD };
    body[FLAGS] = pot.profile as u8 * odd;
    let kind = if legacy { Kind::LegacyPot } else { Kind::Pot };
    Ok(Template::fixed(kind, body, format!("proof of transit, {name} profile")))
}
