//! Roles, several namespaces, and the filter at a domain's edge.

use ioam_pipelines::{DropReason, Event, Verdict};

use crate::frames::*;
use crate::node::{EAST, Node, Place, WEST, config};

const RULE: &str = "[[encap]]\nnamespace = 123\ntrace = { fields = ['node_id'], hops = 2 }";

fn traced() -> Vec<u8> {
    Node::new(&config(9, Place::First, RULE)).pass(&plain())
}

#[test]
fn one_configuration_serves_both_directions() {
    let mut node = Node::new(&config(1, Place::First, RULE));
    let inside = node.pass(&plain());
    assert_eq!(node.burst(EAST, &[inside]), [(Verdict::Forward(WEST), plain())]);
    assert_eq!((node.count(Event::Encapsulated), node.count(Event::Decapsulated)), (1, 1));
}

#[test]
fn ioam_from_outside_is_dropped_or_stripped() {
    let mut node = Node::new(&config(1, Place::First, RULE));
    assert_eq!(node.verdict(&traced()), Verdict::Drop(DropReason::IoamFromOutside));

    let mut lenient =
        Node::new(&config(1, Place::First, &format!("from_outside = 'strip'\n{RULE}")));
    assert_eq!(lenient.pass(&traced()), node.pass(&plain()));
    assert_eq!(lenient.count(Event::Stripped), 1);
    assert!(lenient.reports().is_empty());
}

#[test]
fn other_namespaces_pass_every_role_untouched() {
    let foreign = behind(0, "11020100 31120000 007c0802 80000000 00000000 00000000");
    assert_eq!(Node::middle().pass(&foreign), foreign);
    let both = Node::new(&config(1, Place::First, RULE)).pass(&foreign);
    assert_eq!(both.len(), foreign.len() + 24);
    assert_eq!(Node::last().pass(&both), foreign);
}

#[test]
fn unknown_option_types_are_passed_in_transit_and_removed_at_the_edge() {
    let frame =
        behind(0, "3c010100 310a0063 007b0000 00000000  11010100 110a0064 007b0000 00000000");
    let mut middle = Node::middle();
    assert_eq!(middle.pass(&frame), frame);
    assert_eq!(middle.count(Event::UnknownOption), 2);
    assert_eq!(Node::last().pass(&frame), plain());
}

#[test]
fn options_inside_fragmented_data_cannot_be_removed_and_do_not_cross() {
    let frame = behind(44, "3c000001 00000007  11010100 110a0064 007b0000 00000000");
    assert_eq!(Node::middle().pass(&frame), frame);
    assert_eq!(Node::last().verdict(&frame), Verdict::Drop(DropReason::Unremovable));
}

#[test]
fn overlapping_domains_may_end_in_either_order() {
    let other = |id, place, rest: &str| Node::new(&config(id, place, rest).replace("123", "124"));
    for first_rule in [RULE.to_owned(), format!("{RULE}\ntunnel = {{ src = '::1', dst = '::3' }}")]
    {
        let first = Node::new(&config(1, Place::First, &first_rule)).pass(&plain());
        let both = other(4, Place::First, RULE).pass(&first);
        assert_eq!(Node::last().pass(&other(5, Place::Last, "").pass(&both)), plain());
        assert_eq!(other(5, Place::Last, "").pass(&Node::last().pass(&both)), plain());
    }
}

#[test]
fn one_node_can_end_one_domain_and_start_another() {
    let rest = format!("[[namespace]]\nid = 124\n{}", RULE.replace("123", "124"));
    let mut node =
        Node::new(&config(3, Place::Last, &rest).replace("namespaces = []", "namespaces = [124]"));
    let expected = behind(0, "11020100 31120000 007c0801 80000000 00000000 40000003");
    assert_eq!(node.pass(&traced()), expected);
    assert_eq!(node.reports().len(), 1);
}

#[test]
fn neighbour_discovery_and_what_is_not_ipv6_pass_untouched() {
    let mut node = Node::new(&config(1, Place::First, RULE));
    let discovery = (133..=137).map(|kind| ipv6(58, &[kind, 0, 0, 0, 0, 0, 0, 0]));
    let others = [
        ethernet(0x0806, &[1; 28]),
        ethernet(0x88cc, &[2; 46]),
        ipv4(UDP, &[], &udp(1, 2, 0)),
        vec![7; 5],
    ];
    for frame in discovery.chain(others) {
        assert_eq!(node.pass(&frame), frame);
    }
}
