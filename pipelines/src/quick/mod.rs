//! Short cuts: packets like one seen before are edited by a recipe, without being scanned.
//!
//! One loop [gathers](gather) a run of packets of one shape and one way. Each step of the recipe is
//! then a [pass](edits) over the run, small enough to keep all that it needs in registers.
//!
//! A short cut either does exactly what the [general path](crate::general) would, counters
//! included, or declines with the packet untouched. Property tests hold them to that.

mod edits;
mod extras;
mod gather;
mod learn;
mod memory;
mod recipe;
mod select;
mod shape;
mod way;
mod window;

use ioam_wire::ip::Version;
pub(crate) use memory::Memory;
pub(crate) use window::Masked;

use self::gather::{AnyRules, Choose, Every, OneRule, Suited};
use self::memory::Recipes;
use self::recipe::Recipe;
use self::select::Tuple;
use self::shape::Shape;
use self::way::{Bridged, Resolved, Routed, Way};
use crate::general::General;
use crate::plan::{Certainty, Entered, Namespace};
use crate::{Batch, Run};

/// Takes a burst in order, in runs of packets of one shape and one way.
#[inline]
pub(crate) fn run(batch: &mut impl Batch, memory: &mut Memory, node: &mut General<'_>) {
    let Memory { shapes, recipes, resolved } = memory;
    let (count, is_routed) = (batch.extent().0, node.hop.ingress.peer.is_none());
    if is_routed {
        resolved.begin(batch, &node.hop.plan.router);
    }
    while batch.taken() < count {
        let (first, was_selected) = (batch.taken(), node.selected.is_some());
        if let Some(slot) = batch.peek(|packet| shapes.find(packet, node)) {
            let shape = shapes.at(slot);
            match shape.ip.map(|ip| ip.version) {
                _ if !is_routed => forward(batch, &mut Bridged, shape, recipes, node),
                Some(Version::V4) => route::<false>(batch, resolved, shape, recipes, node),
                _ => route::<true>(batch, resolved, shape, recipes, node),
            };
        }
        // A packet whose rule has just been selected gets another try, with that rule's recipe.
        if batch.taken() == first && (was_selected || node.selected.is_none()) {
            batch.next(|index, packet| node.process(index, packet));
        }
    }
    memory.end_burst(count, &mut node.state.counters);
}

#[inline(never)]
fn route<const V6: bool>(
    batch: &mut impl Batch,
    resolved: &mut Resolved,
    shape: &Shape,
    recipes: &mut Recipes,
    node: &mut General<'_>,
) -> Option<()> {
    let first = batch.taken();
    let mut way = batch
        .peek(|packet| Routed::<V6>::new((first, packet.window()?), shape, &node.hop, resolved))?;
    node.hop.egress = node.hop.plan.ports.get(usize::from(way.port))?;
    forward(batch, &mut way, shape, recipes, node)
}

/// Forwards a run of packets of `shape`, which may be empty.
#[inline(always)]
fn forward(
    batch: &mut impl Batch,
    way: &mut impl Way,
    shape: &Shape,
    recipes: &mut Recipes,
    node: &mut General<'_>,
) -> Option<()> {
    match node.hop.plan.entered(node.hop.ingress.index, node.hop.egress.index) {
        Entered::None => {
            let recipe = batch.peek(|packet| recipes.find(packet, shape, None, node))?;
            match recipe.shift {
                0 => follow(batch, way, (shape, recipe), Every, node),
                _ => follow(batch, way, (shape, recipe), Suited, node),
            };
            Some(())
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
) -> Option<()> {
    let (sieves, only, tuple) = (&node.hop.plan.sieves, namespace.rules.only(), Tuple::of(shape));
    // The run has the recipe of the rule that its first packet is likely to get.
    let likely = || {
        let sift = |window: &_| tuple?.sift(window, (namespace, sieves), |_, _| true);
        Some(batch.peek(|packet| sift(packet.window()?))?.0)
    };
    let index = node.selected.or(only).or_else(likely).or(namespace.first_rule)?;
    let sieve = sieves.get(index)?;
    let recipe =
        batch.peek(|packet| recipes.find(packet, shape, Some((index, sieve.stamp)), node))?;
    let is_certain = only.is_some()
        && sieve.certainty == Certainty::Applies
        && !node.hop.shedding
        && node.selected.is_none();
    let uses = match tuple {
        Some(tuple) if is_certain && !tuple.always_passes(sieve) => {
            follow(batch, way, (shape, recipe), OneRule::new(tuple, sieve), node)
        }
        _ if is_certain && (tuple.is_some() || sieve.takes_any_mpls) => {
            follow(batch, way, (shape, recipe), Suited, node)
        }
        _ => {
            let rules = AnyRules::new(tuple, namespace, sieve.stamp);
            follow(batch, way, (shape, recipe), rules, node);
            return Some(());
        }
    };
    let counters = node.state.counters.rules.get_mut(index)?;
    counters.matched += uses;
    counters.applied += uses;
    Some(())
}

/// Gathers a run, follows `recipe` for those that `chooser` wants, and returns their number.
#[inline(always)]
fn follow(
    batch: &mut impl Batch,
    way: &mut impl Way,
    (shape, recipe): (&Shape, &mut Recipe),
    chooser: impl Choose,
    node: &mut General<'_>,
) -> u64 {
    let first = batch.taken();
    let mut run = gather::run(batch, way, (shape, recipe), chooser, node);
    let uses = run.count() as u64;
    if uses > 0 {
        edits::apply(recipe, shape, (first, &mut run), node);
        way.finish(&mut run, recipe);
        recipe.uses += uses;
    }
    uses
}
