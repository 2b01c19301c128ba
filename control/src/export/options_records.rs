//! Options records: what the elements are, how the node samples, and what it did not send.

use ioam_pipelines::{Plan, RuleSummary, Sampling};
use ioam_wire::ipfix::{Field, IoamElement, iana};

use super::batch::Packer;
use super::record::{MAX_TEMPLATES, template_id};

const TYPES: u16 = template_id(MAX_TEMPLATES);
const NOT_SENT: u16 = TYPES + 1;
const BY_COUNT: u16 = TYPES + 2;
const BY_TIME: u16 = TYPES + 3;
const BY_PROBABILITY: u16 = TYPES + 4;
pub const FILLER: u16 = TYPES + 5;

/// The most rules that are described. Over UDP their records all leave at once, again and again.
const MAX_RULES: usize = 4096;
const MAX_NAME_LEN: usize = 128;

/// The names and types of the IOAM elements (RFC 5610).
pub fn types(packer: &mut Packer, enterprise: u32) {
    const NO_UNITS_OR_RANGE: [u8; 2 + 8 + 8] = [0; 18];
    // All fields of RFC 5610 §3.9; collectors recognise the template by them.
    let fields = [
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
    packer.template(TYPES, 2, &fields);
    for element in IoamElement::ALL {
        packer.options_record(TYPES, |values| {
            values.fixed(&enterprise.to_be_bytes())?;
            values.fixed(&element.under(enterprise).id.to_be_bytes())?;
            values.fixed(&element.type_and_semantics())?;
            values.fixed(&NO_UNITS_OR_RANGE)?;
            values.variable(element.name().as_bytes())?;
            values.variable(&[])
        });
    }
}

/// The template of [`not_sent`].
pub fn not_sent_template(packer: &mut Packer) {
    let fields =
        [Field::fixed(iana::EXPORTING_PROCESS, 4), Field::fixed(iana::NOT_SENT_RECORDS, 8)];
    packer.template(NOT_SENT, 1, &fields);
}

/// The number of reports that were lost so far (RFC 7011 §4.3).
pub fn not_sent(packer: &mut Packer, node_id: u32, reports: u64) {
    packer.options_record(NOT_SENT, |values| {
        values.fixed(&node_id.to_be_bytes())?;
        values.fixed(&reports.to_be_bytes())
    });
}

/// How each rule samples (RFC 5476 §6.5.2).
pub fn sampling(packer: &mut Packer, plan: &Plan) {
    let mut announced = Vec::new();
    for (number, rule) in (1u64..).zip(plan.rules().take(MAX_RULES)) {
        let (template, algorithm, parameters, setting) = selector(rule);
        if !announced.contains(&template) {
            announced.push(template);
            let common = [
                Field::fixed(iana::SELECTOR_ID, 8),
                Field::fixed(iana::SELECTION_SEQUENCE, 8),
                Field::variable(iana::SELECTOR_NAME),
                Field::fixed(iana::SELECTOR_ALGORITHM, 2),
            ];
            packer.template(template, 1, &[&common, parameters].concat());
        }
        let name = (0..=MAX_NAME_LEN).rev().find_map(|len| rule.name.get(..len));
        packer.options_record(template, |values| {
            values.fixed(&number.to_be_bytes())?;
            values.fixed(&u64::from(rule.namespace).to_be_bytes())?;
            values.variable(name.unwrap_or_default().as_bytes())?;
            values.fixed(&algorithm.to_be_bytes())?;
            values.fixed(&setting.to_be_bytes())
        });
    }
}

/// A rule's template, its selectorAlgorithm, that algorithm's fields and their eight octets.
fn selector(rule: &RuleSummary) -> (u16, u16, &'static [Field], u64) {
    const COUNT: &[Field] = &[
        Field::fixed(iana::SAMPLING_PACKET_INTERVAL, 4),
        Field::fixed(iana::SAMPLING_PACKET_SPACE, 4),
    ];
    const TIME: &[Field] = &[
        Field::fixed(iana::SAMPLING_TIME_INTERVAL, 4),
        Field::fixed(iana::SAMPLING_TIME_SPACE, 4),
    ];
    const PROBABILITY: &[Field] = &[Field::fixed(iana::SAMPLING_PROBABILITY, 8)];
    let pair = |taken: u32, skipped: u32| u64::from(taken) << 32 | u64::from(skipped);
    match rule.sampling {
        Sampling::All => (BY_COUNT, 1, COUNT, pair(1, 0)),
        Sampling::Count { take, every } => (BY_COUNT, 1, COUNT, pair(take, every - take)),
        Sampling::Interval(ns) => {
            (BY_TIME, 2, TIME, pair(0, ns.div_ceil(1000).try_into().unwrap_or(u32::MAX)))
        }
        Sampling::Probability(chance) => (BY_PROBABILITY, 4, PROBABILITY, chance.to_bits()),
    }
}
