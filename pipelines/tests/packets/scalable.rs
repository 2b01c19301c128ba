//! The scalable trace.

use ioam_pipelines::Event;
use ioam_wire::Malformed;
use ioam_wire::report::detail;
use proptest::prelude::*;

use crate::frames::*;
use crate::node::*;
use crate::random::*;

/// The body of the first option, with its random packet ID zeroed.
fn body(frame: &[u8]) -> Vec<u8> {
    anonymous(first_body(frame))
}

fn anonymous(body: &[u8]) -> Vec<u8> {
    [&body[..4], &[0; 4], &body[8..]].concat()
}

#[test]
fn a_full_segment_is_reported_as_received_and_reset() {
    let mut first =
        Node::first("trace = { fields = ['node_id'], segment = 2, valid_nodes = true }");
    let mut frame = first.pass(&plain());
    assert_eq!(frame[EXTENSIONS + 4..][..4], [0x31, 26, 0, 126]);
    assert_eq!(body(&frame), hex("007b0101 00000000 80002103 80000000 00000000 40000001"));
    assert_ne!(first_body(&frame)[4..8], first_body(&first.pass(&plain()))[4..8], "packet IDs");
    frame = Node::middle().pass(&frame);
    let full = first_body(&frame).to_vec();
    assert_eq!(body(&frame), hex("007b0102 00000000 80002003 c0000000 40000002 40000001"));

    let mut last = Node::last();
    assert_eq!(last.pass(&frame), plain());
    let reported: Vec<_> = last.reported_options().into_iter().map(|(_, body)| body).collect();
    assert_eq!(reported[0], full);
    assert_eq!(
        anonymous(&reported[1]),
        hex("007b0103 00000000 80002103 80000000 00000000 40000003")
    );
    let details: Vec<u8> = last.reports().iter().map(|report| report.details()).collect();
    assert_eq!(details, [detail::SEGMENT, detail::LAST]);
}

#[test]
fn a_node_that_declines_counts_the_hop() {
    for (keys, expected) in [
        ("valid_nodes = true", "007b0102 00000000 80000202 80000000 40000001"),
        ("scalable = true", "007b0102 00000000 80000100 ffffffff 40000001"),
        ("valid_data = true", "007b0202 00000000 80000204 0000ffff ffff0000 80004000 00010000"),
    ] {
        let trace =
            format!("trace = {{ kind = 'incremental', fields = ['node_id'], hops = 3, {keys} }}");
        let mut middle = Node::at(2, Place::Middle, "participate = false");
        let frame = middle.pass(&Node::first(&trace).pass(&plain()));
        assert_eq!((frame[EXTENSIONS + 7], body(&frame)), (127, hex(expected)), "{keys}");
        assert_eq!((middle.count(Event::Declined), middle.count(Event::Entries)), (1, 0));
    }
}

#[test]
fn withheld_fields_keep_their_place_and_the_snapshot_comes_last() {
    let trace = "trace = { fields = ['snapshot', 'interfaces', 'node_id_wide', 'egress'], \
                 valid_data = true, hops = 1 }";
    let namespace = "withhold = ['interfaces']\nsnapshot = { schema = 7, text = 'hi' }";
    let frame = Node::at(1, Place::First, &(namespace.to_owned() + &rule(trace))).pass(&plain());
    let entry = "7000 ffffffff 4000000000000457 000c 01000007 68690000";
    assert_eq!(body(&frame), hex(&format!("007b0601 00000000 41810004 40000000 {entry}")));

    let trace = rule("trace = { fields = ['node_id', 'interfaces'], hops = 1 }");
    let frame = Node::at(1, Place::First, &format!("withhold = ['node_id']{trace}")).pass(&plain());
    assert_eq!(first_body(&frame)[8..], hex("ffffffff 000b000c"));
}

#[test]
fn every_extended_field_is_measured() {
    let fields = "'ingress', 'egress', 'bandwidth', 'gap', 'jitter', 'time_left', 'buffers', \
                  'queues', 'addresses', 'ports', 'load'";
    let keys = format!("trace = {{ fields = [{fields}], hops = 2 }}\ne2e = {{ timestamp = true }}");
    let (mut first, mut middle) =
        (Node::first(&keys), Node::at(2, Place::Middle, "budget = '1ms'"));
    middle.gauges =
        Gauges { rx_queue: Some(5), buffers: Some(300), load: Some(250), ..Gauges::default() };
    let mut entry_at = |micros: u64| {
        first.now = NOW + micros * 1000;
        middle.now = first.now + 1_300_000;
        let frame = middle.pass(&first.pass(&plain()));
        (first_body(&frame)[16..80].to_vec(), frame.len())
    };
    assert_eq!(entry_at(0).0[4..16], [0xff; 12], "one packet has no bandwidth, gap or jitter");
    entry_at(4000);
    let (entry, frame_len) = entry_at(10_000);
    let kbits = 2 * frame_len * 8 / 10;
    let addresses = "20010db8000100000000000000000001 20010db8000200000000000000000002";
    let expected = format!(
        "0015 0016 {kbits:08x} {:08x} {:08x} {:08x} 0000012c 0005ffff {addresses} 03e80009",
        6_000_000,
        2_000_000 / 16,
        -300i32
    );
    assert_eq!(entry, hex(&expected));
    assert_eq!(first_body(&middle.pass(&first.pass(&plain())))[80..84], hex("00fa 0000"));
}

