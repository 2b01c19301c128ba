//! Proof of transit.

use ioam_pipelines::config::Profile;
use ioam_pipelines::{DropReason, Event, Plan, Verdict};
use ioam_wire::report::{detail, flag};

use crate::frames::*;
use crate::node::*;

/// A path's profiles: each node's share, polynomial and Lagrange constant.
fn path(prime: u64, secret: u64, nodes: [[u64; 3]; 3]) -> [Profile; 3] {
    let profile = |[share, polynomial, lpc]: [u64; 3]| Profile {
        prime,
        share,
        polynomial,
        lpc,
        ..Profile::default()
    };
    let [first, middle, last] = nodes.map(profile);
    [first, middle, Profile { secret: Some(secret), ..last }]
}

/// The example of draft-ietf-sfc-proof-of-transit-08 §3.3.
fn small() -> [Profile; 3] {
    path(53, 10, [[28, 1, 21], [17, 29, 48], [47, 20, 38]])
}

/// A prime just below 2^64.
pub fn large() -> [Profile; 3] {
    let nodes = [
        [0x5b7598398431d586, 0x646464646464654c, 0x5555555555555545],
        [0xad7c6d58ea06fac6, 0xe6e6e6e6e6e6ea12, 0xffffffffffffffc0],
        [0x728914b7fdee5e3e, 0x737373737373786f, 0xaaaaaaaaaaaaaa86],
    ];
    path(0xffffffffffffffc5, 0xfedcba9876543210, nodes)
}

/// The profile in VPP's documentation.
fn vpp() -> [Profile; 3] {
    let nodes = [
        [0x6c22eff0f45ec56d, 0xffb543d4a9c, 0x7fff0000fa884682],
        [0x564cdbdec4eb625d, 0x23f3a227186a, 1],
        [0x7a08fbfc5b93116d, 0x3ff738597ce, 3],
    ];
    path(0x7fff0000fa884685, 0x7fff0000fa88465d, nodes)
}

fn plan(place: Place, keys: &str, rest: &str, secrets: [Option<Profile>; 2]) -> Plan {
    compile_with(&config(2, place, &format!("pot = {{ profiles = ''{keys} }}\n{rest}")), secrets)
        .unwrap()
}

fn node(place: Place, keys: &str, rest: &str, profile: Profile) -> Node {
    Node::of(plan(place, keys, rest, [Some(profile), None]), true, true)
}

fn chain([first, middle, last]: [Profile; 3], keys: &str) -> [Node; 3] {
    [
        node(Place::First, keys, &rule("pot = {}"), first),
        node(Place::Middle, keys, "", middle),
        node(Place::Last, keys, "", last),
    ]
}

fn verdicts(node: &Node) -> [u64; 3] {
    [Event::PotPassed, Event::PotFailed, Event::PotReplayed].map(|event| node.count(event))
}

#[test]
fn the_vectors_pass() {
    const RANDOM: u64 = 0x0123456789abcdef;
    for (profiles, random, visits, sums, passes) in [
        (small(), 45, &[0, 1][..], &[17, 39, 2][..], true),
        (small(), 0, &[0, 1], &[26, 8, 10], true),
        (small(), 52, &[0, 1], &[5, 45, 9], true),
        (small(), u64::MAX, &[0, 1], &[2, 20, 24], true),
        (small(), 45, &[1, 0], &[22, 39, 2], true),
        (small(), 45, &[0], &[17, 33], false),
        (small(), 45, &[0, 1, 1], &[17, 39, 8, 24], false),
        (small(), 7, &[0], &[14, 17], true),
        (large(), RANDOM, &[0, 1], &[0x834c31677cdc1da4, 0x97ab3122b7db9de9, 0x3a], true),
        (
            large(),
            u64::MAX,
            &[0, 1],
            &[0xd4d69f63b1f4c535, 0xeee5fa249d4f4a03, 0xfedcba987654324a],
            true,
        ),
        (
            vpp(),
            RANDOM,
            &[0, 1],
            &[0x382a300778c139a7, 0xf9b75406ef73bd8, 0x123456789abcdc7u64],
            true,
        ),
    ] {
        let mut frame = with_option(2, &format!("007b0000 {random:016x} {:016x}", 0));
        let mut verifier = node(Place::Last, "", "", profiles[2]);
        for (&visit, sum) in visits.iter().chain(&[2]).zip(sums) {
            if visit == 2 {
                assert_eq!(verifier.pass(&frame), plain());
            }
            frame = node(Place::Middle, "", "", profiles[visit]).pass(&frame);
            assert_eq!(first_body(&frame)[12..], sum.to_be_bytes(), "{random:x} {visits:?}");
        }
        assert_eq!(
            verdicts(&verifier),
            [passes.into(), (!passes).into(), 0],
            "{random:x} {visits:?}"
        );
    }
}

#[test]
fn a_failure_is_counted_exported_or_dropped() {
    for (action, verdict, flags) in [
        ("count", Verdict::Forward(EAST), &[][..]),
        ("export", Verdict::Forward(EAST), &[(0, 64)]),
        ("drop", Verdict::Drop(DropReason::PotFailed), &[(flag::DROPPED, 130)]),
    ] {
        let [mut first, mut middle, _] = chain(large(), "");
        let keys = format!(", on_failure = '{action}'");
        let mut last = node(Place::Last, &keys, "report = { leaving = false }", large()[2]);
        last.pass(&middle.pass(&first.pass(&plain())));
        assert_eq!(last.verdict(&first.pass(&plain())), verdict);
        assert_eq!(verdicts(&last), [1, 1, 0]);
        let reports = last.reports();
        assert!(reports.iter().all(|report| report.details() == detail::LAST | detail::POT_FAILED));
        assert_eq!(
            reports.iter().map(|r| (r.flags(), r.forwarding_status())).collect::<Vec<_>>(),
            flags
        );
    }
}

