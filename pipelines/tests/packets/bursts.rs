//! Whole bursts of a few shapes in random order, which the stages take in groups and out of turn.

use ioam_pipelines::config::Profile;
use ioam_pipelines::{Event, Plan, Verdict};
use proptest::prelude::*;

use crate::frames::*;
use crate::node::*;
use crate::random::seeded;
use crate::routing::{edited, onward, router_config};

const OPTIONS: [&str; 9] = [
    "trace = { fields = ['node_id', 'interfaces', 'timestamp_seconds'], hops = 3 }",
    "trace = { fields = ['node_id', 'node_id_wide'], hops = 1 }",
    "trace = { kind = 'incremental', fields = ['node_id'] }",
    "trace = { fields = ['node_id', 'transit_delay'], hops = 3 }\ne2e = {}\npot = {}",
    "trace = { fields = ['node_id'], segment = 3, valid_nodes = true }\ne2e = { sequence = 32 }",
    "carrier = 'ipv4'\ntrace = { fields = ['node_id', 'interfaces'], hops = 3 }",
    "carrier = 'ipv4'\ntrace = { kind = 'incremental', fields = ['node_id'] }\ne2e = {}",
    "dex = { fields = ['node_id'] }",
    "pot = {}",
];

const CONDITIONS: [&str; 9] = [
    "",
    "match = { dst_port = 1 }",
    "match = { dst_port = 2 }",
    "match = { dst_port = 3, protocol = 'udp' }",
    "match = { src_port = 1 }",
    "match = { dst_port = 2, dscp = 0 }",
    "sample = { probability = 0.5 }",
    "sample = { every = 2, per = 'flow' }",
    "match = { dst_port = 3 }\nsample = { every = 3 }",
];

fn rules() -> impl Strategy<Value = String> {
    let one = (prop::sample::select(&CONDITIONS[..]), prop::sample::select(&OPTIONS[..]))
        .prop_map(|(condition, options)| rule(&format!("{condition}\n{options}")));
    prop_oneof![prop::collection::vec(one.clone(), 1), prop::collection::vec(one, 2..8)]
        .prop_map(|rules| rules.concat())
}

/// A flow's packet. Its kind has bits for TCP, IPv4 and a tag; some are too long for options.
fn packet(kind: u8, ports: (u16, u16), data: usize, goes_back: bool) -> Vec<u8> {
    let (protocol, mut transport) = match kind & 1 {
        0 => (UDP, udp(0, 0, data)),
        _ => (6, [tcp(0x10), vec![1; data]].concat()),
    };
    transport[..4].copy_from_slice(&[ports.0.to_be_bytes(), ports.1.to_be_bytes()].concat());
    if protocol == 6 && data >= 12 {
        transport[12] = 8 << 4;
    }
    let frame = match kind & 2 {
        0 => edited(&ipv6(protocol, &transport), 43, &[if goes_back { 1 } else { 2 }]),
        _ => ipv4(protocol, &[], &transport),
    };
    tagged(if kind & 4 == 0 { "" } else { "81000005" }, &frame)
}

fn bursts() -> impl Strategy<Value = Vec<Vec<Vec<u8>>>> {
    prop::collection::vec(0..8u8, 1..4).prop_flat_map(|kinds| {
        let data = prop_oneof![8 => 0..40usize, 1 => Just(1436)];
        let frame =
            (prop::sample::select(kinds), (1..40u16, 1..5u16), data, prop::bool::weighted(0.1))
                .prop_map(|(kind, ports, data, goes_back)| packet(kind, ports, data, goes_back));
        let burst = prop_oneof![
            prop::collection::vec(frame.clone(), 64),
            prop::collection::vec(frame, 1..64)
        ];
        prop::collection::vec(burst, 3)
    })
}

