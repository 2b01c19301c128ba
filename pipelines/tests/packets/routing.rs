//! Ports with addresses: routes, neighbours, ICMP, labels and Loopback.

use std::collections::HashSet;
use std::net::IpAddr;

use ioam_pipelines::{DropReason, Event, Verdict};
use ioam_wire::report::flag;
use proptest::prelude::*;

use crate::frames::*;
use crate::node::*;
use crate::random::*;

const TRACE: &str = "trace = { fields = ['node_id'], hops = 4 }";
const TUNNEL: &str = "tunnel = { src = '2001:db8:b::1', dst = '2001:db8:b::3', ipv4 = true }";

/// Node `id` between the networks a and b, where the test frames' source and destination are
/// behind known routers: 0a in the west and 0b in the east.
pub fn router_config(id: u32, place: Place, rest: &str) -> String {
    let mut text = config(id, place, rest)
        .replace(
            "peer = 'east'",
            &format!(
                "mac = '02:00:00:00:00:02'\naddresses = ['2001:db8:a::{id}/64', '10.0.10.{id}/24']"
            ),
        )
        .replace(
            "peer = 'west'",
            &format!(
                "mac = '02:00:00:00:00:03'\naddresses = ['2001:db8:b::{id}/64', '10.0.11.{id}/24']"
            ),
        );
    for (to, via, mac) in [
        ("2001:db8:1::/48", "2001:db8:a::f", 0xa),
        ("192.0.2.0/24", "10.0.10.15", 0xa),
        ("2001:db8:2::/48", "2001:db8:b::f", 0xb),
        ("198.51.100.0/24", "10.0.11.15", 0xb),
    ] {
        text += &format!(
            "[[route]]\nto = '{to}'\nvia = '{via}'\n[[neighbour]]\naddress = '{via}'\nmac = '02:00:00:00:00:{mac:02x}'\n"
        );
    }
    text
}

fn router(id: u32, place: Place, rest: &str) -> Node {
    Node::new(&router_config(id, place, rest))
}

