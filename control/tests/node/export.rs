//! The export of the running program.

use std::io::Read;
use std::net::TcpListener;

use crate::support::frames::{UDP_HEADERS, udp};
use crate::support::nodes::Node;
use crate::support::nodes::Role::{Decapsulate, Encapsulate};
use crate::support::{Record, Sandbox, records};

/// A hundred packets with a trace, and the first 20 octets of each one's payload.
fn traced(sandbox: &Sandbox) -> (Vec<Record>, Vec<u8>) {
    let input = records((0..100).map(|flow| udp(flow, 200)));
    let payload = input[0].data[UDP_HEADERS..][..20].to_vec();
    (sandbox.replay(&Node::new(Encapsulate).toml(), &input, "").0, payload)
}

fn occurrences(content: &[u8], part: &[u8]) -> usize {
    content.windows(part.len()).filter(|window| *window == part).count()
}

#[test]
fn a_replay_makes_the_records_of_the_first_target() {
    let sandbox = Sandbox::new();
    let (input, payload) = traced(&sandbox);
    for (keys, count) in [("", 0), ("payload = 19", 0), ("payload = 20", 100)] {
        let tables = &format!("[[export]]\nto = 'file:live.ipfix'\n{keys}");
        sandbox.replay(&Node { tables, ..Node::new(Decapsulate) }.toml(), &input, "--export out");
        assert_eq!(occurrences(&sandbox.read("out"), &payload), count, "{keys}");
    }
    sandbox.ioamd("replay node.toml in.pcap out.pcap --export /dev/full").fails(1, &["No space"]);
}

#[test]
fn tcp_gets_every_report_while_a_disk_is_full() {
    let sandbox = Sandbox::new();
    let (input, payload) = traced(&sandbox);
    sandbox.write_capture("in.pcap", &input);
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let tables = &format!(
        "[[export]]\nto = 'file:/dev/full'\n[[export]]\nto = 'tcp://{}'\npayload = 20",
        listener.local_addr().unwrap()
    );
    let node = Node { west: "net_pcap0,rx_pcap=in.pcap", tables, ..Node::new(Decapsulate) };
    sandbox.write("node.toml", node.toml());
    let outcome = sandbox.ioamd("run node.toml --duration 1 --stats stats.json");
    assert!(outcome.code == Some(1) && outcome.stderr.contains("No space"), "{outcome:?}");

    let (stats, mut content) = (sandbox.stats("stats.json"), Vec::new());
    assert_eq!([&stats["export"][0]["lost"], &stats["export"][1]["sent"]], [100, 100]);
    listener.accept().unwrap().0.read_to_end(&mut content).unwrap();
    assert_eq!(occurrences(&content, &payload), 100);
}
