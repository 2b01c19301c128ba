//! One worker's packet logic and the state that goes with it.

use std::sync::Arc;

use crate::counters::{Counters, DropReason, NodeEvent};
use crate::hop::Hop;
use crate::host::{Burst, Gauges, Readings};
use crate::options::Findings;
use crate::plan::{Plan, Port};
use crate::stages::{self, Layouts};
use crate::state::{State, Successor};

/// Applies a [`Plan`] to bursts of packets. Each worker has its own.
#[derive(Debug)]
pub struct Pipeline {
    plan: Arc<Plan>,
    state: State,
    layouts: Layouts,
    /// The port and time of the last burst.
    last: (u8, u64),
    /// The number of that burst, from 1.
    bursts: u64,
}

impl Pipeline {
    /// A pipeline for the worker with this index. It makes reports only if `reporting`.
    pub fn new(plan: Arc<Plan>, worker: usize, reporting: bool) -> Self {
        let (state, layouts) =
            (State::new(&plan, worker, reporting, None), Layouts::new(reporting));
        Self { plan, state, layouts, last: (0, 0), bursts: 0 }
    }

    /// For tests: starts anew with random numbers that follow from `seed`. Unless it `remembers`
    /// layouts, it parses every packet in full.
    #[doc(hidden)]
    pub fn seeded(mut self, seed: u64, remembers: bool) -> Self {
        self.state =
            State::new(&self.plan, self.state.worker, self.state.reports.enabled, Some(seed));
        self.layouts.remembers = remembers;
        self
    }

    /// The flow table's memory, still untouched, for the caller to fault in. It has to stay zero.
    pub fn flow_memory(&mut self) -> &mut [u64] {
        self.state.flows.memory()
    }

    /// Goes over to another plan between two bursts. Counters, sequence numbers and all other
    /// state of the flows, namespaces and rules that stay are kept.
    pub fn switch(&mut self, successor: &mut Successor) {
        successor.trade(&mut self.plan, &mut self.state);
        self.layouts.forget(self.state.reports.enabled);
    }

    /// Handles a burst of up to 64 packets that port `ingress` received at `unix_ns`.
    ///
    /// # Panics
    ///
    /// If the plan has no such port.
    #[doc(hidden)]
    #[inline]
    pub fn forward(
        &mut self,
        ingress: u8,
        unix_ns: u64,
        burst: &mut impl Burst,
        readings: &mut dyn Readings,
    ) {
        (self.last, self.bursts) = ((ingress, unix_ns), self.bursts + 1);
        let Self { plan, state, layouts, .. } = self;
        state.reports.clear();
        let shedding = plan.shedding.is_some_and(|limits| {
            let overload = &mut state.overloads[usize::from(ingress)];
            let (was_shedding, (packets, more)) = (overload.is_shedding(), burst.extent());
            overload.observe(limits, packets, more, unix_ns);
            if overload.is_shedding() && !was_shedding {
                state.counters.note(NodeEvent::Overloads);
            }
            overload.is_shedding()
        });
        let hop =
            Hop::new(plan, &plan.ports[usize::from(ingress)], (self.bursts, unix_ns), shedding);
        stages::forward_burst(burst, hop, layouts, state, readings);
    }

    /// The way of a packet that `is_received` in the last burst, or else of one that the node has made or
    /// held back.
    fn after_burst(&mut self, is_received: bool) -> (Hop<'_>, &mut State) {
        let (ingress, unix_ns) = self.last;
        let ingress =
            if is_received { &self.plan.ports[usize::from(ingress)] } else { &Port::NONE };
        (Hop::new(&self.plan, ingress, (self.bursts, unix_ns), false), &mut self.state)
    }

    /// Reports that `frame`, which has at least its headers, could not leave by `egress` after all.
    /// `index` is its place in the last burst, if it is from there.
    #[cold]
    pub fn dropped(&mut self, index: Option<usize>, egress: u8, frame: &[u8], reason: DropReason) {
        let (mut hop, state) = self.after_burst(index.is_some());
        hop.leave_by(egress, None);
        let place = index.and_then(|index| index.try_into().ok()).unwrap_or(u8::MAX);
        stages::report_drop(
            (frame, reason),
            (place, &Findings::NONE),
            &hop,
            state,
            &mut Gauges::default(),
        );
    }

    /// Whether [`take_generated`](Self::take_generated) may have anything.
    #[inline]
    pub fn may_generate(&self) -> bool {
        !self.state.local.outbox.is_empty() || !self.state.local.waiting.is_empty()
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
        let (hop, state) = self.after_burst(false);
        stages::release_waiting(hop, state, &mut take);
        self.state.local.outbox.drain(|port, frame| take(Ok((port, frame))));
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
