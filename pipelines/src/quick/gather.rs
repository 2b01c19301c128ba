//! The loop that gathers a run of packets of one shape and one way.

use super::recipe::{Edit, Recipe};
use super::select::{Tuple, select, select_slowly};
use super::shape::{ANY_PROBES, Shape};
use super::way::Way;
use crate::general::General;
use crate::host::BURST;
use crate::plan::{Namespace, Sieve};
use crate::{Batch, Terms, Window};

/// A packet of the run's shape and way.
pub(super) struct Offer<'a> {
    shape: &'a Shape,
    recipe: &'a Recipe,
    window: &'a Window,
    len: usize,
}

impl Offer<'_> {
    #[inline(always)]
    fn suits(&self, node: &General<'_>) -> bool {
        self.recipe.suits(self.shape, (self.window, self.len), node)
    }
}

/// Tells the packets that the recipe is for from those that go on as they are.
pub(super) trait Choose {
    /// Whether the recipe may move a frame's start.
    const MOVES: bool = true;
    /// Whether it sees only frames without IOAM.
    const IS_FOR_PLAIN: bool = false;

    /// `None` ends the run, and has to if the recipe is wanted and does not suit.
    fn wants(&mut self, offer: Offer<'_>, node: &mut General<'_>) -> Option<bool>;
}

/// Wants every packet, for a recipe that leaves the frame's start alone.
pub(super) struct Every;

impl Choose for Every {
    const MOVES: bool = false;

    #[inline(always)]
    fn wants(&mut self, _: Offer<'_>, _: &mut General<'_>) -> Option<bool> {
        Some(true)
    }
}

/// Wants every packet.
pub(super) struct Suited;

impl Choose for Suited {
    #[inline(always)]
    fn wants(&mut self, offer: Offer<'_>, node: &mut General<'_>) -> Option<bool> {
        offer.suits(node).then_some(true)
    }
}

/// Wants the packets that pass a sieve.
pub(super) struct OneRule(Tuple, Sieve);

impl OneRule {
    #[inline(always)]
    pub fn new(tuple: Tuple, sieve: &Sieve) -> Self {
        Self(tuple, sieve.clone())
    }
}

impl Choose for OneRule {
    const IS_FOR_PLAIN: bool = true;

    #[inline(always)]
    fn wants(&mut self, offer: Offer<'_>, _: &mut General<'_>) -> Option<bool> {
        match self.0.passes(offer.window, &self.1) {
            true => (offer.len <= offer.recipe.max_len).then_some(true),
            false => Some(false),
        }
    }
}

/// Wants the packets that a rule with the recipe's stamp selects. A packet that another rule
/// selects ends the run, and its rule is left in [`General::selected`].
pub(super) struct AnyRules<'a> {
    tuple: Option<Tuple>,
    namespace: &'a Namespace,
    stamp: u16,
    is_closed: bool,
}

impl<'a> AnyRules<'a> {
    #[inline(always)]
    pub fn new(tuple: Option<Tuple>, namespace: &'a Namespace, stamp: u16) -> Self {
        Self { tuple, namespace, stamp, is_closed: false }
    }
}

impl Choose for AnyRules<'_> {
    const IS_FOR_PLAIN: bool = true;

    #[inline(always)]
    fn wants(&mut self, offer: Offer<'_>, node: &mut General<'_>) -> Option<bool> {
        let (Offer { shape, recipe, window, len }, namespace) = (offer, self.namespace);
        let selected = match (node.selected.take(), &self.tuple) {
            _ if self.is_closed => return None,
            (Some(index), _) => Some((index, node.hop.plan.sieves.get(index)?.stamp)),
            (None, Some(tuple)) => select(window, (shape, tuple), namespace, node),
            (None, None) => select_slowly(&window[..len.min(window.len())], shape, namespace, node),
        };
        let Some((index, stamp)) = selected else { return Some(false) };
        if len > recipe.max_len || stamp != self.stamp {
            node.selected = Some(index);
            return None;
        }
        node.state.counters.rules.get_mut(index)?.applied += 1;
        // Sampling shares the flow table and the random numbers with the visits.
        self.is_closed = namespace.samples && recipe.extras.visits != 0;
        Some(true)
    }
}

/// Takes packets for as long as they have `shape` and go the same `way`, and lends those that
/// `chooser` wants.
#[inline(always)]
pub(super) fn run<'a, B: Batch, C: Choose>(
    batch: &'a mut B,
    way: &mut impl Way,
    known: (&Shape, &Recipe),
    chooser: C,
    node: &mut General<'_>,
) -> B::Run<'a> {
    let (shape, recipe) = known;
    match shape.probe_count {
        1 => with_probes::<1, B, C>(batch, way, shape, recipe, chooser, node),
        2 if !C::IS_FOR_PLAIN => with_probes::<2, B, C>(batch, way, shape, recipe, chooser, node),
        3 if !C::IS_FOR_PLAIN => with_probes::<3, B, C>(batch, way, shape, recipe, chooser, node),
        _ => with_probes::<ANY_PROBES, B, C>(batch, way, shape, recipe, chooser, node),
    }
}

#[inline(never)]
fn with_probes<'a, const PROBES: usize, B: Batch, C: Choose>(
    batch: &'a mut B,
    way: &mut impl Way,
    shape: &Shape,
    recipe: &Recipe,
    mut chooser: C,
    node: &mut General<'_>,
) -> B::Run<'a> {
    let limit = match recipe.edit {
        // Rules still have packets to let through.
        Edit::Decline if !C::IS_FOR_PLAIN => 0,
        _ if recipe.extras.is_solitary => 1,
        _ => BURST,
    };
    let growth = if C::MOVES { recipe.growth() } else { 0 };
    let reports = recipe.extras.reports;
    batch.lend(
        Terms { port: node.hop.egress.index, growth, limit },
        #[inline(always)]
        |place, window, len| {
            let end = shape.end::<PROBES>(window, len)?;
            let ticket = way.admit(place, window, end)?;
            let is_wanted = chooser.wants(Offer { shape, recipe, window, len }, node)?;
            way.take(place, window, ticket, reports);
            Some(is_wanted)
        },
    )
}