#[test]
fn no_report_or_debug_output_has_a_sum_or_a_secret() {
    let [mut first, _, mut last] = chain(large(), "");
    let mut middle = node(Place::Middle, "", "report = { tracked = {} }", large()[1]);
    let frame = middle.pass(&first.pass(&plain()));
    last.pass(&frame);
    for node in [&middle, &last] {
        let [report] = node.reports()[..] else { panic!() };
        let blanked = [&first_body(&frame)[..12], &[0; 8]].concat();
        assert_eq!(report.options().next().unwrap().body(), blanked);
        assert_eq!(first_body(report.frame(0)), blanked);
    }
    assert_eq!(last.reports()[0].details(), detail::LAST | detail::POT_PASSED);
    let shown = format!("{:?} {:?}", last.plan, large());
    assert!(!shown.contains(&0xfedcba9876543210u64.to_string()) && shown.contains("Prover { .. }"));
}

#[test]
fn profiles_rotate_under_traffic_without_a_failure() {
    let mut nodes = chain(large(), "");
    let (mut in_flight, mut sent) = ([plain(), plain()], 0);
    // Two packets are always on their way while the nodes are reloaded one by one.
    let mut step = |nodes: &mut [Node; 3]| {
        nodes[2].pass(&in_flight[1]);
        in_flight = [nodes[0].pass(&plain()), nodes[1].pass(&in_flight[0])];
        sent += 1;
        first_body(&in_flight[0])[3]
    };
    for (even, odd, next, bit) in [(large(), vpp(), "odd", 0x80), (small(), vpp(), "even", 0)] {
        let using = |profile| rule(&format!("pot = {{ profile = '{profile}' }}"));
        let secrets = |index: usize| [Some(even[index]), Some(odd[index])];
        let present = using(if bit == 0 { "odd" } else { "even" });
        for (index, place, rest) in
            [(2, Place::Last, ""), (1, Place::Middle, ""), (0, Place::First, &present)]
        {
            nodes[index].reload(plan(place, "", rest, secrets(index)));
            step(&mut nodes);
        }
        nodes[0].reload(plan(Place::First, "", &using(next), secrets(0)));
        assert_eq!([step(&mut nodes), step(&mut nodes), step(&mut nodes)], [bit; 3]);
    }
    assert_eq!(verdicts(&nodes[2]), [sent - 2, 0, 0]);
}

#[test]
fn a_profile_that_the_verifier_lacks_is_a_failure() {
    let [mut first, mut middle, mut last] = chain(large(), "");
    let mut frame = middle.pass(&first.pass(&plain()));
    frame[EXTENSIONS + 11] = 0x80;
    last.pass(&frame);
    assert_eq!((verdicts(&last), last.count(Event::PotNoProfile)), ([0, 1, 0], 1));
}

#[test]
fn masks_make_the_order_count() {
    let [a, b, c] = large();
    let masked = |profile, upstream_mask, downstream_mask| Profile {
        upstream_mask,
        downstream_mask,
        ..profile
    };
    let masks = [3u128.pow(80), 5u128.pow(55), 7u128.pow(45)];
    let idle = Profile { lpc: 0, ..b };
    let mut first = node(Place::First, "", &rule("pot = {}"), masked(a, 0, masks[0]));
    let mut second = node(Place::Middle, "", "", masked(b, masks[0], masks[1]));
    let mut third = node(Place::Middle, "", "", masked(idle, masks[1], masks[2]));
    let mut last = node(Place::Last, "", "", masked(c, masks[2], 0));
    last.pass(&third.pass(&second.pass(&first.pass(&plain()))));
    assert_eq!(verdicts(&last), [1, 0, 0]);
    last.pass(&second.pass(&third.pass(&first.pass(&plain()))));
    assert_eq!(verdicts(&last), [1, 1, 0]);
}

#[test]
fn the_replay_window_takes_each_packet_once_in_any_order() {
    let [mut first, mut middle, mut last] = chain(large(), ", replay_window = 128");
    let frames: Vec<_> = (0..600).map(|_| middle.pass(&first.pass(&plain()))).collect();
    for index in [5, 0, 130, 3, 599, 480] {
        last.pass(&frames[index]);
    }
    assert_eq!(verdicts(&last), [6, 0, 0]);
    for index in [480, 599, 200] {
        last.pass(&frames[index]);
    }
    assert_eq!(verdicts(&last), [6, 0, 3]);

    last.now += 1_100_000_000;
    let [mut restarted, ..] = chain(large(), ", replay_window = 128");
    last.pass(&middle.pass(&restarted.pass(&plain())));
    assert_eq!(verdicts(&last), [7, 0, 3]);
}

#[test]
fn an_overloaded_node_still_adds_its_share() {
    let [mut first, _, mut last] = chain(large(), "");
    let mut middle = node(Place::Middle, "", "[shedding]\nbacklog = 0", large()[1]);
    for _ in 0..3 {
        for (_, frame) in middle.burst(WEST, &vec![first.pass(&plain()); 64]) {
            last.pass(&frame);
        }
    }
    assert_eq!(verdicts(&last), [192, 0, 0]);
}
