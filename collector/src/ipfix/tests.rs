//! The short cuts for usual records give what the long way does.

use ioam_wire::Codes;
use ioam_wire::carrier::Layout;
use ioam_wire::ipfix::{Field, Header, IoamElement, Records, iana};

use super::{Data, Report, Section};

fn udp(port: u16, payload: &[u8]) -> Vec<u8> {
    let words = [7, port, 8 + payload.len() as u16, 0];
    [words.map(u16::to_be_bytes).as_flattened(), payload].concat()
}

fn ipv4(protocol: u8, payload: &[u8]) -> Vec<u8> {
    let len = 20 + payload.len() as u8;
    [&[0x45, 0, 0, len, 0, 0, 0, 0, 64, protocol, 0, 0, 10, 0, 0, len, 10, 0, 0, 2], payload]
        .concat()
}

fn ipv6(protocol: u8, payload: &[u8]) -> Vec<u8> {
    [&[0x60, 0, 0, 0, 0, payload.len() as u8, protocol, 64], &[9; 32][..], payload].concat()
}

#[test]
fn a_section_has_the_same_flow_with_and_without_a_scan() {
    let inner = ipv4(17, &udp(53, &[]));
    let around = |header: &[u8]| [header, &inner].concat();
    let payloads = [
        (17, udp(9, &inner), 9),
        (6, udp(4790, &[0; 12]), 4790),
        (17, udp(4790, &around(&[0x0c, 0, 0, 1, 0, 0, 1, 0])), 53),
        (17, udp(6081, &around(&[0, 0, 8, 0, 0, 0, 1, 0])), 53),
        (47, around(&[0, 0, 8, 0]), 53),
        (4, around(&[]), 53),
    ];
    let packets = payloads.iter().flat_map(|(protocol, payload, port)| {
        let options = [&[*protocol, 0, 1, 4, 0, 0, 0, 0], &payload[..]].concat();
        [ipv4(*protocol, payload), ipv6(*protocol, payload), ipv6(0, &options)]
            .map(|it| (it, *port))
    });
    let (mut layout, codes) = (Layout::default(), Codes::default());
    for (packet, port) in packets {
        let flow = Section::Ip(&packet).flow(&mut layout, &codes);
        assert_eq!(flow.and_then(|flow| flow.ports), Some((7, port)), "{packet:?}");
        for len in 0..=packet.len() {
            let section = Section::Ip(&packet[..len]);
            let (quick, bytes) =
                (section.flow(&mut layout, &codes), section.scan(&mut layout, &codes));
            assert_eq!(quick, layout.flow(bytes), "{bytes:?}");
        }
    }
}

#[test]
fn the_usual_start_of_a_record_reads_as_its_fields_do() {
    let fields = [
        Field::fixed(iana::PADDING, 1),
        Field::fixed(IoamElement::ReportFlags.under(7), 1),
        Field::fixed(iana::FORWARDING_STATUS, 1),
        Field::fixed(IoamElement::ReportDetails.under(7), 1),
        Field::fixed(iana::OBSERVATION_NANOSECONDS, 8),
        Field::fixed(iana::INGRESS_INTERFACE, 4),
        Field::fixed(iana::EGRESS_INTERFACE, 4),
        Field::fixed(iana::IP_HEADER_SECTION, 2),
    ];
    let bytes: Vec<u8> = (230..252).collect();
    for enterprise in [7, 8] {
        let [padded, usual] = [0, 1].map(|skipped| {
            let record =
                Records::new(&fields[skipped..], &bytes[skipped..]).next().unwrap().unwrap();
            let mut report = Report::default();
            report.read(&Data { header: Header::default(), enterprise, record }, |_, _| ());
            assert_eq!(report.details, (enterprise == 7).then_some(233));
            format!("{report:?}")
        });
        assert_eq!(padded, usual);
    }
}
