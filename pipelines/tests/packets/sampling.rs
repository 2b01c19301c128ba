//! Which packets get options: sampling, many rules, the flow table and load shedding.

use ioam_pipelines::{Event, NodeEvent};
use proptest::prelude::*;

use crate::frames::*;
use crate::node::*;
use crate::random::*;

const TRACE: &str = "trace = { fields = ['node_id'], hops = 2 }";

fn of_flow(port: u16) -> Vec<u8> {
    ipv6(UDP, &udp(port, 9, 8))
}

/// An x for each packet that gains options. They are of the flows `ports`, a millisecond apart.
fn taken(sample: &str, ports: &[u16]) -> String {
    let mut node = Node::first(&format!("sample = {{ {sample} }}\n{TRACE}"));
    let mark = |&port: &u16| {
        node.now += 1_000_000;
        if node.pass(&of_flow(port)) == of_flow(port) { '.' } else { 'x' }
    };
    ports.iter().map(mark).collect()
}

#[test]
fn rules_sample_by_count_and_by_time_for_all_flows_or_each() {
    let ports = [1, 2, 1, 2, 1, 2, 1, 2, 3];
    assert_eq!(taken("every = 3", &ports), "x..x..x..");
    assert_eq!(taken("every = 5, take = 2", &ports), "xx...xx..");
    assert_eq!(taken("every = 3, per = 'flow'", &ports), "xx....xxx");
    assert_eq!(taken("interval = '4ms'", &ports), "x...x...x");
    assert_eq!(taken("interval = 0.004, per = 'flow'", &ports), "xx..xx..x");
}

#[test]
fn a_probability_is_kept_to() {
    let count = |chance| taken(&format!("probability = {chance}"), &[1; 4000]).matches('x').count();
    assert_eq!((count(0.0), count(1.0)), (0, 4000));
    assert!((900..1100).contains(&count(0.25)));
    for (keys, key) in [
        ("probability = 1.5", "probability"),
        ("every = 2, take = 3", "take"),
        ("every = 2, interval = 1", ""),
    ] {
        let error = refusal("", &format!("sample = {{ {keys} }}\n{TRACE}"));
        assert!(
            error.starts_with(format!("encap[0].sample.{key}").trim_end_matches('.')),
            "{error}"
        );
    }
}

#[test]
fn rules_on_one_flow_alternate_or_take_its_first_and_last_packets() {
    let rules = [
        rule("match = { tcp_flags = ['syn', 'fin', 'rst'] }\ntrace = { type = 0x200000 }"),
        rule("sample = { every = 2, per = 'flow' }\ntrace = { type = 0x800000 }"),
        rule("trace = { type = 0x400000 }"),
    ];
    let mut node = Node::at(1, Place::First, &rules.concat());
    let types = [0x02, 0x10, 0x10, 0x10, 0x11, 0x10, 0x04]
        .map(|flags| first_body(&node.pass(&ipv6(6, &tcp(flags))))[4]);
    assert_eq!(types, [0x20, 0x80, 0x40, 0x80, 0x20, 0x40, 0x20]);
}

#[test]
fn a_full_flow_table_evicts_the_idle_and_forwards_as_before() {
    let mut node = Node::first("e2e = { sequence = 32 }");
    let mut number = |port| {
        node.now += 2_000_000;
        first_body(&node.pass(&of_flow(port)))[4..].to_vec()
    };
    for port in 0..2000u16 {
        assert_eq!(number(10_000 + port), [0; 4]);
        assert_eq!(number(1), u32::from(port).to_be_bytes(), "the busy flow keeps its state");
    }
    let [entries, evictions] = [NodeEvent::FlowEntries, NodeEvent::FlowEvictions]
        .map(|e| node.counters().node[e as usize]);
    assert!(entries <= 64 * 4 + 16 && entries + evictions == 2001, "{entries} and {evictions}");
}

