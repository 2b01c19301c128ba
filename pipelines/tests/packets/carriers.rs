//! IPv4, MPLS, tunnels and the 2016 format. The vectors are worked out from their specifications.

use ioam_pipelines::{DropReason, Event, Verdict};
use ioam_wire::carrier::Layout;
use ioam_wire::{Codes, Malformed, Refusal};

use crate::frames::*;
use crate::node::*;

const TRACE: &str = "trace = { fields = ['node_id'], hops = 2 }";

/// The body of that trace after node 1.
fn trace(hop_limit: u8) -> String {
    format!("007b0801 80000000 00000000 {hop_limit:02x}000001")
}

fn encapsulated(carrier: &str, keys: &str, frame: &[u8]) -> Vec<u8> {
    Node::first(&format!("carrier = '{carrier}'\n{keys}")).pass(frame)
}

#[test]
fn ipv4_options_go_first_and_only_in_first_fragments() {
    let packet = |options: &str| ipv4(UDP, &hex(options), &udp(1, 2, 5));
    let ours = format!("5e140000 {}", trace(64));
    assert_eq!(
        encapsulated("ipv4", TRACE, &packet("94040000")),
        packet(&format!("{ours} 94040000"))
    );

    let unaligned = |entry: &str| packet(&format!("01 5e140000 007b08{entry} 40000001 000000"));
    let received = unaligned("01 80000000 00000000");
    assert_eq!(Node::middle().pass(&received), unaligned("00 80000000 40000002"));
    assert_eq!(Node::last().pass(&received), packet("01000000"));

    let mut first = Node::first(&format!("carrier = 'ipv4'\n{TRACE}"));
    let [mut later, mut more] = [packet(""), packet("")];
    (later[21], more[20]) = (1, 0x20);
    for frame in [later, packet(&"01".repeat(24)), plain()] {
        assert_eq!(first.pass(&frame), frame);
    }
    assert_eq!(first.pass(&more).len(), more.len() + 20);
    let refused =
        [Refusal::Fragment, Refusal::OptionSpace].map(|it| first.counters().refused[it as usize]);
    assert_eq!((refused, first.counters().rules[0].matched), ([1, 1], 3));
}

