//! Edge-to-edge, direct export, the Active flag, and reports of drops and congestion.

use ioam_pipelines::{DropReason, Event, Verdict};
use ioam_wire::option::Kind;
use ioam_wire::report::{detail, flag};

use crate::frames::*;
use crate::node::*;

const TRACE: &str = "trace = { fields = ['node_id'], hops = 3 }";

fn marks(node: &Node) -> Vec<(u8, u8, u8)> {
    node.reports().iter().map(|it| (it.flags(), it.forwarding_status(), it.details())).collect()
}

#[test]
fn each_flow_is_numbered_in_a_destination_options_header() {
    let text = config(1, Place::First, &rule("e2e = { timestamp = true }"));
    let mut first = Node::new(&text);
    let header =
        |number| format!("1103 0100 11160003 007bb000 {number:016x} 6553f100 0003d090 01020000");
    assert_eq!(first.pass(&plain()), behind(60, &header(0)));
    assert_eq!(first_body(&first.pass(&ipv6(6, &tcp(2))))[4..12], [0; 8]);
    first.reload(compile(&text).unwrap());
    let frame = first.pass(&plain());
    assert_eq!(frame, behind(60, &header(1)), "a reload keeps the numbers");
    assert_eq!(Node::middle().pass(&frame), frame);
    assert_eq!(first.count(Event::Encapsulated), 3);
}

#[test]
fn the_last_node_counts_loss_reordering_and_duplicates() {
    let mut last = Node::last();
    let mut arrive = |numbers: &[u32], pause_ms: u64| {
        last.now += pause_ms * 1_000_000;
        for number in numbers {
            assert_eq!(last.pass(&with_option(3, &format!("007b4000 {number:08x}"))), plain());
        }
        [Event::E2eLost, Event::E2eReordered, Event::E2eDuplicates, Event::E2eRestarts]
            .map(|e| last.count(e))
    };
    assert_eq!(arrive(&[0xffff_fffd, 0xffff_fffe, 2], 0), [3, 0, 0, 0]);
    assert_eq!(arrive(&[0xffff_ffff, 2, 3], 0), [2, 1, 1, 0]);
    assert_eq!(arrive(&[0, 1, 2, 4], 600), [3, 1, 1, 1]);
}

#[test]
fn every_node_exports_its_own_data_and_leaves_the_packet_alone() {
    let mut nodes =
        [Node::first("dex = { fields = ['node_id', 'interfaces'] }"), Node::middle(), Node::last()];
    nodes[0].pass(&plain());
    nodes[0].reported.clear();
    let frame = nodes[0].pass(&plain());
    let option = first_body(&frame).to_vec();
    assert_eq!(frame[EXTENSIONS + 4..][..4], [0x11, 18, 0, 4]);
    assert_eq!((&option[..8], &option[12..]), (&hex("007b00c0 c0000000")[..], &[0, 0, 0, 1][..]));
    assert_ne!(
        first_body(&Node::first("dex = { fields = ['node_id'] }").pass(&ipv6(6, &tcp(2))))[8..12],
        option[8..12]
    );
    assert_eq!(nodes[1].pass(&frame), frame);
    assert_eq!(nodes[2].pass(&frame), plain());
    let entries = [
        ("40000001 000b000c", detail::FIRST),
        ("40000002 00150016", 0),
        ("40000003 001f0020", detail::LAST),
    ];
    for (node, (entry, details)) in nodes.iter().zip(entries) {
        assert_eq!(node.reported_options(), [(Kind::Dex, [option.clone(), hex(entry)].concat())]);
        assert_eq!(marks(node), [(0, 64, details)]);
    }
}

