//! Proof of transit.

use ioam_wire::Malformed;
use ioam_wire::option::pot::Pot;

use super::decoded::Decoded;
use crate::value::Value;

pub fn decode<'a>(body: &'a [u8], legacy: bool, option: &mut Decoded<'a>) -> Result<(), Malformed> {
    let values = &mut option.values;
    let Some(pot) = Pot::parse(body, legacy)? else {
        values.push("data", Value::Octets(body));
        return Ok(());
    };
    values.push("profile", Value::Word(if pot.odd { "odd" } else { "even" }));
    values.push("random", Value::Bits(pot.random));
    // An exporter zeroes it, because it would give away the secret.
    let cumulative = Some(pot.cumulative).filter(|&sum| sum != 0);
    values.push("cumulative", cumulative.map_or(Value::Null, Value::Bits));
    Ok(())
}