#[test]
fn operators_fields_can_be_set_and_end_what_others_can_fill() {
    let custom = "custom = [{ name = 'power', bitmap = 2, bit = 1, size = 2, value = -3 },\
                  { name = 'heat', bitmap = 3, bit = 0, size = 4 }]";
    let trace = rule(
        "trace = { fields = ['node_id'], custom = ['power', 'heat'], hops = 2, valid_data = true }",
    );
    let text = config(1, Place::First, &format!("{custom}{trace}"));
    let mut first = Node::new(&text);
    let header = "007b0302 00000000 80010004 00000001 40000001 80000000";
    let frame = Node::middle().pass(&first.pass(&plain()));
    assert_eq!(
        body(&frame),
        hex(&format!("{header} 8000 40000002 ffffffffffff  c000 40000001 fffd ffffffff"))
    );

    first.plan.set_field(123, "heat", Some(451)).unwrap();
    first.reload(compile(&text).unwrap());
    assert_eq!(body(&first.pass(&plain()))[36..], hex("e000 40000001 fffd 000001c3"));
    let error = first.plan.set_field(123, "power", Some(65536)).unwrap_err().to_string();
    assert!(error.contains("from -32768 to 65535"), "{error}");
}

#[test]
fn a_reset_that_shortens_the_padding_keeps_later_options_in_sight() {
    let full = "3112007f 007b0101 00000000 80001001 40000001";
    let e2e = "110a0003 007b4000 00000007";
    let frame = behind(0, &format!("3c03 0100 {full} 0106000000000000 1101 0100 {e2e}"));
    assert_eq!(Node::last().pass(&frame), plain());
}

#[test]
fn a_known_layout_does_not_vouch_for_counts_that_belie_the_entries() {
    let text = config(2, Place::Middle, "");
    let [mut quick, mut general] = [true, false].map(|it| Node::with(&text, false, it));
    for (option_type, hops, room_and_flags) in [
        (126, 1, "0000"),
        (126, 0, "0100"),
        (126, 1, "0280"),
        (126, 1, "3281"),
        (126, 1, "3203 40000000"),
        (127, 0, "0200"),
        (127, 1, "3201"),
    ] {
        // The second differs only in its data, and so follows the first one's recipe.
        let frames = ["00000000 40000002 40000001", "11111111 22222222 33333333"].map(|data| {
            with_option(option_type, &format!("007b010{hops} 00000000 8000{room_and_flags} {data}"))
        });
        assert_eq!(quick.burst(WEST, &frames), general.burst(WEST, &frames), "{room_and_flags}");
    }
}

#[test]
fn the_node_bitmap_overflows_after_32_hops() {
    let frame = with_option(127, "007b0120 00000000 80000902 80000000 40000001");
    assert_eq!(
        body(&Node::middle().pass(&frame)),
        hex("007b0121 00000000 80000982 80000000 40000001")
    );
    let frame = with_option(126, "007b01ff 00000000 80001101 00000000");
    assert_eq!(body(&Node::middle().pass(&frame)), hex("007b01ff 00000000 80001001 40000002"));
}

#[test]
fn a_trace_that_may_not_grow_goes_on_as_it_came() {
    let frame = behind(
        0,
        "3302 0100 310e007f 007b0100 00000000 80000900 01020000 \
                           1102 0000 00000100 00000001 aabbccdd",
    );
    let mut middle = Node::middle();
    assert_eq!(middle.pass(&frame), frame);
    assert_eq!(middle.counters().refused[ioam_wire::Refusal::Authenticated as usize], 1);
}

