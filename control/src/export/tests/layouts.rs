//! What records hold.

use super::*;

#[test]
fn ipfix_dump_and_tshark_read_a_file() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("a.ipfix");
    let mix = [report(&[TRACE]), report(&[TRACE, E2E, TRACE]), report(&[(99, &[0, 123, 0, 0])])];
    let stats = export(to_file(&path), &mix.concat().repeat(400));
    let content = fs::read(&path).unwrap();
    assert_eq!((stats.sent, stats.octets), (1200, content.len() as u64));
    assert!(!content.windows(6).any(|window| window == b"secret"));

    assert!(ipfix_dump(&content, &[]).contains("observation domain id: 3"));
    let dump = ipfix_dump(&content, &["--rfc5610", "--data", "--hexdump=16"]);
    for (text, count) in [
        ("ioamReportFlags : 0", 1200),
        ("forwardingStatus : 64", 1200),
        ("observationTimeNanoseconds : 2023-11-14 22:13:20", 1200),
        ("ingressInterface : 31", 1200),
        ("egressInterface : 32", 1200),
        ("007b08008000000040000003", 1200),
        ("ioamPreallocatedTraceData", 1201),
        ("ioamE2EData", 401),
        ("ipHeaderPacketSection :", 1200),
    ] {
        assert!(dump.matches(text).count() == count, "{text} in {}", &dump[dump.len() - 1500..]);
    }

    assert_eq!(tshark(&path).matches("22:13:20.123456789 UTC").count(), 1200);
}

#[test]
fn limits_shorten_headers_or_count_the_report() {
    let collector = Collector::new();
    let body = [&[0, 123][..], &[0; 198]].concat();
    let reports = [report(&[(2, &body[..]); 2]), report(&[(2, &body[..]); 3]), report(&[TRACE])];
    let stats = export(Export { mtu: 576, ..collector.target() }, &reports.concat());
    assert_eq!((stats.sent, stats.shortened, stats.lost_by.too_large), (2, 1, 1));
    ipfix_dump(&collector.receive(stats.messages).concat(), &[]);

    let dir = tempfile::tempdir().unwrap();
    let shape =
        |bits: usize| report(&std::array::from_fn::<_, 9, _>(|at| [E2E, TRACE][bits >> at & 1]));
    let reports: Vec<u8> = (0..MAX_TEMPLATES + 1).chain([0]).flat_map(shape).collect();
    assert_eq!(export(to_file(&dir.path().join("a")), &reports).lost_by.template_limit, 2);
    ipfix_dump(&fs::read(dir.path().join("a")).unwrap(), &[]);
}

/// An incremental trace with node 1's entry, and room for one more.
const INCREMENTAL: Ioam = (1, &[0, 123, 0x08, 1, 0x80, 0, 0, 0, 0x40, 0, 0, 1]);
/// The same as node 3 reports it, and its IPv6 framing.
const BODY: &str = "007b0800 80000000 40000003 40000001";
const FRAMING: &str = "31120001";
const ETHERNET: &str = "020202020202 020202020202 86dd";
/// The specifiers of the flags and the status, and of the padded IP section.
const COMMON: &str = "8001 0001 00007ed9  0059 0001";
const SECTION: &str = "8007 ffff 00007ed9";

/// The 72 octets of its packet's headers.
fn headers() -> String {
    let addresses = "20".repeat(32);
    format!("60000000 0026 00 40 {addresses} 11020100 {FRAMING} {BODY} 03e8 07d0 000e 1234")
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|octet| format!("{octet:02x}")).collect()
}

/// Exports one report, has ipfixDump and tshark read it, and returns the file's messages in hex
/// with their export times zeroed.
fn messages(keys: &str, report: &[u8]) -> Vec<String> {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("a.ipfix");
    let keys = format!("type_records = false\nstatus_records = false\n{keys}");
    assert_eq!(export(target(to_file(&path).to, &keys), report).sent, 1);
    let mut rest = fs::read(&path).unwrap();
    assert_eq!(count_reports(&rest), 1);
    assert!(tshark(&path).contains("ForwardingStatus: Forward"));
    let mut messages = Vec::new();
    while !rest.is_empty() {
        let mut message: Vec<u8> = rest.drain(..Message::declared_len(&rest).unwrap()).collect();
        message[4..8].fill(0);
        messages.push(hex(&message));
    }
    messages
}

/// Checks every octet of the messages with the record's template and with the record.
#[track_caller]
fn assert_bytes(keys: &str, report: &[u8], id: &str, template: &str, record: &str) {
    let message = |set_id: &str, body: &str| {
        let body = body.replace(' ', "");
        let len = body.len() / 2 + 4;
        format!("000a{:04x}000000000000000000000003{set_id}{len:04x}{body}", 16 + len)
    };
    let expected = [message("0002", &format!("{id}{template}")), message(id, record)];
    assert_eq!(messages(keys, report).last_chunk(), Some(&expected));
}

#[test]
fn draft_4_1_has_a_fixed_section() {
    let keys = |len| format!("layout = 'rawexport-4.1'\nsection_len = {len}");
    let template = |len: u16| format!("0004 {COMMON} 019a 0002 0139 {len:04x}");
    let (report, padded) = (report(&[INCREMENTAL]), format!("0040 0048 {} 00000000", headers()));
    assert_bytes(&keys(76), &report, "0100", &template(76), &padded);
    let cut = format!("0040 0028 60000000 00260040 {}", "20".repeat(32));
    assert_bytes(&keys(40), &report, "0100", &template(40), &cut);
}

