//! Options records that tell a collector the names and types of the IOAM elements (RFC 5610).

use ioam_wire::ipfix::{Field, Full, IoamElement, RecordBuilder, iana};

/// The enterprise number and the element ID.
pub const SCOPE_COUNT: u16 = 2;

/// All fields of RFC 5610 §3.9; collectors recognise the template by them.
pub const FIELDS: [Field; 9] = [
    Field::fixed(iana::ENTERPRISE_NUMBER, 4),
    Field::fixed(iana::ELEMENT_ID, 2),
    Field::fixed(iana::ELEMENT_DATA_TYPE, 1),
    Field::fixed(iana::ELEMENT_SEMANTICS, 1),
    Field::fixed(iana::ELEMENT_UNITS, 2),
    Field::fixed(iana::ELEMENT_RANGE_BEGIN, 8),
    Field::fixed(iana::ELEMENT_RANGE_END, 8),
    Field::variable(iana::ELEMENT_NAME),
    Field::variable(iana::ELEMENT_DESCRIPTION),
];

/// Writes the values of the record that describes `element`.
pub fn write(
    values: &mut RecordBuilder,
    element: IoamElement,
    enterprise: u32,
) -> Result<(), Full> {
    const NO_UNITS_OR_RANGE: [u8; 2 + 8 + 8] = [0; 18];
    values.fixed(&enterprise.to_be_bytes())?;
    values.fixed(&element.under(enterprise).id.to_be_bytes())?;
    values.fixed(&element.type_and_semantics())?;
    values.fixed(&NO_UNITS_OR_RANGE)?;
    values.variable(element.name().as_bytes())?;
    values.variable(&[])
}