#[test]
fn malformed_options_of_each_type_are_counted_and_passed_on() {
    for (option_type, body, fault) in [
        (126, "007b0101 00000000", Malformed::ShortOption),
        (126, "007b0101 00000000 80001103", Malformed::ShortOption),
        (126, "007b0001 00000000 80001101 00000000", Malformed::NodeLen),
        (126, "007b0101 00000000 c0001101 00000000", Malformed::NodeLen),
        (126, "007b0101 00000000 80000001 00000000", Malformed::Segment),
        (126, "007b0101 00000000 80001201 00000000", Malformed::Segment),
        (126, "007b0101 00000000 80002101 00000000", Malformed::Segment),
        (126, "007b0101 00000000 80000200 00000000", Malformed::RemainingLen),
        (127, "007b0201 00000000 c0002101 00000000", Malformed::Entries),
        (
            127,
            "007b0101 00000000 80010100 00000001 00000001 00000001 00000001",
            Malformed::TraceType,
        ),
        (2, "007b0000 00000000 00000000 00000000", Malformed::ShortOption),
        (3, "007bc000 00000000 00000000 00000000", Malformed::E2eType),
        (3, "007bb000 00000000 00000000", Malformed::ShortOption),
        (4, "007b00c0 80000000 00000000", Malformed::ShortOption),
    ] {
        let (frame, mut middle, mut last) =
            (with_option(option_type, body), Node::middle(), Node::last());
        assert_eq!((middle.pass(&frame), last.pass(&frame)), (frame, plain()), "{body}");
        for node in [middle, last] {
            assert_eq!(node.counters().malformed[fault as usize], 1, "{body}");
        }
    }
}

#[test]
fn check_knows_what_each_segment_size_costs() {
    let first = Node::first("trace = { fields = ['node_id', 'interfaces'], segment = 2 }");
    let overheads = &first.plan.rules().next().unwrap().segment_overheads;
    assert_eq!((overheads.len(), overheads[0], overheads[14]), (15, 32, 144));
    let error = refusal("", "trace = { fields = ['addresses'], segment = 8 }");
    assert!(error.contains("trace.segment: 8 hops of 32 octets need 256 octets"), "{error}");
}

/// The nodes in a report of node IDs, each with its place on the path. Reads the octets by itself.
fn nodes_in(body: &[u8]) -> Vec<(usize, Option<u8>)> {
    let covered = usize::from((body[10] >> 4) - (body[10] & 15));
    let (has_bitmap, entry_len) = (body[11] & 2 != 0, usize::from(body[2]) * 4);
    let mut entries =
        body.rchunks(entry_len).map(|entry| entry[if body[11] & 4 != 0 { 5 } else { 3 }]);
    let node = |index: usize| {
        let added = !has_bitmap || body[12 + index / 8] << (index % 8) >= 0x80;
        let id = if added { entries.next().filter(|&id| id != 0xff) } else { None };
        (usize::from(body[3]) - covered + index, id)
    };
    (0..covered).map(node).collect()
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn the_reports_joined_equal_the_path(
        declining in prop::collection::vec(prop::bool::weighted(0.25), 2..=30),
        segment in 1..=15usize,
        kind in prop::sample::select(vec!["preallocated", "incremental"]),
        (valid_nodes, valid_data) in any::<(bool, bool)>(),
    ) {
        let trace = rule(&format!(
            "trace = {{ kind = '{kind}', fields = ['node_id'], segment = {segment}, \
             valid_nodes = {valid_nodes}, valid_data = {valid_data} }}"
        ));
        let (mut frame, mut reports, mut most) = (plain(), Vec::new(), 0);
        for (index, declines) in declining.iter().enumerate() {
            let (place, rest) = match index {
                0 => (Place::First, &trace[..]),
                _ if index + 1 == declining.len() => (Place::Last, ""),
                _ => (Place::Middle, ""),
            };
            let mut node = Node::at(index as u32 + 1, place, &format!("participate = {}{rest}", !declines));
            most = node.plan.rules().next().map_or(most, |rule| rule.max_overhead);
            frame = node.pass(&frame);
            prop_assert!(frame.len() <= plain().len() + most);
            reports.extend(node.reported_options().into_iter().map(|(_, body)| body));
        }
        prop_assert_eq!(frame, plain());
        prop_assert_eq!(reports.len(), declining.len().div_ceil(segment));
        prop_assert!(reports.iter().all(|body| body[4..8] == reports[0][4..8]));
        let path = declining.iter().enumerate().map(|(at, declines)| (at, (!declines).then_some(at as u8 + 1)));
        let joined: Vec<_> = reports.iter().flat_map(|body| nodes_in(body)).collect();
        prop_assert_eq!(&joined, &path.collect::<Vec<_>>());
        for body in &reports {
            let header = ioam_wire::option::scalable::Header::parse(body).unwrap();
            let places = header.path(body).map(|(place, entry)| (place, entry.is_some()));
            let expected = nodes_in(body).into_iter().map(|(place, id)| (place, id.is_some() || !valid_nodes));
            prop_assert!(places.eq(expected));
        }
    }
}