#[test]
fn draft_4_2_has_a_short_prefix() {
    let template = format!("0004 {COMMON} 00d2 0001 {SECTION}");
    let record = format!("00 40 00 48 {}", headers());
    assert_bytes("layout = 'rawexport-4.2'", &report(&[INCREMENTAL]), "0100", &template, &record);
}

#[test]
fn draft_4_3_has_a_long_prefix_and_pads_a_whole_packet() {
    let template = format!("0004 {COMMON} 00d2 0003 {SECTION}");
    let record = format!("00 40 000000 ff0050 {} {} 0000", headers(), hex(b"secret"));
    let keys = "layout = 'rawexport-4.3'\npayload = 100";
    assert_bytes(keys, &report(&[INCREMENTAL]), "0100", &template, &record);
}

#[test]
fn draft_4_4_starts_at_ethernet() {
    let template = format!("0004 {COMMON} 00d2 0001 8008 ffff 00007ed9");
    let record = format!("00 40 00 58 {ETHERNET} {} 0000", headers());
    assert_bytes("layout = 'rawexport-4.4'", &report(&[INCREMENTAL]), "0100", &template, &record);
}

#[test]
fn draft_4_5_has_a_fixed_option() {
    let template = format!("0005 8004 0014 00007ed9 {COMMON} 8002 0001 00007ed9 {SECTION}");
    let record = format!("{FRAMING} {BODY} 00 40 02 48 {}", headers());
    assert_bytes("layout = 'rawexport-4.5'", &report(&[INCREMENTAL]), "0101", &template, &record);
}

#[test]
fn draft_4_6_has_a_variable_option() {
    let template =
        format!("0006 {COMMON} 8002 0001 00007ed9 8004 ffff 00007ed9 00d2 0003 {SECTION}");
    let record = format!("00 40 02 14 {FRAMING} {BODY} 000000 48 {}", headers());
    assert_bytes("layout = 'rawexport-4.6'", &report(&[INCREMENTAL]), "0101", &template, &record);
}

#[test]
fn the_frame_layout_describes_its_section() {
    let template = format!(
        "000c {COMMON} 800e 0001 00007ed9 0145 0008 000a 0004 000e 0004 8004 ffff 00007ed9 \
         0138 0002 0198 0002 0199 0002 019a 0002 013b ffff"
    );
    let record = format!(
        "00 40 80 e8fe6f80 1f9add38 0000001f 00000020 10 {BODY} 005c 0001 0000 005c \
         5c {ETHERNET} {} {}",
        headers(),
        hex(b"secret")
    );
    let keys = "layout = 'frame'\npayload = 6";
    assert_bytes(keys, &report(&[INCREMENTAL]), "0101", &template, &record);
}

#[test]
fn part_of_a_payload_is_never_padded() {
    let messages = messages("layout = 'rawexport-4.2'\npayload = 5", &report(&[INCREMENTAL]));
    assert!(messages[1].ends_with(&format!("4c{}{}", headers().replace(' ', ""), hex(b"secr"))));
}

#[test]
fn every_layout_takes_every_report_within_the_smallest_mtu() {
    let big = [&[0, 123][..], &[0; 198]].concat();
    let mut mpls = frame(&[], 1);
    // A segment, label 15 and the hop-by-hop indicator, then a shim with the trace.
    let stack = [0x88, 0x47, 0, 1, 0, 64, 0, 0, 0xf0, 64, 0, 0x0f, 0x21, 64, 0, 4, 0, 0];
    mpls.splice(12..14, stack.iter().chain(TRACE.1).copied());
    let reports = [
        report(&[TRACE, E2E, INCREMENTAL]),
        report(&[DEX]),
        report(&[(99, &[0, 123, 0, 0])]),
        report(&[(2, &big[..]); 2]),
        report_of(&mpls),
    ];
    let drafts = (1..=6).map(|number| format!("rawexport-4.{number}"));
    for layout in drafts.chain(["default".into(), "frame".into()]) {
        let collector = Collector::new();
        let keys = format!("layout = '{layout}'\nmtu = 576\npayload = 9");
        let stats = export(target(collector.target().to, &keys), &reports.concat().repeat(3));
        let messages = collector.receive(stats.messages);
        assert!(messages.iter().all(|message| message.len() <= 576 - 28));
        assert_eq!(count_reports(&messages.concat()), 15, "{layout}");
    }
}

#[test]
fn only_chosen_options_are_exported() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("a");
    let reports = [report(&[TRACE]), report(&[TRACE, E2E]), report(&[DEX])].concat();
    let stats = export(target(to_file(&path).to, "options = ['e2e', 'dex']"), &reports);
    assert_eq!((stats.sent, stats.skipped), (2, 1));
    let dump = ipfix_dump(&fs::read(path).unwrap(), &["--rfc5610", "--data"]);
    let counts = ["ioamE2EData :", "ioamDirectExportData :", "ioamPreallocatedTraceData :"];
    assert_eq!(counts.map(|name| dump.matches(name).count()), [1, 1, 0]);
}
