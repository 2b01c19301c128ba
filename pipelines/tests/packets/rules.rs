//! Which packets a rule takes, and which rules are refused.

use crate::frames::*;
use crate::node::{Node, Place, compile, config};

const TRACE: &str = "trace = { fields = ['node_id'], hops = 2 }";

#[test]
fn each_condition_takes_its_packets_and_no_others() {
    let mut expedited = plain();
    expedited[14..16].copy_from_slice(&[0x6b, 0x80]);
    let mut elsewhere = plain();
    (elsewhere[27], elsewhere[43]) = (7, 7);
    let (syn, syn_ack) = (ipv6(6, &tcp(0x02)), ipv6(6, &tcp(0x12)));
    for (condition, taken, left) in [
        ("dst = '2001:db8:2::/48'", plain(), elsewhere.clone()),
        ("src = ['2001:db8:9::/48', '2001:db8:1::1']", plain(), elsewhere),
        ("protocol = 'udp'", behind(60, "11000104 00000000"), syn.clone()),
        ("protocol = [6, 'sctp']", syn.clone(), plain()),
        ("src_port = '990-1000'", plain(), ipv6(UDP, &udp(1001, 9, 8))),
        ("dst_port = 9", behind(44, "11000001 00000007"), behind(44, "110000b8 00000007")),
        ("dscp = 46", expedited, plain()),
        ("vlan = 7", tagged("88a80007 81000005", &plain()), tagged("81000005", &plain())),
        ("tcp_flags = ['syn', 'fin']", syn_ack.clone(), ipv6(6, &tcp(0x10))),
        ("tcp_flags = 'syn', tcp_flags_clear = 'ack'", syn, syn_ack),
    ] {
        let mut node = Node::first(&format!("match = {{ {condition} }}\n{TRACE}"));
        assert_eq!(node.pass(&taken).len(), taken.len() + 24, "{condition}");
        assert_eq!(node.pass(&left), left, "{condition}");
    }
}

#[test]
fn a_packet_that_one_rule_does_not_sample_goes_to_the_next() {
    let wide = "[[encap]]\nnamespace = 123\ntrace = { fields = ['node_id'], hops = 4 }";
    let mut node = Node::first(&format!("sample = {{ every = 3 }}\n{TRACE}\n{wide}"));
    let growth: Vec<usize> = (0..6).map(|_| node.pass(&plain()).len() - plain().len()).collect();
    assert_eq!(growth, [24, 32, 32, 24, 32, 32]);
    let counts: Vec<_> =
        node.counters().rules.iter().map(|rule| (rule.matched, rule.applied)).collect();
    assert_eq!(counts, [(6, 2), (4, 4)]);
}

#[test]
fn rules_that_cannot_work_are_refused_with_their_key_and_a_cure() {
    for (rule, expected) in [
        (
            "trace = { type = 0xf00000, hops = 16 }",
            "trace.hops: 16 hops of 16 octets need 256 octets, but a trace in ipv6 holds 244; set hops to 15",
        ),
        (
            "trace = { type = 0x800001 }",
            "trace.type: bit 23 is reserved, and RFC 9197 has senders leave it clear; use 0x800000",
        ),
        ("trace = { type = 0x800800 }", "trace.type: bit 12 is reserved"),
        ("trace = { fields = [] }", "trace.fields: no field is selected"),
        ("match = { dscp = 64 }", "match.dscp: 64 is out of range; use a value from 0 to 63"),
        ("match = { dst = '10.0.0.0/8' }", "match: no packet with this carrier can match"),
    ] {
        let text = config(1, Place::First, &format!("[[encap]]\nnamespace = 123\n{rule}"));
        let message = compile(&text).unwrap_err().to_string();
        assert!(message.starts_with(&format!("encap[0].{expected}")), "{message}");
    }
}
