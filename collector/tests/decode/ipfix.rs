//! Records in IPFIX files and in captured datagrams.

use std::io::Write;

use ioam_wire::ipfix::{
    DEFAULT_ENTERPRISE, Element, Field, Header, IoamElement, MessageBuilder, iana,
};
use ioamscope::ipfix::{Decoder, Discard, Transport};
use serde_json::json;

use super::*;

/// One message, built set by set.
pub struct Message(MessageBuilder<Vec<u8>>);

impl Message {
    pub fn new() -> Self {
        Self(MessageBuilder::new(vec![0; 65535]))
    }

    /// Adds a template whose fields are all of variable length.
    pub fn template(mut self, id: u16, scope_count: u16, elements: &[Element]) -> Self {
        let fields: Vec<_> = elements.iter().copied().map(Field::variable).collect();
        self.0.template(id, scope_count, &fields).unwrap();
        self
    }

    pub fn record(mut self, id: u16, values: &[&[u8]]) -> Self {
        self.0
            .record(id, |record| values.iter().try_for_each(|value| record.variable(value)))
            .unwrap();
        self
    }

    pub fn domain(mut self, domain: u32) -> Vec<u8> {
        self.0.finish(Header { domain, ..Header::default() }).to_vec()
    }
}

/// A template and a record with one trace.
fn trace_message(enterprise: u32) -> Message {
    Message::new()
        .template(256, 0, &[IoamElement::IncrementalTrace.under(enterprise)])
        .record(256, &[TRACE])
}

fn column(lines: &[Value], pointer: &str) -> Value {
    lines.iter().map(|line| line.pointer(pointer).cloned().unwrap_or_default()).collect()
}

#[test]
fn a_record_shows_its_packet_and_each_option_once() {
    let options = hop_by_hop(17, &[(1, TRACE), (99, &[0, 7, 1, 2])]);
    let packet = ipv6(0, &[options, udp(5, 6, &[0; 100])].concat());
    let headers = &packet[..packet.len() - 100];
    let (elements, values): (Vec<_>, Vec<&[u8]>) = [
        (IoamElement::ReportFlags.under(DEFAULT_ENTERPRISE), &[0x80][..]),
        (iana::FORWARDING_STATUS, &[137]),
        (iana::OBSERVATION_NANOSECONDS, &[0x83, 0xaa, 0x7e, 0x81, 0x80, 0, 0, 0]),
        (iana::INGRESS_INTERFACE, &[0, 31]),
        (Element { enterprise: 9, id: 3 }, &[0xab]),
        (IoamElement::IncrementalTrace.under(DEFAULT_ENTERPRISE), TRACE),
        (iana::IP_HEADER_SECTION, headers),
    ]
    .into_iter()
    .unzip();
    let file = Message::new().template(300, 0, &elements).record(300, &values).domain(3);
    let expected = json!({
        "record": 1, "time": "1970-01-01T00:00:01.500000000Z",
        "flow": { "src": "::1", "dst": "::2", "protocol": 17, "src_port": 5, "dst_port": 6 },
        "export": {
            "domain": 3, "flags": 0x80, "forwarding_status": 137, "ingress": 31, "egress": null,
            "fields": [{ "element": "9/3", "value": "ab" }],
        },
        "options": [
            {
                "type": "incremental", "namespace": 123, "trace_type": 0x80_0000, "free_octets": 20,
                "overflow": false, "loopback": false, "active": false,
                "hops": [{ "node_id": 1, "hop_limit": 64 }, { "node_id": 2, "hop_limit": 63 }],
            },
            { "type": "unknown", "namespace": 7, "carrier": "ipv6", "option_type": 99, "data": "00070102", "hops": [] },
        ],
    });
    assert_eq!(json(&file), [expected]);
    assert!(
        decode(&file, &[])
            .out
            .contains("exported by 3, dropped (status 137), flagged dropped, ingress 31, 9/3 ab\n")
    );

    let frame = [&[2; 12][..], &[0x81, 0, 0, 10, 0x86, 0xdd], headers].concat();
    let lines = json(
        &Message::new().template(256, 0, &[iana::FRAME_SECTION]).record(256, &[&frame]).domain(3),
    );
    assert_eq!(
        (&lines[0]["flow"]["vlan"], &lines[0]["options"][0]["type"]),
        (&json!(10), &json!("incremental"))
    );
}

