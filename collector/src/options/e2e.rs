//! The edge-to-edge option.

use ioam_wire::Malformed;
use ioam_wire::option::e2e::E2eType;
use ioam_wire::option::trace::Field;

use super::decoded::Decoded;
use super::hop;
use crate::value::Value;

pub fn decode(body: &[u8], legacy: bool, option: &mut Decoded) -> Result<(), Malformed> {
    let e2e = E2eType::parse(body, legacy)?;
    if let Some(sequence) = e2e.sequence(body) {
        option.values.push("sequence", Value::Number(sequence.number));
    }
    let time = [
        (Field::TimestampSeconds, e2e.seconds(body)),
        (Field::TimestampFraction, e2e.fraction(body)),
    ];
    for (field, raw) in time {
        if let Some(raw) = raw {
            hop::push(&mut option.values, field, raw.into(), None);
        }
    }
    Ok(())
}
