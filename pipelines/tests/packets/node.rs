//! A node with a west and an east port, and no DPDK.

use std::sync::Arc;

use ioam_pipelines::{
    Batch, Counters, Event, Invalid, Pipeline, Plan, Readings, Report, Reports, Verdict,
};
use ioam_wire::Packet;
use ioam_wire::option::Kind;

pub const WEST: u8 = 0;
pub const EAST: u8 = 1;
/// 0x6553f100 seconds and a quarter.
pub const NOW: u64 = 1_700_000_000_250_000_000;
const HEADROOM: usize = 128;

/// Which ports face the inside of namespace 123, for packets from west to east.
#[derive(Clone, Copy, Debug)]
pub enum Place {
    First,
    Middle,
    Last,
}

/// The configuration of node `id`. `rest` continues its `[[namespace]]` table.
pub fn config(id: u32, place: Place, rest: &str) -> String {
    let (west, east) = match place {
        Place::First => ("[]", "[123]"),
        Place::Middle => ("[123]", "[123]"),
        Place::Last => ("[123]", "[]"),
    };
    format!(
        "[node]\nid = {id}\nid_wide = {}\n\
         [[port]]\nname = 'west'\ndevice = 'a'\nid = {id}1\nid_wide = {id}1{id}1\npeer = 'east'\nnamespaces = {west}\n\
         [[port]]\nname = 'east'\ndevice = 'b'\nid = {id}2\nid_wide = {id}2{id}2\npeer = 'west'\nnamespaces = {east}\nmtu = 1500\n\
         [[namespace]]\nid = 123\n{rest}\n",
        id * 1111
    )
}

pub fn compile(config: &str) -> Result<Plan, Invalid> {
    Plan::compile(&toml::from_str(config).unwrap_or_else(|error| panic!("{error}")))
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Gauges {
    pub elapsed_ns: u64,
    pub tx_queue: Option<u32>,
    pub rx_queue: Option<u32>,
    pub buffers: Option<u32>,
}

impl Readings for Gauges {
    fn elapsed_ns(&mut self) -> u64 {
        self.elapsed_ns
    }
    fn tx_queue_depth(&mut self, _: u8) -> Option<u32> {
        self.tx_queue
    }
    fn rx_queue_depth(&mut self) -> Option<u32> {
        self.rx_queue
    }
    fn buffers_in_use(&mut self) -> Option<u32> {
        self.buffers
    }
    fn buffer_size(&self) -> u32 {
        2048
    }
}

struct Frames<'a> {
    waiting: &'a [Vec<u8>],
    done: Vec<(Verdict, Vec<u8>)>,
}

impl Frames<'_> {
    fn offer(&mut self, step: impl FnOnce(&mut Packet<'_>) -> Option<Verdict>) -> bool {
        let frame = &self.waiting[self.done.len()];
        let mut buffer = vec![0xa5; HEADROOM + frame.len() + 2048];
        buffer[HEADROOM..][..frame.len()].copy_from_slice(frame);
        let mut packet = Packet::new(&mut buffer, HEADROOM, frame.len());
        let verdict = step(&mut packet);
        match verdict {
            Some(verdict) => self.done.push((verdict, packet.bytes().to_vec())),
            None => assert_eq!(packet.bytes(), frame, "a short cut edited what it declined"),
        }
        verdict.is_some()
    }
}

impl Batch for Frames<'_> {
    fn forward_while(&mut self, port: u8, mut step: impl FnMut(&mut Packet<'_>) -> bool) -> bool {
        while self.done.len() < self.waiting.len() {
            if !self.offer(|packet| step(packet).then_some(Verdict::Forward(port))) {
                return true;
            }
        }
        false
    }

    fn next(&mut self, step: impl FnOnce(usize, &mut Packet<'_>) -> Verdict) {
        let index = self.done.len();
        self.offer(|packet| Some(step(index, packet)));
    }
}

pub struct Node {
    pub pipeline: Pipeline,
    pub gauges: Gauges,
    pub now: u64,
    pub reported: Vec<u8>,
}

impl Node {
    pub fn new(config: &str) -> Self {
        Self::with(config, true, true)
    }

    pub fn with(config: &str, reporting: bool, short_cuts: bool) -> Self {
        let pipeline = Pipeline::new(Arc::new(compile(config).unwrap()), 0, reporting);
        let pipeline = if short_cuts { pipeline } else { pipeline.without_short_cuts() };
        Self { pipeline, gauges: Gauges::default(), now: NOW, reported: Vec::new() }
    }

    /// Node 1, with one rule.
    pub fn first(rule: &str) -> Self {
        Self::new(&config(1, Place::First, &format!("[[encap]]\nnamespace = 123\n{rule}")))
    }

    /// Node 2.
    pub fn middle() -> Self {
        Self::new(&config(2, Place::Middle, ""))
    }

    /// Node 3.
    pub fn last() -> Self {
        Self::new(&config(3, Place::Last, ""))
    }

    pub fn burst(&mut self, port: u8, frames: &[Vec<u8>]) -> Vec<(Verdict, Vec<u8>)> {
        let mut batch = Frames { waiting: frames, done: Vec::new() };
        self.pipeline.run(port, self.now, &mut batch, &mut self.gauges);
        self.reported.extend(self.pipeline.reports());
        batch.done
    }

    pub fn verdict(&mut self, frame: &[u8]) -> Verdict {
        self.burst(WEST, &[frame.to_vec()])[0].0
    }

    /// Sends a frame from west to east.
    #[track_caller]
    pub fn pass(&mut self, frame: &[u8]) -> Vec<u8> {
        let (verdict, frame) = self.burst(WEST, &[frame.to_vec()]).remove(0);
        assert_eq!(verdict, Verdict::Forward(EAST));
        frame
    }

    pub fn counters(&self) -> &Counters {
        self.pipeline.counters()
    }

    pub fn count(&self, event: Event) -> u64 {
        self.counters().total(event)
    }

    pub fn reports(&self) -> Vec<Report<'_>> {
        Reports(&self.reported).collect()
    }

    /// The options of all reports so far.
    pub fn reported_options(&self) -> Vec<(Kind, Vec<u8>)> {
        let options = self.reports().into_iter().flat_map(|report| report.options());
        options.map(|(kind, body)| (kind, body.to_vec())).collect()
    }
}