#[test]
fn direct_export_is_rate_limited_and_never_feeds_on_export() {
    let mut first = Node::first("dex = { fields = ['node_id'] }");
    let export = ipv6(UDP, &udp(1000, 4739, 8));
    assert_eq!(first.pass(&export), export);
    let (mut frame, mut middle) =
        (first.pass(&plain()), Node::at(2, Place::Middle, "report = { dex_rate = 10 }"));
    for _ in 0..300 {
        middle.now += 10_000_000;
        middle.pass(&frame);
    }
    assert_eq!([Event::DexExported, Event::DexSuppressed].map(|e| middle.count(e)), [39, 261]);
    middle.now -= 3_600_000_000_000;
    middle.pass(&frame);
    middle.now += 1_000_000_000;
    middle.pass(&frame);
    assert_eq!(middle.reports().len(), 40, "a clock that is set back costs a second at most");
    let port = frame.len() - 14;
    frame[port..port + 2].copy_from_slice(&4739u16.to_be_bytes());
    middle.pass(&frame);
    assert_eq!(middle.reports().len(), 40);
}

#[test]
fn active_packets_end_at_the_edge_and_users_packets_do_not() {
    let mut first = Node::first("trace = { fields = ['node_id'], hops = 3, active = 'copy' }");
    assert_eq!(first.pass(&plain()), plain());
    let [Ok((EAST, copy))] = &first.generated()[..] else { panic!() };
    assert_eq!(first_body(copy), hex("007b0902 80000000 00000000 00000000 40000001"));
    let probe =
        Node::first("trace = { fields = ['node_id'], hops = 3, active = 'probe' }").pass(&plain());
    assert_eq!(&probe, copy);
    let mut last = Node::last();
    assert_eq!(last.verdict(&Node::middle().pass(copy)), Verdict::Consume);
    assert_eq!((marks(&last), last.count(Event::ActiveEnded)), (vec![(0, 195, detail::LAST)], 1));
}

#[test]
fn drops_are_reported_once_with_their_cause() {
    let frame = Node::first(TRACE).pass(&plain());
    let mut first = Node::at(1, Place::First, "report = { rate = 2 }");
    for _ in 0..3 {
        assert_eq!(first.verdict(&frame), Verdict::Drop(DropReason::IoamFromOutside));
    }
    assert_eq!(
        (marks(&first), first.count(Event::ReportsSuppressed)),
        (vec![(flag::DROPPED, 129, 0); 2], 1)
    );

    // The second of three packets finds the transmit queue full, and so does one without IOAM.
    let (lost, sent) = ((flag::DROPPED, 128, detail::LAST), (0, 64, detail::LAST));
    for (mut node, expected) in
        [(Node::middle(), vec![(flag::DROPPED, 128, 0)]), (Node::last(), vec![sent, lost, sent])]
    {
        let done = node.burst(WEST, &[frame.clone(), frame.clone(), frame.clone(), plain()]);
        for index in [1, 3] {
            node.pipeline.dropped(Some(index), EAST, &done[index].1, DropReason::TxFull);
        }
        node.reported = node.pipeline.reports().to_vec();
        assert_eq!(marks(&node), expected);
    }
}

#[test]
fn tracked_flows_and_congestion_are_reported_on_the_way() {
    let mut first = Node::first(TRACE);
    let (udp, tcp) = (first.pass(&plain()), first.pass(&ipv6(6, &tcp(2))));
    let keys = "report = { leaving = false, tracked = { protocol = 'tcp' }, congestion = 100 }";
    for (place, details) in [(Place::Middle, 0), (Place::Last, detail::LAST)] {
        let mut node = Node::at(2, place, keys);
        for depth in [99, 100] {
            node.gauges.tx_queue = Some(depth);
            node.burst(WEST, &[udp.clone(), tcp.clone(), plain()]);
        }
        let flags = [flag::TRACKED, flag::CONGESTED, flag::TRACKED | flag::CONGESTED];
        assert_eq!(marks(&node), flags.map(|flags| (flags, 64, details)));
        assert_eq!(node.reported_options()[0].1[12..], hex("40000002 40000001"));
        assert_eq!(node.reports()[0].flow().unwrap().ports, Some((1000, 80)));
    }
}