#[test]
fn the_enterprise_number_comes_from_type_records_or_the_command_line() {
    let file = trace_message(7).domain(1);
    assert_eq!(json(&file)[0]["options"], json!([]));
    assert_eq!(
        decode(&file, &["--json", "--enterprise=7"]).lines()[0]["options"][0]["namespace"],
        123
    );
    let types = Message::new()
        .template(500, 2, &[iana::ENTERPRISE_NUMBER, iana::ELEMENT_ID, iana::ELEMENT_NAME])
        .record(500, &[&[7], &[1], b"ioamReportFlags"])
        .record(500, &[&[8], &[1], b"somethingElse"]);
    assert_eq!(
        column(&json(&[types.domain(1), file].concat()), "/options/0/namespace"),
        json!([123])
    );
}

#[test]
fn templates_are_kept_by_domain_and_may_change_or_go() {
    let data = || Message::new().record(256, &[&[9]]);
    let file = [
        data().domain(1),
        Message::new().template(256, 0, &[iana::INGRESS_INTERFACE]).domain(1),
        Message::new().template(256, 0, &[iana::EGRESS_INTERFACE]).domain(2),
        data().domain(2),
        data().template(256, 0, &[iana::EGRESS_INTERFACE]).record(256, &[&[8]]).domain(1),
        Message::new().template(256, 0, &[]).record(256, &[&[7]]).domain(1),
        Message::new().template(2, 0, &[]).record(256, &[&[7]]).domain(2),
    ];
    let run = decode(&file.concat(), &["--json"]);
    assert_eq!(column(&run.lines(), "/export/egress"), json!([9, null, 8]));
    assert!(run.err.contains("skipped 3 × an IPFIX data set whose template"), "{}", run.err);
}

#[test]
fn a_malformed_message_is_discarded_whole() {
    let mut bad = trace_message(DEFAULT_ENTERPRISE).record(256, &[&[]]).domain(1);
    *bad.last_mut().unwrap() = 1;
    let orphan = Message::new().record(256, &[TRACE]).domain(1);
    let run =
        decode(&[bad, orphan, trace_message(DEFAULT_ENTERPRISE).domain(5)].concat(), &["--json"]);
    assert_eq!(column(&run.lines(), "/export/domain"), json!([5]));
    assert!(run.err.contains("because a record reaches past its set"));
}

#[test]
fn a_file_may_be_gzip_cut_off_or_damaged() {
    let file = trace_message(DEFAULT_ENTERPRISE).domain(1).repeat(3);
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&file).unwrap();
    let gzip = gzip.finish().unwrap();
    for (content, records, warns) in [
        (&gzip[..], 3, false),
        (&gzip[..gzip.len() - 1], 3, true),
        (&file[..file.len() - 1], 2, true),
        (&file[..5], 0, true),
    ] {
        let run = decode(content, &["--json"]);
        assert_eq!((run.lines().len(), run.err.contains("cut off")), (records, warns));
    }
    let run = decode(&[file, vec![0; 20]].concat(), &["--json"]);
    assert_eq!((run.code, run.out.lines().count()), (Some(1), 3));
    assert!(run.err.contains("damaged"));
}

#[test]
fn datagrams_in_a_capture_are_decoded_per_exporter() {
    let datagram =
        |source_port, message: Message| ipv6(17, &udp(source_port, 9995, &message.domain(1)));
    let packets = [
        datagram(1, trace_message(DEFAULT_ENTERPRISE).record(256, &[TRACE])),
        datagram(2, Message::new().record(256, &[TRACE])),
        // A withdrawal means nothing over UDP.
        datagram(1, Message::new().template(256, 0, &[]).record(256, &[TRACE])),
    ];
    let lines = json(&capture(&packets, 1500));
    assert_eq!(column(&lines, "/packet"), json!([1, 1, 2, 3]));
    assert_eq!(column(&lines, "/options/0/hops/1/node_id"), json!([2, 2, null, 2]));
}

#[test]
fn the_decoder_refuses_state_past_its_caps() {
    /// How many messages a new decoder takes, and why it refuses the next.
    fn fill(message: impl Fn(u16) -> Vec<u8>) -> (u16, Discard) {
        let mut decoder = Decoder::new(DEFAULT_ENTERPRISE);
        (0..5000)
            .find_map(|n| Some((n, decoder.decode(Transport::File(0), &message(n), |_| ()).err()?)))
            .unwrap()
    }
    let template = |id, fields| Message::new().template(id, 0, &vec![iana::PADDING; fields]);
    assert_eq!(fill(|n| template(256, 1).domain(n.into())), (4096, Discard::TooManySources));
    assert_eq!(fill(|n| template(256 + n, 1).domain(1)), (1024, Discard::TooManyTemplates));
    assert_eq!(
        fill(|n| template(256, 1 + usize::from(n)).domain(1)),
        (512, Discard::TooManyFields)
    );
    assert_eq!(fill(|n| template(256, 512).domain(n.into())), (2048, Discard::TooManyFields));
}
