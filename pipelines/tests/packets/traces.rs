//! RFC 9197 traces in IPv6, byte for byte.

use ioam_pipelines::Event;
use ioam_wire::Refusal;
use ioam_wire::option::Kind;

use crate::frames::*;
use crate::node::{Gauges, NOW, Node, Place, config};

const IDS: &str = "trace = { fields = ['node_id', 'interfaces'], hops = 3 }";
const GROWING: &str = "trace = { kind = 'incremental', fields = ['node_id'], hops = 3 }";

#[test]
fn three_nodes_fill_a_preallocated_trace_from_its_end() {
    let sent = Node::first(IDS).pass(&plain());
    let empty = "00000000 00000000";
    let header = "11040100 31220000 007b";
    assert_eq!(
        sent,
        behind(0, &format!("{header}1004 c0000000 {empty} {empty} 40000001 000b000c"))
    );

    let mut last = Node::last();
    assert_eq!(last.pass(&Node::middle().pass(&sent)), plain());
    let body = hex("007b1000 c0000000 40000003 001f0020 40000002 00150016 40000001 000b000c");
    assert_eq!(last.reported_options(), [(Kind::Preallocated, body)]);
    let report = last.reports()[0];
    assert_eq!((report.flags(), report.forwarding_status()), (0, 64));
    assert_eq!((report.unix_ns(), report.interfaces()), (NOW, (31, 32)));
    assert_eq!(report.ip_packet(0).unwrap().len(), 40 + 40 + 8, "headers, and no payload");
}

#[test]
fn an_incremental_trace_keeps_its_header_a_multiple_of_eight() {
    let first = Node::first(GROWING).pass(&plain());
    assert_eq!(first, behind(0, "11020100 310e0001 007b0802 80000000 40000001 01020000"));
    let second = Node::middle().pass(&first);
    assert_eq!(second, behind(0, "11020100 31120001 007b0801 80000000 40000002 40000001"));
    let mut last = Node::last();
    assert_eq!(last.pass(&second), plain());
    assert_eq!(last.reported_options()[0].1, hex("007b0800 80000000 40000003 40000002 40000001"));
}

#[test]
fn growth_past_the_mtu_sets_overflow_and_the_last_node_is_not_bound_by_it() {
    let rule = "trace = { kind = 'incremental', fields = ['node_id', 'interfaces'] }";
    let frame = ipv6(UDP, &udp(1, 2, 1500 - 48 - 24));
    let full = Node::first(rule).pass(&frame);
    assert_eq!(full.len(), 1514);

    let mut middle = Node::middle();
    let mut expected = full.clone();
    expected[EXTENSIONS + 10] |= 0x04;
    assert_eq!(middle.pass(&full), expected);
    assert_eq!(middle.counters().refused[Refusal::Mtu as usize], 1);

    let mut last = Node::last();
    assert_eq!(last.pass(&full), frame);
    assert_eq!(last.count(Event::Entries), 1);
}

#[test]
fn packets_that_cannot_take_ioam_go_on_as_they_came() {
    let mut jumbogram = behind(0, "1100c204 00010008");
    jumbogram[18..20].fill(0);
    jumbogram.resize(EXTENSIONS + 0x10008, 0);
    let full_header =
        format!("11ff {} 3e04 00000000", format!("3efd {}", "00".repeat(253)).repeat(8));
    for (frame, refusal) in [
        (ipv6(UDP, &udp(1, 2, 1500 - 48 - 39)), Refusal::Mtu),
        (behind(51, "11020000 00000100 00000001 aabbccdd"), Refusal::Authenticated),
        (jumbogram, Refusal::Jumbogram),
        (behind(0, &full_header), Refusal::OptionSpace),
    ] {
        let mut node = Node::first(IDS);
        assert_eq!(node.pass(&frame), frame);
        assert_eq!(node.counters().refused[refusal as usize], 1, "{refusal:?}");
    }
}