fn octets(address: &str) -> Vec<u8> {
    match address.parse().unwrap() {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// `frame` with `value` at `at`, and a right IPv4 checksum.
pub fn edited(frame: &[u8], at: usize, value: &[u8]) -> Vec<u8> {
    let mut frame = frame.to_vec();
    frame[at..at + value.len()].copy_from_slice(value);
    if frame[12..14] == [8, 0] {
        frame[24..26].fill(0);
        let sum = !ones_sum(&frame[14..14 + usize::from(frame[14] & 15) * 4]);
        frame[24..26].copy_from_slice(&sum.to_be_bytes());
    }
    frame
}

fn with_hop_limit(frame: &[u8], hop_limit: u8) -> Vec<u8> {
    edited(frame, if frame[12] == 8 { 22 } else { 21 }, &[hop_limit])
}

/// `frame` as the next router's west port gets it.
pub fn onward(frame: &[u8]) -> Vec<u8> {
    edited(frame, 0, &plain()[..12])
}

fn plain_v4() -> Vec<u8> {
    ipv4(UDP, &[], &udp(1000, 9, 8))
}

fn only_generated(node: &mut Node) -> (u8, Vec<u8>) {
    let [Ok(made)] = &node.generated()[..] else { panic!("not one frame") };
    made.clone()
}

#[test]
fn packets_take_the_longest_prefix_and_count_the_hop() {
    let mut node =
        router(1, Place::Middle, "[[route]]\nto = '2001:db8:2::3'\nvia = '2001:db8:a::f'");
    for frame in [plain(), plain_v4(), ipv6(58, &hex("80000000 00010001"))] {
        let expected = edited(&with_hop_limit(&frame, 63), 0, &hex("02000000000b 020000000003"));
        assert_eq!(node.pass(&frame), expected);
    }
    assert_eq!(node.verdict(&edited(&plain(), 53, &[3])), Verdict::Forward(WEST));
    let mut bad_checksum = plain_v4();
    bad_checksum[24] ^= 1;
    for (frame, reason) in [
        (edited(&plain(), 43, &[9]), DropReason::NoRoute),
        (edited(&plain(), 22, &[0xfe, 0x80]), DropReason::NoRoute),
        (edited(&plain(), 5, &[9]), DropReason::NotForUs),
        (tagged("81000005", &plain()), DropReason::NotForUs),
        (plain()[..60].to_vec(), DropReason::BadHeader),
        (bad_checksum, DropReason::BadChecksum),
    ] {
        assert_eq!(node.verdict(&frame), Verdict::Drop(reason));
    }
}

#[test]
fn a_table_too_large_for_the_caches_gives_the_same_answers() {
    let host = |index: u32| index.wrapping_mul(0x9e37_79b9).to_be_bytes();
    let route = |index| {
        let [a, b, c, d] = host(index);
        format!("[[route]]\nto = '2001:db8:2::{a:x}{b:02x}:{c:x}{d:02x}'\nvia = '2001:db8:a::f'\n")
    };
    let mut node = router(1, Place::Middle, &(0..20_000).map(route).collect::<String>());
    let frames: Vec<_> = (19_968..20_032).map(|index| edited(&plain(), 50, &host(index))).collect();
    let verdicts: Vec<_> = node.burst(WEST, &frames).into_iter().map(|done| done.0).collect();
    assert_eq!(verdicts, [[Verdict::Forward(WEST); 32], [Verdict::Forward(EAST); 32]].concat());
}

#[test]
fn tables_that_cannot_work_are_refused() {
    for (tables, expected) in [
        (
            "[[route]]\nto = '::/0'\nvia = '2001:db8:c::1'",
            "route[0].via: 2001:db8:c::1 is on no port's link",
        ),
        ("[[route]]\nto = '::/0'\nvia = 'fe80::1'", "more than one port; name one with port"),
        ("[[route]]\nto = '192.0.2.7/24'\nvia = '10.0.10.9'", "192.0.2.0/24 has two routes"),
        ("[[label]]\nlabel = 3", "label[0].label: 3 is out of range"),
        ("[[label]]\nlabel = 30\nswap = 31", "nowhere to go; add via"),
    ] {
        let error = compile(&router_config(1, Place::Middle, tables)).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn equal_cost_paths_are_the_same_with_and_without_ioam() {
    let mut tables = String::from(
        "[[route]]\nto = '2001:db8:2::/64'\nvia = ['2001:db8:b::a1', '2001:db8:b::a2', '2001:db8:b::a3']\n",
    );
    for index in 1..=3 {
        tables += &format!(
            "[[neighbour]]\naddress = '2001:db8:b::a{index}'\nmac = '02:00:00:00:01:0{index}'\n"
        );
    }
    let (mut node, mut used) = (router(2, Place::Middle, &tables), HashSet::new());
    let tunnel = "tunnel = { src = '2001:db8:1::1', dst = '2001:db8:2::9' }";
    let mut firsts = [TRACE, "e2e = {}", &format!("{tunnel}\n{TRACE}")].map(Node::first);
    for port in 0..60 {
        let frame = ipv6(UDP, &udp(port, 9, 8));
        let next_hop = node.pass(&frame)[..6].to_vec();
        assert!(firsts.iter_mut().all(|first| node.pass(&first.pass(&frame))[..6] == next_hop));
        used.insert(next_hop);
    }
    assert_eq!(used.len(), 3);
}

#[test]
fn a_packet_waits_for_its_next_hop_and_the_answer_survives_a_reload() {
    let mut node = router(1, Place::Middle, "");
    let frame = edited(&plain_v4(), 30, &octets("10.0.11.7"));
    assert_eq!(node.verdict(&frame), Verdict::Consume);
    let request = "ffffffffffff 020000000003 0806 00010800 06040001 020000000003 0a000b01 000000000000 0a000b07";
    assert_eq!(only_generated(&mut node), (EAST, [hex(request), vec![0; 18]].concat()));
    let reply = "020000000003 020000000077 0806 00010800 06040002 020000000077 0a000b07 020000000003 0a000b01";
    node.burst(EAST, &[hex(reply)]);
    node.now += 1_000_000;
    let sent = edited(&with_hop_limit(&frame, 63), 0, &hex("020000000077 020000000003"));
    assert_eq!(only_generated(&mut node), (EAST, sent.clone()));
    node.reload(compile(&router_config(1, Place::Middle, "")).unwrap());
    assert_eq!(node.pass(&frame), sent);

    // A neighbour that stops answering is asked three times, and then forgotten.
    node.now += 40_000_000_000;
    for _ in 0..4 {
        node.now += 1_100_000_000;
        assert_eq!(node.pass(&frame), sent);
        assert_eq!(only_generated(&mut node).1[..42], hex(request));
    }
    let verdicts: Vec<_> =
        node.burst(WEST, &vec![frame; 17]).into_iter().map(|done| done.0).collect();
    assert_eq!(verdicts[15..], [Verdict::Consume, Verdict::Drop(DropReason::NoNeighbour)]);
    node.now += 3_000_000_000;
    assert_eq!(
        node.generated().iter().filter(|made| **made == Err(DropReason::NoNeighbour)).count(),
        16
    );
}

#[test]
fn errors_quote_the_packet_without_ioam_and_are_rate_limited() {
    let text = router_config(2, Place::Middle, "").replace("[node]", "[node]\nicmp_rate = 2");
    let mut node = Node::new(&text);
    let expiring = with_hop_limit(&plain(), 1);
    assert_eq!(
        node.verdict(&Node::first(TRACE).pass(&expiring)),
        Verdict::Drop(DropReason::HopLimit)
    );
    let report = node.reports()[0];
    assert_eq!((report.flags(), report.forwarding_status()), (flag::DROPPED, 137));
    let (port, error) = only_generated(&mut node);
    assert_eq!(
        (port, &error[22..54]),
        (WEST, &[octets("2001:db8:a::2"), octets("2001:db8:1::1")].concat()[..])
    );
    assert_eq!(
        (&error[54..56], &error[62..], transport_sum(&error)),
        (&[3, 0][..], &expiring[14..], 0xffff)
    );

    node.verdict(&with_hop_limit(&ipv6(58, &hex("03000000 00000000")), 1));
    assert_eq!(node.generated(), [], "no error about an error");
    node.verdict(&with_hop_limit(&plain_v4(), 1));
    let (_, error) = only_generated(&mut node);
    assert_eq!(
        (&error[34..36], transport_sum(&error), ones_sum(&error[14..34])),
        (&[11, 0][..], 0xffff, 0xffff)
    );
    node.verdict(&expiring);
    assert_eq!(node.generated(), []);
}

#[test]
fn packet_too_big_allows_for_the_overhead() {
    let mtu_in = |node: &mut Node| {
        let (_, error) = only_generated(node);
        let at = if error[12] == 8 { 34 } else { 54 };
        (error[at], u16::from_be_bytes([error[at + 6], error[at + 7]]))
    };
    let mut first = router(
        1,
        Place::First,
        &(rule(&format!("{TUNNEL}\n{TRACE}"))
            + "[[neighbour]]\naddress = '2001:db8:b::2'\nmac = '02:00:00:00:00:02'"),
    );
    let of_len = |len: usize| ipv6(UDP, &udp(1, 9, len - 48));
    assert_eq!(first.verdict(&of_len(1501)), Verdict::Drop(DropReason::TooBig));
    assert_eq!(mtu_in(&mut first), (2, 1500 - 40 - 32));
    first.verdict(&edited(&ipv4(UDP, &[], &udp(1, 9, 1500)), 20, &[0x40]));
    assert_eq!(mtu_in(&mut first), (3, 1500 - 40 - 32));
    assert_eq!(first.pass(&of_len(1500)).len(), 1514, "what fits only without IOAM goes on");

    // A narrower link inside tells the tunnel's start, which tells the sender.
    let narrow = router_config(2, Place::Middle, "").replace("mtu = 1500", "mtu = 1400");
    let mut middle = Node::new(
        &(narrow + "[[neighbour]]\naddress = '2001:db8:b::1'\nmac = '02:00:00:00:00:03'"),
    );
    assert_eq!(
        middle.verdict(&onward(&first.pass(&of_len(1400)))),
        Verdict::Drop(DropReason::TooBig)
    );
    first.burst(EAST, &[only_generated(&mut middle).1]);
    assert_eq!(mtu_in(&mut first), (2, 1400 - 40 - 32));
}

#[test]
fn inline_options_give_way_to_a_packet_that_fits_only_without_them() {
    let mut middle =
        Node::new(&router_config(2, Place::Middle, "").replace("mtu = 1500", "mtu = 1400"));
    let [fitting, long] = [1400, 1401].map(|len| ipv6(UDP, &udp(1, 9, len - 48)));
    let mut first = Node::first(TRACE);
    assert_eq!(middle.pass(&first.pass(&fitting))[12..], with_hop_limit(&fitting, 63)[12..]);
    assert_eq!(middle.verdict(&first.pass(&long)), Verdict::Drop(DropReason::TooBig));
    assert_eq!(only_generated(&mut middle).1[58..62], (1400u32 - 32).to_be_bytes());
    let statuses: Vec<u8> = middle.reports().iter().map(|it| it.forwarding_status()).collect();
    assert_eq!((statuses, middle.count(Event::CutShort)), (vec![64, 133], 2));
}

#[test]
fn loopback_is_not_set_on_a_packet_that_has_ioam() {
    let mut first =
        Node::first(&format!("{TUNNEL}\ntrace = {{ fields = ['node_id'], loopback = true }}"));
    let foreign = with_option(3, "00074000 00000009");
    assert_eq!(first.pass(&foreign), foreign);
}

#[test]
fn a_tunnel_ends_at_its_address_and_loopback_returns_a_copy() {
    let keys = format!("{TUNNEL}\ntrace = {{ fields = ['node_id'], hops = 4, loopback = true }}");
    let mut first = router(1, Place::First, &rule(&keys));
    let back = "loopback_rate = 1\n[[route]]\nto = '2001:db8:b::1'\nvia = '2001:db8:a::e'\n\
                [[neighbour]]\naddress = '2001:db8:a::e'\nmac = '02:00:00:00:00:03'";
    let mut last = router(3, Place::Last, back);
    for frame in [plain(), plain_v4()] {
        assert_eq!(last.pass(&onward(&first.pass(&frame)))[12..], with_hop_limit(&frame, 62)[12..]);
    }
    assert_eq!(
        [Event::Loopbacks, Event::LoopbacksSuppressed].map(|event| last.count(event)),
        [1, 1]
    );
    let (_, copy) = only_generated(&mut last);
    assert_eq!(
        (&copy[18..22], &copy[22..54]),
        (&[0, 32, 0, 64][..], &[octets("2001:db8:a::3"), octets("2001:db8:b::1")].concat()[..])
    );
    assert_eq!(
        copy[54..],
        hex("3b03 0100 311a0000 007b0802 80000000 00000000 00000000 3f000003 40000001")
    );
    assert_eq!(first.burst(EAST, &[copy])[0].0, Verdict::Consume);
    assert_eq!(first.reported_options()[0].1[12..], hex("40000001 3f000003 40000001"));
    assert!(
        refusal("", "trace = { fields = ['node_id'], loopback = true }").contains("add a tunnel")
    );
}

#[test]
fn a_loopback_copy_does_not_leave_the_domain() {
    let inline = with_option(0, "007b0a01 80000000 00000000");
    let from_beyond = edited(&inline, 22, &octets("2001:db8:2::9"));
    for (frame, copies) in [(inline, 1), (from_beyond, 0)] {
        let mut last = router(3, Place::Last, "");
        last.pass(&frame);
        assert_eq!(last.generated().len(), copies);
        assert_eq!(last.count(Event::LoopbacksSuppressed), 1 - copies as u64);
    }
}

#[test]
fn labels_are_pushed_swapped_and_popped_and_no_indicator_is_exposed() {
    let policy =
        "[[policy]]\nmatch = { dst_port = 9 }\nsegments = [16002, 16003]\nvia = '10.0.11.15'\n";
    let keys = rule("carrier = 'mpls'\ntrace = { fields = ['node_id'], hops = 4 }");
    let label = |label: u32, keys: &str| format!("[[label]]\nlabel = {label}\n{keys}\n");
    let via = "via = '10.0.11.15'";
    let mut first = router(1, Place::First, &(keys.clone() + policy));
    let frame = onward(&first.pass(&plain()));
    assert_eq!(frame[12..34], hex("8847 03e820ff 03e830ff 0000f0ff 000f21ff 00070000"));
    assert_eq!(first.pass(&ipv6(6, &tcp(2))).len(), 74, "the policy does not match");

    let mut second =
        router(2, Place::Middle, &(label(16002, "") + &label(16003, &format!("swap = 17\n{via}"))));
    let frame = onward(&second.pass(&frame));
    assert_eq!(frame[12..26], hex("8847 000110fe 0000f0ff 000f21ff"));

    // The penultimate node removes IOAM itself, unless it knows that the next can.
    let mut third = router(3, Place::Middle, &label(17, via));
    assert_eq!(third.pass(&frame)[12..], with_hop_limit(&plain(), 63)[12..]);
    assert_eq!(third.reported_options()[0].1[12..], hex("fd000003 fe000002 ff000001"));
    let frame = onward(
        &router(3, Place::Middle, &label(17, &format!("{via}\nnext_removes_ioam = true")))
            .pass(&frame),
    );
    assert_eq!(frame[12..22], hex("8847 0000f0fd 000f21ff"));
    let mut last = router(4, Place::Last, "");
    assert_eq!(last.pass(&frame)[12..], with_hop_limit(&plain(), 62)[12..]);
    assert_eq!(
        (last.reported_options()[0].1[8..12].to_vec(), last.reports()[0].unix_ns()),
        (hex("fc000004"), NOW)
    );

    let mut first = router(1, Place::First, &format!("{keys}{policy}path_segment = 5000"));
    let frame = onward(&first.pass(&plain()));
    assert_eq!(frame[14..30], hex("03e820ff 03e830ff 013880ff 0000f0ff"));
    let mut last = router(4, Place::Last, &[16002, 16003, 5000].map(|own| label(own, "")).concat());
    assert_eq!(last.pass(&frame)[12..], with_hop_limit(&plain(), 62)[12..]);
    assert_eq!(last.reports()[0].frame(0)[22..26], hex("013880ff"), "the path segment is reported");
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn remembering_layouts_changes_no_route(
        option in 0..6usize,
        reporting: bool,
        packets in prop::collection::vec((traffic(), Damage::any()), 32),
    ) {
        let keys = rule(crate::carriers::OPTIONS[option].0);
        let mut frames: Vec<_> = packets.iter().map(|(frame, _)| frame.clone()).collect();
        for (id, place, rest) in [(1, Place::First, &keys[..]), (2, Place::Middle, ""), (3, Place::Last, "")] {
            let damaged = frames.iter().zip(&packets).map(|(frame, (_, damage))| damage.apply(frame.clone()));
            let input: Vec<_> = frames.iter().cloned().chain(damaged).collect();
            let [remembering, forgetful] = [true, false].map(|remembers| {
                let mut node = Node::with(&router_config(id, place, rest), reporting, remembers);
                (node.burst(WEST, &input), node.generated(), node.counters().clone(), node.reported)
            });
            prop_assert_eq!(&remembering, &forgetful);
            frames = remembering.0.iter().take(packets.len()).map(|(_, frame)| onward(frame)).collect();
        }
    }
}
