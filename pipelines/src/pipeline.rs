//! One worker's packet logic and the state that goes with it.

use std::sync::Arc;

use ioam_wire::carrier::Layout;

use crate::general::{General, Notes};
use crate::hop::Hop;
use crate::offline::Gauges;
use crate::plan::Port;
use crate::quick::{self, Memory};
use crate::state::State;
use crate::{Batch, Counters, DropReason, NodeEvent, Plan, Readings, Successor};

/// Applies a [`Plan`] to bursts of packets. Each worker has its own.
#[derive(Debug)]
pub struct Pipeline {
    plan: Arc<Plan>,
    state: State,
    layout: Layout,
    /// `None` if short cuts are off.
    memory: Option<Memory>,
    /// The port and time of the last burst.
    last: (u8, u64),
}

impl Pipeline {
    /// A pipeline for the worker with this index. It makes reports only if `reporting`.
    pub fn new(plan: Arc<Plan>, worker: usize, reporting: bool) -> Self {
        let state = State::new(&plan, worker, reporting, None);
        let memory = Some(Memory::new());
        Self { plan, state, layout: Layout::default(), memory, last: (0, 0) }
    }

    /// For tests: starts anew with random numbers that follow from `seed`, and without
    /// `short_cuts` sends every packet down the general path.
    #[doc(hidden)]
    pub fn seeded(self, seed: u64, short_cuts: bool) -> Self {
        let state =
            State::new(&self.plan, self.state.worker, self.state.reports.enabled, Some(seed));
        Self { state, memory: self.memory.filter(|_| short_cuts), ..self }
    }

    /// The flow table's memory, still untouched, for the caller to fault in. It has to stay zero.
    pub fn flow_memory(&mut self) -> &mut [u64] {
        self.state.flows.memory()
    }

    /// Goes over to another plan between two bursts. Counters, sequence numbers and all other
    /// state of the flows, namespaces and rules that stay are kept.
    pub fn switch(&mut self, successor: &mut Successor) {
        successor.trade(&mut self.plan, &mut self.state);
        self.memory.iter_mut().for_each(Memory::clear);
    }

    /// Handles a burst of up to 64 packets that port `ingress` received at `unix_ns`.
    ///
    /// # Panics
    ///
    /// If the plan has no such port.
    #[inline]
    pub fn run(
        &mut self,
        ingress: u8,
        unix_ns: u64,
        batch: &mut impl Batch,
        readings: &mut dyn Readings,
    ) {
        self.last = (ingress, unix_ns);
        self.state.reports.clear();
        let shedding = self.plan.shedding.is_some_and(|limits| {
            let overload = &mut self.state.overloads[usize::from(ingress)];
            let (was_shedding, (packets, more)) = (overload.is_shedding(), batch.extent());
            overload.observe(limits, packets, more, unix_ns);
            if overload.is_shedding() && !was_shedding {
                self.state.counters.note(NodeEvent::Overloads);
            }
            overload.is_shedding()
        });
        let (mut node, memory) = self.node(readings);
        node.hop.shedding = shedding;
        match memory {
            Some(memory) => quick::run(batch, memory, &mut node),
            None => (0..batch.extent().0)
                .for_each(|_| batch.next(|index, packet| node.process(index, packet))),
        }
    }

    /// What the packets of the last burst share.
    #[inline(always)]
    fn node<'a>(
        &'a mut self,
        readings: &'a mut dyn Readings,
    ) -> (General<'a>, Option<&'a mut Memory>) {
        let Self { plan, state, layout, memory, last: (ingress, unix_ns) } = self;
        let ingress = &plan.ports[usize::from(*ingress)];
        let egress = ingress.peer.map_or(&Port::NONE, |peer| &plan.ports[usize::from(peer)]);
        let hop = Hop { plan, ingress, egress, unix_ns: *unix_ns, shedding: false };
        (
            General { hop, state, layout, readings, notes: Notes::default(), selected: None },
            memory.as_mut(),
        )
    }

    /// Reports that `frame`, which has at least its headers, could not leave by `egress` after all.
    /// `index` is its place in the last burst, if it is from there.
    #[cold]
    pub fn dropped(&mut self, index: Option<usize>, egress: u8, frame: &[u8], reason: DropReason) {
        let gauges = &mut Gauges::default();
        let (mut node, _) = self.node(gauges);
        node.hop.egress = node.hop.plan.ports.get(usize::from(egress)).unwrap_or(&Port::NONE);
        match index {
            Some(index) => node.notes.index = index,
            None => (node.hop.ingress, node.notes.index) = (&Port::NONE, usize::MAX),
        }
        node.report_drop(frame, reason);
    }

    /// Whether [`take_generated`](Self::take_generated) may have anything.
    #[inline]
    pub fn may_generate(&self) -> bool {
        !self.state.outbox.is_empty() || !self.state.waiting.is_empty()
    }

    /// Gives `take` each frame that the node has made or that has waited for its next hop: with
    /// the port to send it by, or with the reason why it is dropped instead.
    #[cold]
    pub fn take_generated(
        &mut self,
        unix_ns: u64,
        mut take: impl FnMut(Result<(u8, &[u8]), DropReason>),
    ) {
        self.last.1 = unix_ns;
        let gauges = &mut Gauges::default();
        let (mut node, _) = self.node(gauges);
        (node.hop.ingress, node.notes.index) = (&Port::NONE, usize::MAX);
        node.release_waiting(&mut take);
        self.state.outbox.drain(|port, frame| take(Ok((port, frame))));
    }

    /// Forgets the [`reports`](Self::reports), as the next burst would.
    #[inline]
    pub fn clear_reports(&mut self) {
        self.state.reports.clear();
    }

    /// The reports since the start of the last burst, back to back: see [`Reports`](crate::Reports).
    #[inline]
    pub fn reports(&self) -> &[u8] {
        self.state.reports.finished()
    }

    /// What the pipeline has counted since it was made.
    pub fn counters(&self) -> &Counters {
        &self.state.counters
    }
}
