//! What holds for all packets.

use ioam_pipelines::{Event, Verdict};
use ioam_wire::Codes;
use ioam_wire::carrier::Layout;
use ioam_wire::option::Kind;
use ioam_wire::option::trace::{Field, Header};
use proptest::prelude::*;

use crate::carriers::{CARRIERS, OPTIONS, three_nodes};
use crate::frames::with_carrier;
use crate::node::{Node, WEST};
use crate::random::{Damage, seeded, traffic};

fn trace() -> impl Strategy<Value = String> {
    let kind = prop::sample::select(vec!["preallocated", "preallocated", "incremental"]);
    let bits = prop_oneof![Just(0xf00), 0..0x1000u32, (0..12).prop_map(|bit| 1u32 << bit)];
    (kind, bits, prop::bool::weighted(0.2), 1..4).prop_map(|(kind, bits, snapshot, hops)| {
        let bits = 0x80_0000 | bits << 12 | u32::from(snapshot) << 1;
        format!("trace = {{ kind = '{kind}', type = {bits}, hops = {hops} }}")
    })
}

fn rule() -> impl Strategy<Value = String> {
    let carrier =
        prop::sample::select(vec!["", "", "tunnel = { src = '::1', dst = '::3', ipv4 = true }"]);
    (trace(), carrier).prop_map(|(trace, carrier)| format!("{trace}\n{carrier}"))
}

/// Any options in any carrier that has room for them, and packets to damage.
fn rough_case() -> impl Strategy<Value = (String, Vec<(Vec<u8>, Damage)>)> {
    let option = prop::sample::select(&OPTIONS[..]).prop_map(|(keys, _)| keys.to_owned());
    let carrier = prop_oneof![Just("ipv6"), prop::sample::select(&CARRIERS[..])];
    let case = (prop_oneof![rule(), option], carrier).prop_flat_map(|(keys, carrier)| {
        let frame = prop_oneof![traffic(), prop::sample::select(with_carrier(carrier))];
        let packets = prop::collection::vec((frame, Damage::any()), 32);
        (Just(format!("carrier = '{carrier}'\n{keys}")), packets)
    });
    case.prop_filter("the options fit", |(rule, _)| three_nodes(rule, false, false).is_some())
}

/// Three nodes, each fed damaged and sound packets from the one before.
fn rough_path(
    rule: &str,
    reporting: bool,
    remembers: bool,
    packets: &[(Vec<u8>, Damage)],
) -> Vec<Outcome> {
    let mut frames: Vec<_> = packets.iter().map(|(frame, _)| frame.clone()).collect();
    let run = |mut node: Node| {
        let damaged =
            frames.iter().zip(packets).map(|(frame, (_, damage))| damage.apply(frame.clone()));
        let input: Vec<_> = frames.iter().cloned().chain(damaged).collect();
        let output = node.burst(WEST, &input);
        frames = output.iter().take(packets.len()).map(|(_, frame)| frame.clone()).collect();
        Outcome { input, output, counters: node.counters().clone(), reported: node.reported }
    };
    three_nodes(rule, reporting, remembers).unwrap().map(run).into()
}

#[derive(Debug, PartialEq)]
struct Outcome {
    input: Vec<Vec<u8>>,
    output: Vec<(Verdict, Vec<u8>)>,
    counters: ioam_pipelines::Counters,
    reported: Vec<u8>,
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn decapsulation_undoes_encapsulation(rule in rule(), frames in prop::collection::vec(traffic(), 24)) {
        let mut nodes = [Node::first(&rule), Node::middle(), Node::last()];
        for frame in &frames {
            let mut sent = frame.clone();
            for node in &mut nodes {
                sent = node.pass(&sent);
                prop_assert_eq!(Layout::of(&sent, &Codes::default()).fault, None);
                prop_assert!(sent.len() <= frame.len().max(1522));
            }
            prop_assert_eq!(&sent, frame);
        }
        let [first, _, last] = &nodes;
        let rule = first.counters().rules[0];
        prop_assert_eq!(rule.matched, rule.applied + first.counters().refused.iter().sum::<u64>());
        prop_assert_eq!(last.reports().len() as u64, rule.applied);
        for node in &nodes {
            prop_assert_eq!(node.count(Event::Entries) + node.count(Event::Overflowed), rule.applied);
        }
        for (kind, body) in last.reported_options() {
            let header = Header::parse(&body, kind == Kind::Incremental).unwrap();
            let entries = header.entries(&body, kind == Kind::Incremental);
            let path: Vec<u64> = entries.map(|entry| entry.unwrap().get(Field::NodeId).unwrap() & 0xff).collect();
            prop_assert!([3, 2, 1].ends_with(&path) && (path.len() == 3) == (header.flags == 0));
        }
    }

    #[test]
    fn damaged_packets_are_safe_and_no_ioam_leaves_the_domain((rule, packets) in rough_case()) {
        let [_, middle, last] = &rough_path(&rule, true, true, &packets)[..] else { unreachable!() };
        for (frame, (verdict, sent)) in middle.input.iter().zip(&middle.output) {
            prop_assert!(matches!(verdict, Verdict::Forward(_)), "transit never drops");
            prop_assert!(!Layout::of(frame, &Codes::default()).broken || sent == frame);
        }
        for (_, sent) in last.output.iter().filter(|(verdict, _)| matches!(verdict, Verdict::Forward(_))) {
            let layout = Layout::of(sent, &Codes::default());
            prop_assert!(!layout.obscured && layout.slots().iter().all(|slot| slot.namespace != 123));
        }
    }

    #[test]
    fn remembering_layouts_changes_nothing((rule, packets) in rough_case(), reporting: bool) {
        prop_assert_eq!(rough_path(&rule, reporting, true, &packets), rough_path(&rule, reporting, false, &packets));
    }

    #[test]
    fn damaged_packets_fare_alone_as_in_a_burst((rule, packets) in rough_case()) {
        let nodes = three_nodes(&rule, true, true).unwrap();
        for (mut node, whole) in nodes.into_iter().zip(rough_path(&rule, true, true, &packets)) {
            let output: Vec<_> = whole.input.chunks(1).flat_map(|frame| node.burst(WEST, frame)).collect();
            prop_assert_eq!((output, node.counters()), (whole.output, &whole.counters));
        }
    }

    #[test]
    fn any_bytes_are_safe(
        rule in rule(),
        ether_type in prop::sample::select(vec![0x86ddu16, 0x0800, 0x8100, 0x8847, 0x894f]),
        payloads in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..120), 16),
    ) {
        let frames: Vec<_> = payloads.iter().map(|payload| crate::frames::ethernet(ether_type, payload)).collect();
        for mut node in [Node::first(&rule), Node::middle(), Node::last()] {
            prop_assert_eq!(node.burst(WEST, &frames).len(), frames.len());
        }
    }
}