#[test]
fn a_million_flows_take_128_mib() {
    let text = config(1, Place::First, "").replace("flows = 64", "flows = 1_000_000");
    let octets = size_of_val(Node::new(&text).pipeline.flow_memory());
    assert!((100 << 20..=128 << 20).contains(&octets));
}

/// Offers `per_ms` packets a millisecond to a worker that manages 640 with telemetry and 1,280
/// without. Returns whether its last burst got options.
fn offer(node: &mut Node, per_ms: u64, millis: u64) -> bool {
    let (end, mut is_traced) = (node.now + millis * 1_000_000, true);
    while node.now < end {
        let capacity = if is_traced { 640 } else { 1280 };
        let count = if per_ms > capacity { 64 } else { 32 };
        is_traced = node.burst(WEST, &vec![plain(); count])[0].1 != plain();
        node.now += count as u64 * 1_000_000 / per_ms.min(capacity);
    }
    is_traced
}

#[test]
fn a_worker_sheds_while_overloaded_and_does_not_flap() {
    let mut node = Node::at(1, Place::First, &format!("{}[shedding]\nhold = '10ms'", rule(TRACE)));
    assert!(offer(&mut node, 600, 20));
    assert!(!offer(&mut node, 1000, 100), "it keeps up only because it sheds");
    assert!(!offer(&mut node, 600, 50), "too close to its capacity");
    assert!(offer(&mut node, 400, 30));
    assert_eq!(node.counters().node[NodeEvent::Overloads as usize], 1);
    let rule = node.counters().rules[0];
    assert_eq!(rule.matched, rule.applied + node.count(Event::Shed));
}

#[test]
fn a_shedding_node_declines_but_keeps_segments_in_order() {
    let frame = Node::first("trace = { fields = ['node_id'], segment = 1, valid_nodes = true }")
        .pass(&plain());
    let mut middle = Node::at(2, Place::Middle, "[shedding]\nbacklog = 64");
    middle.burst(WEST, &vec![plain(); 64]);
    let sent = middle.burst(WEST, &vec![frame; 64]).remove(0).1;
    assert_eq!(first_body(&sent)[8..], hex("80001003 00000000 00000000"));
    assert_eq!((middle.count(Event::Shed), middle.reports().len()), (64, 64));
}

/// A host with a prefix length, and a port with the number of those that follow.
type Condition = (Option<(u8, u8)>, Option<(u16, u16)>);

fn condition() -> impl Strategy<Value = Condition> {
    (prop::option::of((0..16u8, 124..=128u8)), prop::option::of((0..16u16, 0..4u16)))
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn of_many_rules_the_first_that_matches_applies(conditions in prop::collection::vec(condition(), 1..40)) {
        let rules = conditions.iter().map(|(prefix, ports)| {
            let prefix = prefix.map(|(host, len)| format!("dst = ['2001:db8:2::{host:x}/{len}', '2001:db8:2::{host:x}']"));
            let ports = ports.map(|(first, more)| format!("src_port = '{first}-{}'", first + more));
            rule(&format!("match = {{ {} }}\n{TRACE}", prefix.into_iter().chain(ports).collect::<Vec<_>>().join(", ")))
        });
        let mut node = Node::at(1, Place::First, &rules.collect::<String>());
        let mut expected = vec![0; conditions.len()];
        for (host, port) in (0..18).flat_map(|host| (0..20).map(move |port| (host, port))) {
            let mut frame = of_flow(port);
            frame[EXTENSIONS - 1] = host;
            node.pass(&frame);
            let first = conditions.iter().position(|(prefix, ports)| {
                prefix.is_none_or(|(net, len)| (net ^ host) >> (128 - len) == 0)
                    && ports.is_none_or(|(first, more)| (first..=first + more).contains(&port))
            });
            first.into_iter().for_each(|index| expected[index] += 1);
        }
        prop_assert_eq!(node.counters().rules.iter().map(|rule| rule.applied).collect::<Vec<_>>(), expected);
    }
}