#[test]
fn what_cannot_fit_is_refused_with_the_arithmetic() {
    for (keys, expected) in [
        (
            "carrier = 'ipv4'\ne2e = {}\ntrace = { fields = ['node_id'], hops = 4 }",
            "4 hops of 4 octets need 16 octets, but a trace in ipv4 holds 12 (40 for all options - \
             16 for the others - 4 of framing - 8 of header); set hops to 3 or fewer",
        ),
        (
            "carrier = 'ipv4'\ne2e = { timestamp = true }\ndex = { fields = ['node_id'] }",
            "20 dex + 24 e2e = 44 octets, but ipv4 options hold 40",
        ),
        (
            "carrier = 'geneve'\ntrace = { fields = ['node_id'], hops = 30 }",
            "holds 116 (124 for an option - 8 of header)",
        ),
        (
            "carrier = 'gre'\ntrace = { fields = ['node_id'], hops = 128 }",
            "a trace in gre holds 508",
        ),
        ("carrier = 'ipv6_2016'\ne2e = {}", "does not speak the 2016 format"),
        (
            "carrier = 'ipv4'\nmatch = { dst = '::1' }\ne2e = {}",
            "no packet with this carrier can match",
        ),
    ] {
        let error = refusal("", keys);
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn mpls_has_four_indicators_and_an_ordinary_label() {
    let packet = |headers: &str| ethernet(0x8847, &over_inner(headers));
    let (e2e, trace) = ("e2e = { sequence = 32 }", trace(63));
    let bare = packet("03e8213f");
    let flow_word = |frame: &[u8]| {
        format!("0{:05x}00", u32::from_be_bytes(frame[26..30].try_into().unwrap()) >> 8)
    };
    for (keys, stack) in [
        (e2e.to_owned(), "0000f03f 000f013f 03030000 007b4000 00000000".to_owned()),
        (
            format!("flow_word = true\n{e2e}"),
            "0000f03f 000f113f F 03030000 007b4000 00000000".to_owned(),
        ),
        (TRACE.to_owned(), format!("0000f03f 000f213f 00050000 {trace}")),
        (
            format!("flow_word = true\n{TRACE}\n{e2e}"),
            format!("0000f03f 000f313f F 00058000 {trace} 03030000 007b4000 00000000"),
        ),
        (
            format!("{TRACE}\n[codes]\nmpls_ordinary = {{ label = 1000 }}"),
            format!("003e813f 00050000 {trace}"),
        ),
    ] {
        let frame = encapsulated("mpls", &keys, &bare);
        assert_eq!(
            frame,
            packet(&format!("03e8203f {}", stack.replace('F', &flow_word(&frame)))),
            "{keys}"
        );
        assert_eq!(
            Node::at(3, Place::Last, "[codes]\nmpls_ordinary = { label = 1000 }").pass(&frame),
            bare
        );
    }

    let under_e2e_label = packet(&format!("03e8203f 0000f03f 000f013f 00050000 {trace}"));
    assert_eq!(Node::middle().pass(&under_e2e_label), under_e2e_label);
    let alone = packet(&format!("0000f03f 000f213f 00050000 {trace}"));
    assert_eq!(Node::last().pass(&alone), ethernet(0x0800, &inner()));
    let error = refusal("", &format!("{TRACE}\n[codes]\nscalable_incremental = 100"));
    assert!(error.contains("taken for an IP header"), "{error}");
}

#[test]
fn no_label_hides_an_indicator() {
    let ordinary = "[codes]\nmpls_ordinary = { label = 1000 }";
    let stray = ethernet(0x8847, &over_inner("03e8203f 0000f13f"));
    assert_eq!(encapsulated("mpls", &format!("{TRACE}\n{ordinary}"), &stray), stray);

    let shim = format!("00050000 {}", trace(63));
    let under = |labels: &str| {
        ethernet(0x8847, &over_inner(&format!("{labels} 0000f03f 000f213f {shim} {shim}")))
    };
    for labels in ["0000f03f 000f203f", "03e8203f 003e803f"] {
        for place in [Place::First, Place::Last] {
            let mut node = Node::at(1, place, &format!("from_outside = 'strip'\n{ordinary}"));
            // The first makes a stack of that depth a known layout.
            node.pass(&under("03e8203f 03e8303f"));
            assert_eq!(node.verdict(&under(labels)), Verdict::Drop(DropReason::Unremovable));
        }
    }
}

#[test]
fn a_second_namespace_shares_the_indicator_and_gives_it_back() {
    let foreign =
        ethernet(0x8847, &over_inner("03e8203f 0000f03f 000f013f 03030000 00074000 00000009"));
    let frame = encapsulated("mpls", TRACE, &foreign);
    let both =
        format!("03e8203f 0000f03f 000f213f 00058000 {} 03030000 00074000 00000009", trace(63));
    assert_eq!(frame, ethernet(0x8847, &over_inner(&both)));
    assert_eq!(Node::last().pass(&frame), foreign);
}

#[test]
fn each_tunnel_frames_the_option_in_its_own_way() {
    let (body, in_nsh) = (trace(64), trace(63));
    for is_ipv6 in [false, true] {
        let udp = |port, headers: &str| in_udp(is_ipv6, port, &over_inner(headers));
        let gre = |header: &str| in_gre(is_ipv6, header, &inner());
        let nsh = |headers: &str| ethernet(0x894f, &over_inner(headers));
        for (carrier, before, after) in [
            (
                "vxlan_gpe",
                udp(4790, "0c000001 00002a00"),
                udp(4790, &format!("0c000081 00002a00 00040001 {body}")),
            ),
            (
                "geneve",
                udp(6081, "01000800 00002a00 01020300"),
                udp(6081, &format!("06000800 00002a00 ff000004 {body} 01020300")),
            ),
            (
                "geneve_next",
                udp(6081, "01000800 00002a00 01020300"),
                udp(6081, &format!("010088b5 00002a00 01020300 00050800 {body}")),
            ),
            (
                "gre",
                gre("a0000800 00000000 00000007"),
                gre(&format!("a00088b5 00000000 00000007 00050800 {body}")),
            ),
            ("nsh", nsh("0fc20201 00000aff"), nsh(&format!("0fc20206 00000aff 00050001 {in_nsh}"))),
        ] {
            assert_eq!(encapsulated(carrier, TRACE, &before), after, "{carrier}");
            let mut last = Node::last();
            assert_eq!(last.pass(&after), before, "{carrier}");
            let report = last.reports()[0];
            assert_eq!(
                (report.flow().unwrap().ports, report.frame(0).len()),
                (Some((7, 7)), after.len() - 3)
            );
        }
    }
}

#[test]
fn the_checksum_complement_keeps_the_checksum_as_it_was() {
    for kind in ["preallocated", "incremental"] {
        let keys = format!(
            "trace = {{ kind = '{kind}', fields = ['node_id', 'checksum_complement'], hops = 2 }}"
        );
        for (carrier, bare, at) in [
            ("vxlan_gpe", in_udp(true, 4790, &over_inner("0c000001 00002a00")), 60),
            ("gre", in_gre(false, "80000800 00000000", &inner()), 38),
        ] {
            let first = encapsulated(carrier, &keys, &bare);
            let second = Node::middle().pass(&first);
            let overflowed = Node::middle().pass(&second);
            assert_eq!(second[at..at + 2], first[at..at + 2]);
            assert_ne!(overflowed[at..at + 2], first[at..at + 2]);
            assert_eq!(
                [&first, &second, &overflowed].map(|frame| transport_sum(frame)),
                [0xffff; 3]
            );
            assert_eq!(Node::last().pass(&overflowed), bare);
        }
    }
    // With no checksum there is nothing to keep.
    let keys = "trace = { fields = ['checksum_complement'], hops = 1 }";
    assert_eq!(encapsulated("gre", keys, &in_gre(false, "00000800", &inner()))[50..54], [0xff; 4]);
}

#[test]
fn bad_headers_are_counted_and_stop_at_the_edge_only_if_they_hide_ioam() {
    let labels =
        |count: usize, rest: &str| ethernet(0x8847, &hex(&("03e8203f".repeat(count) + rest)));
    let indicator = format!("0000f03f 000f213f 00050000 {}", trace(63));
    for (frame, fault, hides_ioam) in [
        (labels(300, ""), Malformed::LabelStack, false),
        (labels(40, "03e8213f"), Malformed::LabelStack, false),
        (labels(40, &indicator), Malformed::LabelStack, true),
        (labels(1, "0000f03f 000f213f 00090000 007b0000"), Malformed::OptionLength, true),
        (labels(1, "0000f03f 000f213f 00000000"), Malformed::OptionLength, true),
        (ipv4(UDP, &hex("5e280000"), &udp(1, 2, 0)), Malformed::OptionLength, true),
        (ipv4(UDP, &hex("94010000"), &udp(1, 2, 0)), Malformed::OptionLength, false),
        (
            in_udp(true, 4790, &hex("0c000081 00002a00 00ff0001 007b0000")),
            Malformed::OptionLength,
            true,
        ),
        (in_udp(true, 6081, &hex("01000800 00002a00 01020305")), Malformed::OptionLength, false),
        (in_udp(true, 6081, &hex("01000800 00002a00 ff000005")), Malformed::OptionLength, true),
        (in_gre(true, "30000800", &[]), Malformed::TruncatedHeader, false),
        (ethernet(0x894f, &hex("0fc10201 00000aff")), Malformed::HeaderLength, false),
    ] {
        let (mut middle, mut last) = (Node::middle(), Node::last());
        assert_eq!(middle.pass(&frame), frame);
        assert_eq!(middle.counters().malformed[fault as usize], 1, "{frame:02x?}");
        let verdict = if hides_ioam {
            Verdict::Drop(DropReason::MalformedAtEdge)
        } else {
            Verdict::Forward(EAST)
        };
        assert_eq!(last.verdict(&frame), verdict, "{frame:02x?}");
    }
}

#[test]
fn tunnels_within_tunnels_are_undone_four_deep() {
    let mut first = Node::first(&format!("tunnel = {{ src = '::1', dst = '::3' }}\n{TRACE}"));
    let outer = first.pass(&plain())[..EXTENSIONS + 24].to_vec();
    let wrap = |frame: Vec<u8>, _| ipv6(0, &[&outer[EXTENSIONS..], &frame[14..]].concat());
    let mut last = Node::last();
    assert_eq!(last.pass(&(0..4).fold(plain(), wrap)), plain());
    assert_eq!(last.verdict(&(0..5).fold(plain(), wrap)), Verdict::Drop(DropReason::Unremovable));
    assert_eq!(last.counters().malformed[Malformed::Nesting as usize], 1);
}

fn node_2016(id: u32, place: Place, dialect: &str, rest: &str) -> Node {
    let keys = format!(
        "data = {id}\npot = {{ profiles = '' }}\nformat_2016 = {{ dialect = '{dialect}', time_unit = 's' }}"
    );
    let profile = Some(crate::pot::large()[id as usize - 1]);
    Node::of(compile_with(&config(id, place, &(keys + rest)), [profile; 2]).unwrap(), true, true)
}

#[test]
fn the_2016_format_has_five_trace_types() {
    for (fields, dialect, expected) in [
        (
            "'interfaces', 'timestamp_fraction', 'namespace_data'",
            "vpp",
            "1102 3b121f00 40000001 000b000c 6553f100 00000001 0000",
        ),
        ("'interfaces'", "draft", "1101 3b0a0700 40000001 000b000c 0000"),
        ("'interfaces'", "vpp", "1101 3b0a0300 40000001 000b000c 0000"),
        ("'timestamp_seconds'", "draft", "1101 3b0a0900 40000001 6553f100 0000"),
        ("'namespace_data'", "draft", "1101 3b0a1100 40000001 00000001 0000"),
        (
            "'timestamp_fraction', 'namespace_data'",
            "vpp",
            "1102 3b0e1900 40000001 6553f100 00000001 000000000000",
        ),
    ] {
        let keys = rule(&format!(
            "carrier = 'ipv6_2016'\ntrace = {{ fields = ['node_id', {fields}], hops = 1 }}"
        ));
        let frame = node_2016(1, Place::First, dialect, &keys).pass(&plain());
        assert_eq!(frame, behind(0, expected));
        let mut middle = node_2016(2, Place::Middle, dialect, "");
        assert_eq!((middle.pass(&frame), middle.count(Event::Overflowed)), (frame.clone(), 1));
        assert_eq!(Node::last().pass(&frame), frame, "other nodes take it for an unknown option");
    }
}

#[test]
fn the_dialects_differ_in_the_profile_bit_and_the_sequence_number() {
    for (dialect, flags, e2e) in [
        ("draft", 0x80, "1d0a0000 0000000000000000 0000"),
        ("vpp", 0x01, "1d060000 00000001 000000000000"),
    ] {
        let keys = "carrier = 'ipv6_2016'\ntrace = { fields = ['node_id', 'namespace_data'], hops = 2 }\n\
                    pot = { profile = 'odd' }\ne2e = {}";
        let frame = node_2016(1, Place::First, dialect, &rule(keys)).pass(&plain());
        let frame = node_2016(2, Place::Middle, dialect, "").pass(&frame);
        let header = &frame[EXTENSIONS..EXTENSIONS + 56];
        assert_eq!(
            header[..26],
            hex(&format!("1106 3b121100 4000000200000002 4000000100000001 3c1200{flags:02x}"))
        );
        assert_eq!(header[42..], hex(e2e));
        let mut last = node_2016(3, Place::Last, dialect, "");
        assert_eq!(last.pass(&frame), plain());
        assert_eq!([Event::PotPassed, Event::E2eReceived].map(|event| last.count(event)), [1, 1]);
    }
}

#[test]
fn a_tunnel_takes_no_2016_options() {
    let node = |place, rules: &str| {
        let text = config(1, place, &format!("format_2016 = {{}}\n[[namespace]]\nid = 7{rules}"));
        Node::new(&text.replace("[123]", "[123, 7]"))
    };
    let tunnel = rule("tunnel = { src = '::1', dst = '::3' }\ne2e = {}").replace("123", "7");
    let mut first = node(Place::First, &(tunnel + &rule("carrier = 'ipv6_2016'\ne2e = {}")));
    assert_eq!(node(Place::Last, "").pass(&first.pass(&plain())), plain());
    assert_eq!(first.counters().refused[Refusal::OptionSpace as usize], 1);
}

#[test]
fn damaged_2016_traces_are_counted() {
    for (header, fault) in [
        // Twelve octets written to a slot of eight, over the padding and beyond.
        ("1101 3b0a1900 40000001 6553f100 1111", Malformed::OptionLength),
        ("1101 3b0a1900 40000001 6553f100 0000", Malformed::Entries),
        ("1101 3b0a0902 00000000 00000000 0000", Malformed::RemainingLen),
        ("1101 3b0a0501 00000000 00000000 0000", Malformed::TraceType),
    ] {
        let mut middle = node_2016(2, Place::Middle, "vpp", "");
        assert_eq!(middle.pass(&behind(0, header)), behind(0, header));
        assert_eq!(middle.counters().malformed[fault as usize], 1, "{header}");
    }
}

pub const CARRIERS: [&str; 9] =
    ["ipv6", "ipv4", "mpls", "vxlan_gpe", "geneve", "geneve_next", "gre", "nsh", "ipv6_2016"];

/// Options for a rule, and the trace entries that three nodes write to them.
pub const OPTIONS: [(&str, u64); 10] = [
    ("trace = { fields = ['node_id', 'interfaces'], hops = 3 }", 3),
    ("trace = { kind = 'incremental', fields = ['node_id'] }", 3),
    ("trace = { kind = 'incremental', fields = ['node_id', 'checksum_complement'] }", 3),
    ("trace = { fields = ['node_id'], segment = 2, valid_nodes = true }", 3),
    ("trace = { fields = ['interfaces'], segment = 3, valid_data = true }", 3),
    ("trace = { kind = 'incremental', fields = ['ports'], segment = 1, valid_data = true }", 3),
    ("pot = {}", 0),
    ("e2e = {}", 0),
    ("dex = { fields = ['node_id'] }", 0),
    ("trace = { fields = ['node_id', 'interfaces'], hops = 3 }\npot = {}\ne2e = {}", 3),
];

/// The configurations of three nodes with a rule, or `None` if its options do not fit its carrier.
pub fn three_nodes(keys: &str, reporting: bool, remembers: bool) -> Option<[Node; 3]> {
    let node = |id: u32, place, rest: &str| {
        let text =
            config(id, place, &format!("pot = {{ profiles = '' }}\nformat_2016 = {{}}{rest}"));
        let plan = compile_with(&text, [Some(crate::pot::large()[id as usize - 1]), None]);
        plan.ok().map(|plan| Node::of(plan, reporting, remembers))
    };
    Some([
        node(1, Place::First, &rule(keys))?,
        node(2, Place::Middle, "")?,
        node(3, Place::Last, "")?,
    ])
}

#[test]
fn every_option_makes_the_round_trip_in_every_carrier_with_room() {
    let (codes, mut table) =
        (Codes { legacy_namespace: Some(123), ..Codes::default() }, String::new());
    for carrier in CARRIERS {
        for (keys, entries) in OPTIONS {
            let nodes = three_nodes(&format!("carrier = '{carrier}'\n{keys}"), true, true);
            table.push(if nodes.is_some() { 'x' } else { '.' });
            let Some(mut nodes) = nodes else { continue };
            let frames = with_carrier(carrier);
            for frame in &frames {
                let mut sent = frame.clone();
                for node in &mut nodes {
                    sent = node.pass(&sent);
                    let layout = Layout::of(&sent, &codes);
                    assert_eq!(layout.fault, None, "{carrier} {keys}");
                    if sent[12..14] == [8, 0] {
                        assert_eq!(ones_sum(&sent[14..layout.ip.unwrap().transport]), 0xffff);
                    }
                    let is_tunnel =
                        layout.network == 14 && layout.ip.is_some() && layout.payload.is_some();
                    if is_tunnel && transport_sum(frame) == 0xffff {
                        assert_eq!(transport_sum(&sent), 0xffff, "{carrier} {keys}");
                    }
                }
                assert_eq!(&sent, frame, "{carrier} {keys}");
            }
            let total = |event| {
                nodes.iter().map(|node| node.count(event)).sum::<u64>() / frames.len() as u64
            };
            let expected = |key: &str, count: u64| if keys.contains(key) { count } else { 0 };
            assert_eq!(
                [
                    Event::Encapsulated,
                    Event::Entries,
                    Event::PotPassed,
                    Event::E2eReceived,
                    Event::DexExported
                ]
                .map(total),
                [1, entries, expected("pot", 1), expected("e2e", 1), expected("dex", 3)],
                "{carrier} {keys}"
            );
        }
        table.push(' ');
    }
    assert_eq!(table, format!("xxxxxxxxxx xxxxxxxxx. {}x.....xx.x ", "xxxxxxxxxx ".repeat(6)));
}
