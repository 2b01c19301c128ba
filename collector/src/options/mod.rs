//! What IOAM options say. Each option type has a file here and an arm in [`Decoded::new`].

mod decoded;
mod dex;
mod e2e;
pub mod hop;
mod legacy;
mod pot;
pub mod scalable;
mod trace;

use ioam_wire::Malformed;
use ioam_wire::carrier::Slot;
use ioam_wire::option::Kind;

pub use self::decoded::{Decoded, Fault};
use crate::Conventions;
use crate::value::{Value, Values};

impl<'a> Decoded<'a> {
    /// Decodes `body`, an option from its Namespace-ID on.
    pub fn new(kind: Kind, body: &'a [u8], conventions: &'a Conventions) -> Self {
        let mut option = Self {
            kind: kind.name(),
            namespace: body
                .first_chunk()
                .copied()
                .map(u16::from_be_bytes)
                .filter(|_| !kind.is_legacy()),
            carrier: None,
            values: Values::default(),
            hops: Vec::new(),
            malformed: None,
        };
        let outcome = match kind {
            Kind::Preallocated | Kind::Incremental => {
                trace::decode(body, kind.grows(), &mut option)
            }
            Kind::ScalablePreallocated | Kind::ScalableIncremental => {
                scalable::decode(body, kind.grows(), conventions, &mut option)
            }
            Kind::Pot | Kind::LegacyPot => pot::decode(body, kind.is_legacy(), &mut option),
            Kind::E2e | Kind::LegacyE2e => e2e::decode(body, kind.is_legacy(), &mut option),
            Kind::Dex => dex::decode(body, &mut option),
            Kind::LegacyTrace => legacy::decode(body, &mut option),
            Kind::Unknown => {
                option.values.push("data", Value::Octets(body));
                option.namespace.map(drop).ok_or(Malformed::ShortOption)
            }
        };
        if let Err(malformed) = outcome {
            option.malformed = Some(malformed.into());
            if option.values.get("data").is_none() {
                option.values.push("data", Value::Octets(body));
            }
        }
        option
    }

    /// Decodes the option at `slot` of `frame`.
    pub fn in_frame(slot: &Slot, frame: &'a [u8], conventions: &'a Conventions) -> Self {
        let mut option = Self::new(slot.kind, slot.body(frame), conventions);
        option.carrier = Some(slot.carrier.name());
        if slot.kind == Kind::Unknown {
            option
                .values
                .0
                .insert(0, ("option_type".into(), Value::Number(slot.option_type.into())));
        }
        if !slot.sound {
            option.malformed.get_or_insert(Malformed::Alignment.into());
        }
        option
    }
}
