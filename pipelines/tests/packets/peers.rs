//! Packets that other implementations wrote, or tripped over.

use ioam_pipelines::{DropReason, Verdict};
use ioam_wire::Malformed;

use crate::frames::{EXTENSIONS, capture};
use crate::node::{Node, Place, config};

pub const LINUX_NAMESPACE: &str =
    "data = 0xdeadbeef\ndata_wide = 0x0afec0caf00dc0de\nsnapshot = { schema = 7, text = 'hello' }";

/// Blanks what is a node's own: times, delay and queue depth.
pub fn without_readings(number: usize, mut frame: Vec<u8>) -> Vec<u8> {
    let words: &[usize] = match number {
        3 | 4 | 5 | 7 => &[9],
        24 => &[28, 29, 30, 32],
        _ => &[],
    };
    for word in words {
        frame[EXTENSIONS + 4 * word..][..4].fill(0);
    }
    frame
}

#[test]
fn transit_writes_what_linux_wrote() {
    let mut node = Node::new(&config(2, Place::Middle, LINUX_NAMESPACE));
    let (before, after) = (capture("linux-before"), capture("linux-after"));
    assert_eq!(before.len(), 34);
    for (number, (mut frame, expected)) in (1..).zip(before.into_iter().zip(after)) {
        // Linux routed the packet; a bump in the wire leaves the hop limit alone.
        frame[21] -= 1;
        let ours = without_readings(number, node.pass(&frame));
        assert_eq!(ours[14..], without_readings(number, expected)[14..], "packet {number}");
    }
}

#[test]
fn transit_passes_malformed_packets_and_counts_each_cause() {
    use Malformed::*;
    let causes = [
        NodeLen,
        RemainingLen,
        HeaderLength,
        OptionLength,
        ShortOption,
        ShortOption,
        TruncatedHeader,
    ];
    for (frame, cause) in capture("malformed-ipv6").into_iter().zip(causes) {
        let mut node = Node::middle();
        assert_eq!(node.pass(&frame), frame);
        assert_eq!(node.counters().malformed[cause as usize], 1, "{cause:?}");
        assert_eq!(node.counters().malformed.iter().sum::<u64>(), 1);
    }
}

#[test]
fn the_edge_removes_bad_options_and_drops_only_what_it_cannot_read() {
    let frames = capture("malformed-ipv6");
    let mut node = Node::last();
    for bad_trace in [0, 1] {
        assert_eq!(node.pass(&frames[bad_trace]).len(), EXTENSIONS + 16);
    }
    for unreadable in [2, 3, 4] {
        assert_eq!(node.verdict(&frames[unreadable]), Verdict::Drop(DropReason::MalformedAtEdge));
    }
    for not_ours in [5, 6] {
        assert_eq!(node.pass(&frames[not_ours]), frames[not_ours]);
    }
}
