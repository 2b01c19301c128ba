//! A program that implements the deprecated `Batch`.

#![allow(deprecated)]

use ioam_pipelines::{Batch, DropReason, Run, Terms, Verdict, Window};
use ioam_wire::Packet;

use crate::frames::*;
use crate::node::*;

struct OneByOne {
    frames: Vec<Vec<u8>>,
    done: Vec<(Verdict, Vec<u8>)>,
}

struct Nothing;

impl Run for Nothing {
    fn count(&self) -> usize {
        0
    }
    fn each_with_len(&mut self, _: impl FnMut(&mut Window, usize)) {}
    fn each_frame(&mut self, _: impl FnMut(&mut [u8])) {}
    fn grow(&mut self, _: impl FnMut(&mut Window)) {}
}

impl Batch for OneByOne {
    type Run<'a> = Nothing;

    fn extent(&self) -> (usize, bool) {
        (self.frames.len(), false)
    }
    fn preview(&mut self, _: impl FnMut(&Window)) {}
    fn pending(&self) -> u64 {
        (1 << self.frames.len()) - (1 << self.done.len())
    }
    fn peek<T>(&mut self, _: impl FnOnce(&mut Packet<'_>) -> Option<T>) -> Option<T> {
        None
    }
    fn lend(
        &mut self,
        _: Terms,
        _: impl FnMut(usize, &mut Window, usize) -> Option<bool>,
    ) -> Nothing {
        Nothing
    }

    /// The buffer has no headroom, and is too short for the parser's window.
    fn next(&mut self, step: impl FnOnce(usize, &mut Packet<'_>) -> Verdict) {
        let frame = &self.frames[self.done.len()];
        let mut buffer = [frame, &[0; 100][..]].concat();
        let mut packet = Packet::new(&mut buffer, 0, frame.len());
        let verdict = step(self.done.len(), &mut packet);
        self.done.push((verdict, packet.bytes().to_vec()));
    }
}

#[test]
fn a_batch_in_tight_buffers_gets_what_a_burst_does() {
    let keys = "trace = { fields = ['node_id'], hops = 3 }\ne2e = {}";
    let plain = ipv6(UDP, &udp(1, 2, 10));
    let intruder = Node::first(keys).pass(&plain);
    let mut frames = vec![plain.clone(), intruder, ipv4(UDP, &[], &udp(1, 2, 0)), plain];
    let nodes = || [Node::first(keys), Node::middle(), Node::last()];
    let mut verdicts = Vec::new();
    for (mut node, mut twin) in nodes().into_iter().zip(nodes()) {
        let mut batch = OneByOne { frames: frames.clone(), done: Vec::new() };
        node.pipeline.run(WEST, NOW, &mut batch, &mut Gauges::default());
        assert_eq!(batch.done, twin.burst(WEST, &frames));
        assert_eq!(
            (node.counters(), node.pipeline.reports()),
            (twin.counters(), &twin.reported[..])
        );
        verdicts.push(batch.done[1].0);
        frames = batch.done.into_iter().map(|(_, frame)| frame).collect();
    }
    assert_eq!(verdicts[0], Verdict::Drop(DropReason::IoamFromOutside));
}
