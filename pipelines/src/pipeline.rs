//! One worker's packet logic and the state that goes with it.

use std::sync::Arc;

use ioam_wire::carrier::Layout;

use crate::general::General;
use crate::hop::Hop;
use crate::report::ReportBuffer;
use crate::{Batch, Counters, Plan, Readings};

/// What a worker remembers from packet to packet.
#[derive(Debug)]
pub(crate) struct State {
    pub counters: Counters,
    pub reports: ReportBuffer,
}

/// Applies a [`Plan`] to bursts of packets. Each worker has its own.
#[derive(Debug)]
pub struct Pipeline {
    plan: Arc<Plan>,
    state: State,
    layout: Layout,
}

impl Pipeline {
    /// A pipeline for the worker with this index. It makes reports only if `reporting`.
    pub fn new(plan: Arc<Plan>, _worker: usize, reporting: bool) -> Self {
        let state = State {
            counters: Counters::new(plan.namespaces.len(), plan.rules.len()),
            reports: ReportBuffer::new(reporting),
        };
        Self { plan, state, layout: Layout::default() }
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
        let Self { plan, state, layout } = self;
        state.reports.clear();
        let ingress = &plan.ports[usize::from(ingress)];
        let hop = Hop { plan, ingress, egress: &plan.ports[usize::from(ingress.peer)], unix_ns };
        let mut general = General { hop, state, layout, readings };
        batch.each(|_, packet| general.process(packet));
    }

    /// The reports of the last burst, back to back: see [`Reports`](crate::Reports).
    #[inline]
    pub fn reports(&self) -> &[u8] {
        self.state.reports.finished()
    }

    /// What the pipeline has counted since it was made.
    pub fn counters(&self) -> &Counters {
        &self.state.counters
    }
}