/// Gives the bursts to a node, and their packets one at a time to another that parses each anew.
/// Returns what left eastward.
fn compare(
    plan: impl Fn() -> Plan,
    reporting: bool,
    bursts: &[Vec<Vec<u8>>],
) -> (Vec<Vec<Vec<u8>>>, Node) {
    let [mut whole, mut single] =
        [true, false].map(|remembers| Node::of(plan(), reporting, remembers));
    // Each stage makes its reports for the whole burst, so their order differs.
    let reports = |node: &Node| {
        let mut all: Vec<_> = node.reports().iter().map(|it| it.bytes().to_vec()).collect();
        all.sort();
        all
    };
    let run = |burst: &Vec<Vec<u8>>| {
        let done = whole.burst(WEST, burst);
        let singly: Vec<_> = burst.chunks(1).flat_map(|frame| single.burst(WEST, frame)).collect();
        assert_eq!(done, singly);
        assert_eq!((whole.counters(), reports(&whole)), (single.counters(), reports(&single)));
        let eastward = done.into_iter().filter(|(verdict, _)| *verdict == Verdict::Forward(EAST));
        eastward.map(|(_, frame)| onward(&frame)).collect()
    };
    (bursts.iter().map(run).collect(), whole)
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn a_burst_gives_what_its_packets_give_one_at_a_time(
        rules in rules(), mut bursts in bursts(), routes: bool, reporting: bool,
    ) {
        let profile = Profile {
            prime: u64::MAX - 58, share: 5, polynomial: 7, lpc: 11, secret: Some(13),
            upstream_mask: 0, downstream_mask: 0,
        };
        for (id, place, rules) in [(1, Place::First, &*rules), (2, Place::Middle, ""), (3, Place::Last, "")] {
            let rest = format!("pot = {{ profiles = 'unread' }}\n{rules}");
            let text = if routes { router_config(id, place, &rest) } else { config(id, place, &rest) };
            // So few flows that entries are evicted. Remembering layouts must not change which.
            let cramped = text.replace("flows = 64", "flows = 16");
            let [remembering, forgetful] = [true, false].map(|remembers| {
                let plan = compile_with(&cramped, [Some(profile), None]).unwrap();
                let mut node = Node::of(plan, reporting, remembers);
                let done: Vec<_> = bursts.iter().map(|burst| node.burst(WEST, burst)).collect();
                (done, node.counters().clone(), node.reported)
            });
            prop_assert_eq!(remembering, forgetful);
            // Which flow a full table forgets depends on the order of the stages.
            let text = text.replace("flows = 64", "flows = 8192");
            bursts = compare(|| compile_with(&text, [Some(profile), None]).unwrap(), reporting, &bursts).0;
        }
    }
}

#[test]
fn more_layouts_than_a_worker_remembers_are_each_handled_by_their_own() {
    // Each number of tags, length of a routing header and protocol is another layout.
    let frame = |n: usize| {
        let (tags, segments, protocol) = (n % 3, n / 3 % 5 * 30, 144 + (n / 15 % 100) as u8);
        let routing =
            [vec![protocol, segments as u8, 4, 0, 0, 0, 0, 0], vec![9; 8 * segments]].concat();
        tagged(&"81000005".repeat(tags), &ipv6(43, &[routing, udp(1, 2, 0)].concat()))
    };
    let frames: Vec<_> = (0..6400).map(|n| frame(n * 7 % 1500)).collect();
    let mut bursts: Vec<_> = frames.chunks(64).map(<[_]>::to_vec).collect();
    let first = rule(OPTIONS[0]);
    for (id, place, rest) in
        [(1, Place::First, &*first), (2, Place::Middle, ""), (3, Place::Last, "")]
    {
        let node;
        (bursts, node) = compare(|| compile(&config(id, place, rest)).unwrap(), true, &bursts);
        assert_eq!(node.count(Event::Entries), 6400);
    }
    let payloads =
        |frames: &[Vec<u8>]| frames.iter().map(|it| it[12..].to_vec()).collect::<Vec<_>>();
    assert_eq!(payloads(&bursts.concat()), payloads(&frames));
}

#[test]
fn a_table_too_large_for_the_caches_is_looked_up_a_burst_at_a_time() {
    // Odd sites lie to the east.
    let site = |number: u32| format!("3fff:{:x}:{:x}::", number % 4001, number * 7919 % 65521);
    let route = |n| {
        format!("{{ to = '{}/48', via = '2001:db8:{}::f' }},", site(n), ["a", "b"][n as usize % 2])
    };
    let text = router_config(1, Place::First, &rule(OPTIONS[0]));
    let mut settings: ioam_pipelines::config::Settings = toml::from_str(&text).unwrap();
    let more = format!(
        "route = [{}]\n{}",
        (0..20_000).map(route).collect::<String>(),
        config(1, Place::First, "")
    );
    settings.route.extend(toml::from_str::<ioam_pipelines::config::Settings>(&more).unwrap().route);

    let visited = |n: u32| n * n * 31 % 19_997;
    let frame = |n: u32| match n % 5 {
        0 => packet(2, (1, 1), 0, false),
        kind => {
            let address: std::net::Ipv6Addr = site(visited(n)).parse().unwrap();
            edited(&packet(kind as u8 / 4, (1, 1), 0, false), 38, &address.octets())
        }
    };
    let frames: Vec<_> = (0..640).map(frame).collect();
    let bursts: Vec<_> = frames.chunks(64).map(<[_]>::to_vec).collect();
    let (eastward, node) = compare(|| Plan::compile(&settings).unwrap(), false, &bursts);
    let traced = (0..640).filter(|&n| n % 5 != 0 && visited(n) % 2 == 1).count();
    assert_eq!(
        (eastward.concat().len(), node.count(Event::Encapsulated)),
        (128 + traced, traced as u64)
    );
}
