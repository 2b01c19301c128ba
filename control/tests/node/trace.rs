//! `ioamd trace`.

use crate::support::{
    Sandbox,
    frames::{other, udp},
    live::{assert_unbroken, two_workers},
    nodes::{LOOP, Node, Role::*, hairpin},
    records, wait_until,
};

#[test]
fn it_says_what_was_done_to_each_packet_and_why() {
    let sandbox = Sandbox::new();
    let node = Node { west: LOOP, ..Node::new(Encapsulate) };
    let mut frames = records([udp(1, 62), udp(2, 1514), other(60)]);
    frames.extend(sandbox.replay(&node.toml(), &frames[..1], "").0);
    sandbox.write_capture("in.pcap", &frames);
    let node = sandbox.start(&node.toml());

    // Four packets divide a burst, so each burst starts with the first.
    let expected = "\
packet 1 from west, worker 0
  in   62 octets, udp [2001:db8:1::1]:1 > [2001:db8:2::1]:9
  rule 1 of namespace 123 matched, and was applied
  namespace 123, encapsulated: Packets given IOAM options
  namespace 123, entries: Trace entries written
  sent to east
  out  102 octets, udp [2001:db8:1::1]:1 > [2001:db8:2::1]:9
       preallocated in ipv6, namespace 123, 32 octets
         007b1004 c0000000 00000000 00000000 00000000 00000000 40000001 000b000c

packet 2 from west, worker 0
  in   1514 octets, udp [2001:db8:1::1]:2 > [2001:db8:2::1]:9
  rule 1 of namespace 123 matched, and was not applied
  refused, mtu: The packet would pass the egress port's MTU
  sent to east as it came

packet 3 from west, worker 0
  in   60 octets, EtherType 0x88b5
  sent to east as it came

packet 4 from west, worker 0
  in   102 octets, udp [2001:db8:1::1]:1 > [2001:db8:2::1]:9
       preallocated in ipv6, namespace 123, 32 octets
         007b1004 c0000000 00000000 00000000 00000000 00000000 40000001 000b000c
  dropped, ioam_from_outside: It came from outside a domain with that domain's IOAM

";
    assert_eq!(node.ioamd("trace 4").succeeds().stdout, expected);
    node.ioamd("trace 1001").fails(2, &["1 to 1000"]);
    node.ioamd("trace --port north").fails(2, &["no port \"north\"", "west, east"]);
    let none = node.ioamd("trace 3 --port east --timeout 0.1").succeeds();
    assert_eq!(none.stdout, "0 of 3 packets: no more came within 0.1 s\n");
    node.stop();
}

#[test]
fn it_takes_as_many_as_asked_from_all_workers_and_changes_nothing() {
    let sandbox = Sandbox::with_traffic();
    let node = sandbox.start(&hairpin(&two_workers()));
    let text = node.ioamd("trace 1000 --timeout 60").succeeds().stdout;
    let numbers = text.lines().filter_map(|line| line.strip_prefix("packet ")?.split(' ').next());
    assert!(numbers.map(|number| number.parse::<u32>().unwrap()).eq(1..=1000));
    drop(node);

    let node = sandbox.start(&hairpin(""));
    let text = node.ioamd("trace 100 --port ring").succeeds().stdout;
    assert_eq!(text.matches("namespace 123, e2e_received").count(), 100);
    assert_unbroken(&node.stop());
}

#[test]
fn it_never_shows_a_proofs_cumulative() {
    let sandbox = Sandbox::with_traffic();
    sandbox.ioamd("pot-keygen keys --nodes 3").succeeds();
    let with_keys = |node: Node, number: u8| {
        let keys = format!("id = 123\npot.profiles = 'keys/node-{number}.pot'\n[[port]]");
        node.toml().replace("id = 123\n[[port]]", &keys)
    };
    let first = with_keys(Node { tables: "pot = {}", ..Node::new(Encapsulate) }, 1);
    let second = with_keys(Node { west: LOOP, ..Node::new(Transit) }, 2);
    let (before, _) = sandbox.replay(&first, &records([udp(1, 62)]), "");
    let (after, _) = sandbox.replay(&second, &before, "");
    let node = sandbox.start(&second);
    let text = node.ioamd("trace 1").succeeds().stdout;
    node.stop();

    assert_eq!(text.matches("Cumulative hidden").count(), 2, "{text}");
    for frame in [&before[0].data, &after[0].data] {
        let pot = frame.windows(4).position(|it| it == [0, 2, 0, 123]).unwrap() + 2;
        let is_shown = |word: usize| {
            text.contains(&format!(
                "{:08x}",
                u32::from_be_bytes(*frame[pot + 4 * word..].first_chunk().unwrap())
            ))
        };
        assert_eq!([1, 2, 3, 4].map(is_shown), [true, true, false, false], "{text}");
    }
}

#[test]
fn one_runs_at_a_time_and_ends_with_its_client_or_a_reload() {
    let sandbox = Sandbox::new();
    let node = sandbox
        .start(&Node { tables: "[dpdk]\nidle_sleep_us = 1000", ..Node::new(Transit) }.toml());
    let is_taken = || node.ioamd("trace --timeout 0").stderr.contains("another trace");
    // A look can make the long trace the one that is refused, and then it is tried again.
    let start = || loop {
        let mut long = sandbox.spawn("trace --timeout 3600");
        wait_until("one of them is refused", || is_taken() || long.has_ended());
        if !long.has_ended() {
            return long;
        }
    };
    drop(start());
    wait_until("the trace has ended with its client", || !is_taken());
    let long = start();
    node.ioamd("reload").succeeds();
    assert_eq!(long.wait().succeeds().stdout, "0 of 10 packets: a reload ended the trace\n");
    node.stop();
}