#[test]
fn options_go_after_those_that_a_header_already_has() {
    let sent = Node::first("trace = { fields = ['node_id'], hops = 1 }")
        .pass(&behind(0, "11000502 00000100"));
    assert_eq!(sent, behind(0, "11020502 00000100 310e0000 007b0800 80000000 40000001"));
}

#[test]
fn removal_leaves_no_more_padding_in_a_row_than_linux_accepts() {
    let frame = behind(
        0,
        "11043e01 aa010100 310e0000 007b0800 80000000 40000001 01030000 003e01bb 3e060000 00000000",
    );
    assert_eq!(Node::last().pass(&frame), behind(0, "11013e01 aa3e01bb 3e060000 00000000"));
}

#[test]
fn readings_are_written_where_the_node_has_them_and_ones_elsewhere() {
    let fields =
        "['transit_delay', 'namespace_data', 'queue_depth', 'buffer_occupancy', 'snapshot']";
    let mut node = Node::first(&format!("trace = {{ fields = {fields}, hops = 1 }}"));
    let mut entry = |gauges| {
        node.gauges = gauges;
        node.pass(&plain())[EXTENSIONS + 16..][..20].to_vec()
    };
    let known =
        Gauges { elapsed_ns: 1234, tx_queue: Some(5), buffers: Some(3), ..Gauges::default() };
    assert_eq!(entry(known), hex("000004d2 ffffffff 00000005 00001800 00ffffff"));
    let slow = Gauges { elapsed_ns: 5_000_000_000, ..Gauges::default() };
    assert_eq!(entry(slow), hex("80000000 ffffffff ffffffff ffffffff 00ffffff"));
}

#[test]
fn each_namespace_has_its_timestamp_format() {
    let rule = "[[encap]]\nnamespace = 123\ntrace = { type = 0x300000, hops = 1 }";
    for (format, entry) in
        [("posix", "6553f100 0003d090"), ("ptp", "6553f125 0ee6b280"), ("ntp", "e8fe6f80 40000000")]
    {
        let mut node =
            Node::new(&config(1, Place::First, &format!("timestamp = '{format}'\n{rule}")));
        assert_eq!(node.pass(&plain())[EXTENSIONS + 16..][..8], hex(entry), "{format}");
    }
}

#[test]
fn of_two_kinds_of_trace_only_the_incremental_one_is_filled() {
    let preallocated = "310e0000 007b0801 80000000 00000000";
    let frame = behind(0, &format!("11030100 310a0001 007b0802 80000000 {preallocated}"));
    let expected = format!("11040100 310e0001 007b0801 80000000 40000002 {preallocated} 01020000");
    assert_eq!(Node::middle().pass(&frame), behind(0, &expected));
}

#[test]
fn a_node_that_does_not_participate_adds_no_entry() {
    let frame = Node::first(IDS).pass(&plain());
    let mut node = Node::new(&config(2, Place::Middle, "participate = false"));
    assert_eq!(node.pass(&frame), frame);
    assert_eq!(node.count(Event::Declined), 1);
}

#[test]
fn a_tunnel_copies_the_traffic_class_and_hands_back_congestion_marks() {
    let rule = "tunnel = { src = '2001:db8::1', dst = '2001:db8::3' }\ntrace = { fields = ['node_id'], hops = 2 }";
    let mut frame = plain();
    frame[14..18].copy_from_slice(&hex("6ba12345"));
    let mut sent = Node::first(rule).pass(&frame);
    let outer =
        "6ba12345 00500040 20010db8000000000000000000000001 20010db8000000000000000000000003
        29020100 31120000 007b0801 80000000 00000000 40000001";
    assert_eq!(sent, [&frame[..14], &hex(outer), &frame[14..]].concat());
    assert_eq!(Node::last().pass(&sent), frame);

    sent[15] |= 0x30;
    frame[15] |= 0x30;
    assert_eq!(Node::last().pass(&sent), frame);
    let mut elsewhere = Node::new(&config(3, Place::Last, "tunnel_ends = '2001:db8::4'"));
    assert_eq!(elsewhere.pass(&sent).len(), frame.len() + 40);
}
