use std::vec;
use std::vec::Vec;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const FIELDS: [Field; 4] = [
    Field::fixed(IoamElement::ReportFlags.under(DEFAULT_ENTERPRISE), 1),
    Field::fixed(iana::FORWARDING_STATUS, 1),
    Field::fixed(iana::PADDING, 1),
    Field::variable(IoamElement::PaddedIpSection.under(DEFAULT_ENTERPRISE)),
];
const HEADER: Header = Header { export_time: 0x6500_0000, sequence: 0, domain: 1 };

/// The record of §4.2 of the raw export draft, with its template.
fn vector() -> Vec<u8> {
    let header = [0x000a_003c, 0x6500_0000, 0, 1];
    let template = [
        0x0002_0020,
        0x0100_0004,
        0x8001_0001,
        0x7ed9,
        0x0059_0001,
        0x00d2_0001,
        0x8007_ffff,
        0x7ed9,
    ];
    let data = [0x0100_000c, 0x0040_0004, 0x6000_0000];
    octets(&[&header[..], &template, &data].concat())
}

fn octets(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn message(sets: &[u32]) -> Vec<u8> {
    octets(&[&[0x000a_0010 + 4 * sets.len() as u32, 0, 0, 0], sets].concat())
}

/// All values of a message, read by the last template before them.
fn values(bytes: &[u8]) -> Result<Vec<&[u8]>, Malformed> {
    let (mut fields, mut values) = (Vec::new(), Vec::new());
    for set in Message::parse(bytes)?.sets() {
        match set {
            Set::Templates(templates) => {
                for template in templates {
                    fields = template?.fields().collect();
                }
            }
            Set::Data { body, .. } => {
                for record in Records::new(&fields, body) {
                    values.extend(record?.values().map(|(_, value)| value));
                }
            }
            Set::Reserved => {}
        }
    }
    Ok(values)
}

#[test]
fn builds_and_reads_the_vector() {
    let mut builder = MessageBuilder::new([0; 60]);
    builder.template(256, 0, &FIELDS).unwrap();
    let mut add = |section: &[u8]| {
        builder.record(256, |record| {
            record.fixed(&[0, 0x40, 0])?;
            record.variable(section)
        })
    };
    assert_eq!(add(&[0xff; 5]), Err(Full));
    assert_eq!(add(&[0x60, 0, 0, 0]), Ok(()));
    assert_eq!(builder.data_records(), 1);
    assert_eq!(builder.finish(HEADER), vector());
    assert!(builder.is_empty());

    assert_eq!(Message::parse(&vector()).unwrap().header, HEADER);
    assert_eq!(values(&vector()).unwrap(), [&[0][..], &[0x40], &[0], &[0x60, 0, 0, 0]]);
}

#[test]
fn variable_lengths_take_the_shortest_prefix() {
    for (len, prefix) in [(0, &[0][..]), (254, &[254]), (255, &[255, 0, 255]), (300, &[255, 1, 44])]
    {
        let value = vec![7; len];
        let mut builder = MessageBuilder::new([0; 400]);
        builder.template(256, 1, &FIELDS[3..]).unwrap();
        builder.record(256, |record| record.variable(&value)).unwrap();
        let bytes = builder.finish(HEADER);
        assert!(bytes.ends_with(&[prefix, &value].concat()));
        assert_eq!(values(bytes).unwrap(), [&value]);
    }
}

#[test]
fn the_room_for_a_value_is_exact() {
    for capacity in 21..300 {
        let mut builder = MessageBuilder::new(vec![0; capacity]);
        let mut add = |extra| {
            builder.record(256, |record| {
                record.variable(&vec![0; record.variable_room_after(0) + extra])
            })
        };
        assert_eq!((add(1), add(0)), (Err(Full), Ok(())));
    }
}

#[test]
fn padding_withdrawals_and_reserved_sets_are_no_errors() {
    let bytes = message(&[
        0x0002_0014,
        0x0002_0000,
        0x0100_0001,
        0x0001_0003,
        0,
        0x0009_0004,
        0x0100_0008,
        0x0102_03ff,
    ]);
    assert_eq!(values(&bytes).unwrap(), [[1, 2, 3]]);
}

#[test]
fn each_inconsistency_has_its_cause() {
    let cases: [(&[u32], Malformed); 8] = [
        (&[0x0100_0003], Malformed::SetLength),
        (&[0x0100_0005], Malformed::SetLength),
        (&[0x0002_000c, 0x0100_0002, 0x0001_0001], Malformed::TemplateLength),
        (&[0x0002_000c, 0x0100_0001, 0x8001_0001], Malformed::TemplateLength),
        (&[0x0002_000c, 0x00ff_0001, 0x0001_0001], Malformed::TemplateId),
        (&[0x0003_0010, 0x0100_0001, 0x0000_0001, 0x0001_0000], Malformed::ScopeCount),
        (&[0x0002_000c, 0x0100_0001, 0x0001_0000], Malformed::EmptyRecords),
        (
            &[0x0002_000c, 0x0100_0001, 0x0001_ffff, 0x0100_0008, 0x0400_0000],
            Malformed::RecordLength,
        ),
    ];
    for (sets, cause) in cases {
        assert_eq!(values(&message(sets)), Err(cause), "{sets:08x?}");
    }
    assert_eq!(values(&vector()[..59]), Err(Malformed::MessageLength));
    assert_eq!(values(&[0, 10, 0, 4]), Err(Malformed::MessageLength));
    assert_eq!(values(&vector()[1..]), Err(Malformed::Version));
}

#[test]
fn ntp_counts_from_1900() {
    assert_eq!(time::to_ntp(1_500_000_000), 0x83aa_7e81_8000_0000);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn time_survives_to_the_nanosecond(unix_ns in 0..(1u64 << 32) * 1_000_000_000) {
        prop_assert_eq!(time::from_ntp(time::to_ntp(unix_ns)), unix_ns);
    }

    #[test]
    fn damage_yields_an_error_or_values_from_the_message(damage in prop::collection::vec((16..60usize, any::<u8>()), 1..4)) {
        let mut bytes = vector();
        damage.into_iter().for_each(|(at, octet)| bytes[at] = octet);
        let total: usize = values(&bytes).unwrap_or_default().iter().map(|value| value.len()).sum();
        prop_assert!(total <= bytes.len() - HEADER_LEN);
    }
}
