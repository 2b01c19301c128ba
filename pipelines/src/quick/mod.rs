//! Short cuts: a packet like one seen before is edited by a recipe, without being scanned.
//!
//! A short cut either does exactly what the [general path](crate::general) would, counters
//! included, or declines with the packet untouched. Property tests hold them to that.

mod extras;
mod form;
mod learn;
mod memory;
mod recipe;
mod runs;
mod select;
mod shape;
mod way;
mod window;

pub(crate) use memory::Memory;
pub(crate) use window::Masked;

use self::memory::Recipes;
use self::select::Tuple;
use self::shape::Shape;
use self::way::{Bridged, Resolved, Routed, Way};
use crate::Batch;
use crate::general::General;
use crate::plan::{Certainty, Entered, Namespace};

/// Calls the copy of a loop that is compiled for the form of a recipe, or else the one for any.
macro_rules! by_form {
    ($form:expr, [$($index:literal)+], $run:ident $arguments:tt) => {
        match $form {
            $($index => runs::$run::<$index> $arguments,)+
            _ => runs::$run::<{ form::FORMS.len() - 1 }> $arguments,
        }
    };
}

/// Takes a burst in order, in runs of packets of one shape and one way.
#[inline]
pub(crate) fn run(batch: &mut impl Batch, memory: &mut Memory, node: &mut General<'_>) {
    let mut resolved = node.hop.ingress.peer.is_none().then(Resolved::default);
    if resolved.is_some() {
        node.hop.plan.router.look_ahead(batch);
    }
    while !batch.is_done() {
        let Memory { shapes, recipes } = memory;
        let was_selected = node.selected.is_some();
        let taken = batch.peek(|packet| shapes.find(packet, node)).and_then(|slot| {
            let shape = shapes.at(slot);
            let Some(resolved) = &mut resolved else {
                return forward(batch, &mut Bridged, shape, recipes, node);
            };
            let mut way =
                batch.peek(|packet| Routed::new(packet.window()?, shape, &node.hop, resolved))?;
            node.hop.egress = node.hop.plan.ports.get(usize::from(way.port))?;
            forward(batch, &mut way, shape, recipes, node)
        });
        // A packet whose rule has just been selected gets another try, with that rule's recipe.
        if taken.unwrap_or(0) == 0 && (was_selected || node.selected.is_none()) {
            batch.next(|index, packet| node.process(index, packet));
        }
    }
    memory.end_burst(batch.extent().0, &mut node.state.counters);
}

/// Forwards a run of packets of `shape`, and returns its length.
#[inline(always)]
fn forward(
    batch: &mut impl Batch,
    way: &mut impl Way,
    shape: &Shape,
    recipes: &mut Recipes,
    node: &mut General<'_>,
) -> Option<usize> {
    match node.hop.plan.entered(node.hop.ingress.index, node.hop.egress.index) {
        Entered::None => {
            let recipe = batch.peek(|packet| recipes.find(packet, shape, None, node))?;
            let (taken, uses) =
                by_form!(recipe.form, [0 1 2 3 4 5 6 7 8], all(batch, way, shape, recipe, node));
            recipe.uses += uses;
            Some(taken)
        }
        Entered::One(namespace) if shape.is_plain && (shape.has_ports || shape.ip.is_none()) => {
            enter(batch, way, (shape, namespace), recipes, node)
        }
        _ => None,
    }
}

/// The same for packets without IOAM, on a way where the rules of `namespace` apply.
#[inline(always)]
fn enter(
    batch: &mut impl Batch,
    way: &mut impl Way,
    (shape, namespace): (&Shape, &Namespace),
    recipes: &mut Recipes,
    node: &mut General<'_>,
) -> Option<usize> {
    let (sieves, only, tuple) = (&node.hop.plan.sieves, namespace.rules.only(), Tuple::of(shape));
    // The run has the recipe of the rule that its first packet is likely to get.
    let likely =
        batch.peek(|packet| tuple?.sift(packet.window()?, (namespace, sieves), |_, _| true));
    let index = node.selected.or(likely.map(|(index, _)| index)).or(namespace.first_rule)?;
    let sieve = sieves.get(index)?;
    let recipe =
        batch.peek(|packet| recipes.find(packet, shape, Some((index, sieve.stamp)), node))?;
    let is_certain = only.is_some()
        && sieve.certainty == Certainty::Applies
        && !node.hop.shedding
        && node.selected.is_none();
    let done = match tuple {
        _ if !is_certain => None,
        Some(tuple) if !tuple.always_passes(sieve) => Some(
            by_form!(recipe.form, [9 10], one_rule(batch, way, shape, recipe, (tuple, sieve), node)),
        ),
        None if !sieve.takes_any_mpls => None,
        _ => Some(by_form!(recipe.form, [9 10 11], all(batch, way, shape, recipe, node))),
    };
    let (taken, uses) = if let Some((taken, uses)) = done {
        let counters = node.state.counters.rules.get_mut(index)?;
        counters.matched += uses;
        counters.applied += uses;
        (taken, uses)
    } else {
        let rules = (namespace, sieve.stamp);
        by_form!(recipe.form, [9 10], any_rules(batch, way, shape, recipe, rules, node))
    };
    recipe.uses += uses;
    Some(taken)
}
