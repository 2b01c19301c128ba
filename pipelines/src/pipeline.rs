//! One worker's packet logic and the state that goes with it.

use std::sync::Arc;

use ioam_wire::Packet;
use ioam_wire::carrier::Layout;

use crate::general::General;
use crate::hop::Hop;
use crate::quick::{self, Recipes};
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
    /// `None` if short cuts are off.
    recipes: Option<Recipes>,
}

impl Pipeline {
    /// A pipeline for the worker with this index. It makes reports only if `reporting`.
    pub fn new(plan: Arc<Plan>, _worker: usize, reporting: bool) -> Self {
        let state = State {
            counters: Counters::new(plan.namespaces.len(), plan.rules.len()),
            reports: ReportBuffer::new(reporting),
        };
        Self { plan, state, layout: Layout::default(), recipes: Some(Recipes::default()) }
    }

    /// Sends every packet down the general path, as a reference for the short cuts.
    #[doc(hidden)]
    pub fn without_short_cuts(self) -> Self {
        Self { recipes: None, ..self }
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
        let Self { plan, state, layout, recipes } = self;
        state.reports.clear();
        let ingress = &plan.ports[usize::from(ingress)];
        let hop = Hop { plan, ingress, egress: &plan.ports[usize::from(ingress.peer)], unix_ns };
        let node = &mut General { hop, state, layout, readings };
        let mut entered = hop.entered();
        match (recipes, entered.next(), entered.next()) {
            (Some(recipes), None, _) => {
                recipes.clear();
                drive(batch, node, |packet, node| quick::pass(packet, recipes, node));
            }
            (Some(recipes), Some(namespace), None) => {
                recipes.clear();
                drive(batch, node, |packet, node| quick::enter(packet, namespace, recipes, node));
            }
            _ => drive(batch, node, |_, _| false),
        }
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

/// Takes a burst in order: by `short_cut` for as long as that works, else by the general path.
#[inline(never)]
fn drive<'a>(
    batch: &mut impl Batch,
    node: &mut General<'a>,
    mut short_cut: impl FnMut(&mut Packet<'_>, &mut General<'a>) -> bool,
) {
    let egress = node.hop.egress.index;
    while batch.forward_while(egress, |packet| short_cut(packet, node)) {
        batch.next(|_, packet| node.process(packet));
    }
}
