//! The loop that gathers a run of packets of one shape and one way.

use super::recipe::Recipe;
use super::select::{Tuple, select, select_slowly};
use super::shape::{ANY_PROBES, Shape};
use super::way::Way;
use crate::general::General;
use crate::plan::{Namespace, Sieve};
use crate::{Batch, Terms, Window};

/// A packet of the run's shape and way.
pub(super) struct Offer<'a> {
    shape: &'a Shape,
    recipe: &'a Recipe,
    window: &'a Window,
    len: usize,
    /// Whether it is known at compile time to be untagged IPv6, and to have no extension header.
    is_v6: bool,
    is_plain_v6: bool,
}

/// Tells the packets that the recipe is for from those that go on as they are.
pub(super) trait Choose {
    /// Whether the recipe may move a frame's start.
    const MOVES: bool = true;
    /// Whether it sees only frames without IOAM.
    const IS_FOR_PLAIN: bool = false;

    /// Whether a run may leave out packets between those that it takes. It may not if it can leave a
    /// rule selected, which has to be that of the next packet.
    const IS_FREE: bool = true;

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
        let Offer { shape, recipe, window, len, is_v6, .. } = offer;
        let is_safe = is_v6 || !recipe.uncovers_indicator(shape, window, node);
        (len <= recipe.max_len && is_safe).then_some(true)
    }
}

/// Wants the packets that pass a sieve.
pub(super) struct OneRule<'a>(pub Tuple, pub &'a Sieve);

impl Choose for OneRule<'_> {
    const IS_FOR_PLAIN: bool = true;

    #[inline(always)]
    fn wants(&mut self, offer: Offer<'_>, _: &mut General<'_>) -> Option<bool> {
        match self.0.within(offer.is_plain_v6).passes(offer.window, self.1) {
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
    const IS_FREE: bool = false;

    #[inline(always)]
    fn wants(&mut self, offer: Offer<'_>, node: &mut General<'_>) -> Option<bool> {
        let (Offer { shape, recipe, window, len, is_plain_v6, .. }, namespace) =
            (offer, self.namespace);
        let selected = match (node.selected, &self.tuple) {
            _ if self.is_closed => return None,
            (Some(index), _) => {
                node.selected = None;
                Some((index, node.hop.plan.sieves.get(index)?.stamp))
            }
            (None, Some(tuple)) => {
                select(window, (shape, &tuple.within(is_plain_v6)), namespace, node)
            }
            (None, None) => select_slowly(&window[..len.min(window.len())], shape, namespace, node),
        };
        let Some((index, stamp)) = selected else { return Some(false) };
        if len > recipe.max_len || stamp != self.stamp {
            node.selected = Some(index);
            return None;
        }
        node.state.counters.rules.get_mut(index)?.applied += 1;
        // Sampling shares the flow table and the random numbers with the visits.
        if namespace.samples {
            self.is_closed = recipe.extras.visits != 0;
        }
        Some(true)
    }
}

/// The same where the sieves alone decide, and no rule has been selected yet.
pub(super) struct SureRules<'a>(pub Tuple, pub (&'a Namespace, &'a [Sieve]), pub u16);

impl Choose for SureRules<'_> {
    const IS_FOR_PLAIN: bool = true;
    const IS_FREE: bool = false;

    #[inline(always)]
    fn wants(&mut self, offer: Offer<'_>, node: &mut General<'_>) -> Option<bool> {
        let Self(tuple, rules, stamp) = *self;
        let found = tuple.within(offer.is_plain_v6).sift(offer.window, rules, |_, _| true);
        let Some((index, its_stamp)) = found else { return Some(false) };
        let counters = node.state.counters.rules.get_mut(index)?;
        counters.matched += 1;
        if offer.len > offer.recipe.max_len || its_stamp != stamp {
            node.selected = Some(index);
            return None;
        }
        counters.applied += 1;
        Some(true)
    }
}

/// Takes the packets `among` for as long as they have `shape` and go the same `way`, and lends those
/// that `chooser` wants.
#[inline(always)]
pub(super) fn run<'a, B: Batch, W: Way, C: Choose>(
    packets: (&'a mut B, u64),
    way: W,
    (shape, recipe): (&Shape, &Recipe),
    chooser: C,
    node: &mut General<'_>,
) -> B::Run<'a> {
    macro_rules! by_probes {
        ($v6:literal) => {
            match shape.probe_count {
                1 => gather::<1, $v6, B, C>(packets, way, shape, recipe, chooser, node),
                2 if !C::IS_FOR_PLAIN => {
                    gather::<2, $v6, B, C>(packets, way, shape, recipe, chooser, node)
                }
                3 if !C::IS_FOR_PLAIN => {
                    gather::<3, $v6, B, C>(packets, way, shape, recipe, chooser, node)
                }
                4 if !C::IS_FOR_PLAIN => {
                    gather::<4, $v6, B, C>(packets, way, shape, recipe, chooser, node)
                }
                _ => gather::<ANY_PROBES, false, B, C>(packets, way, shape, recipe, chooser, node),
            }
        };
    }
    if shape.is_untagged_v6 { by_probes!(true) } else { by_probes!(false) }
}

/// The loop for a shape with so many probes, which may be known to be untagged IPv6.
#[inline(never)]
fn gather<'a, const PROBES: usize, const V6: bool, B: Batch, C: Choose>(
    (batch, among): (&'a mut B, u64),
    way: impl Way,
    shape: &Shape,
    recipe: &Recipe,
    chooser: C,
    node: &mut General<'_>,
) -> B::Run<'a> {
    // As a local, it is not read through a pointer.
    let mut chooser = { chooser };
    let growth = if C::MOVES { recipe.growth() } else { 0 };
    let (reports, is_plain_v6) = (recipe.extras.shows(), V6 && PROBES == 1);
    batch.lend(
        Terms { port: node.hop.egress.index, growth, among },
        #[inline(always)]
        |place, window, len| {
            let end = shape.end::<PROBES, V6>(window, len)?;
            let ticket = way.admit(place, window, end)?;
            let is_wanted = chooser
                .wants(Offer { shape, recipe, window, len, is_v6: V6, is_plain_v6 }, node)?;
            way.take(place, window, ticket, reports);
            Some(is_wanted)
        },
    )
}
