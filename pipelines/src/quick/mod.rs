//! Short cuts: a packet like one seen before is edited by a recipe, without being scanned.
//!
//! A short cut either does exactly what the [general path](crate::general) would, counters
//! included, or declines with the packet untouched. Property tests hold them to that.

mod learn;
mod memory;
mod recipe;
mod route;
mod select;
mod shape;
mod window;

use ioam_wire::Packet;
use ioam_wire::ethernet::HEADER_LEN;
use ioam_wire::ip::{Ip, Version};
pub(crate) use memory::Memory;
pub(crate) use window::Masked;

use self::memory::Recipes;
use self::recipe::{Edit, Recipe};
use self::select::{Rules, Tuple, select};
use self::shape::Shape;
use crate::Batch;
use crate::general::General;
use crate::plan::{Entered, Namespace, Sieve};

/// Takes a burst in order, in runs of packets of one shape.
#[inline]
pub(crate) fn run(batch: &mut impl Batch, memory: &mut Memory, node: &mut General<'_>) {
    let (ingress, egress) = (node.hop.ingress, node.hop.egress);
    let entered = node.hop.plan.entered(ingress.index, egress.index);
    while !batch.is_done() {
        let Memory { shapes, recipes } = memory;
        let slot = batch.peek(|packet| shapes.find(packet, node));
        let taken = slot.map_or(0, |slot| match (ingress.peer, entered, shapes.at(slot)) {
            (None, _, shape) => routed(batch, shape, recipes, node),
            (_, Entered::None, shape) => passing(batch, shape, recipes, node),
            (_, Entered::One(namespace), shape) => entering(batch, shape, namespace, recipes, node),
            _ => 0,
        });
        if taken == 0 || node.selected.is_some() {
            batch.next(|index, packet| node.process(index, packet));
        }
    }
    memory.end_burst(batch.extent().0, &mut node.state.counters);
}

/// Forwards a run on a way where no rule applies, and returns its length.
#[inline(always)]
fn passing(
    batch: &mut impl Batch,
    shape: &Shape,
    recipes: &mut Recipes,
    node: &mut General<'_>,
) -> usize {
    let Some(recipe) = batch.peek(|packet| recipes.find(packet, shape, None, node)) else {
        return 0;
    };
    let is_usual = shape.is_usual(false) && recipe.is_usual(recipe.edit, false);
    macro_rules! follow {
        ($edit:ident, $has_more:literal, $is_usual:literal) => {
            follow::<{ Edit::$edit as u8 }, $has_more, $is_usual>(batch, shape, recipe, node)
        };
    }
    let taken = match (recipe.edit, recipe.has_more, is_usual) {
        (Edit::Decline, ..) => 0,
        (Edit::Keep, false, _) => follow!(Keep, false, false),
        (Edit::Write, false, true) => follow!(Write, false, true),
        (Edit::Write, false, false) => follow!(Write, false, false),
        (Edit::Write, true, _) => follow!(Write, true, false),
        (Edit::Insert, false, true) => follow!(Insert, false, true),
        (Edit::Remove, false, true) => follow!(Remove, false, true),
        (Edit::Remove, true, true) => follow!(Remove, true, true),
        _ => follow!(Decline, true, false),
    };
    recipe.uses += taken as u64;
    taken
}

/// The loop of [`passing`], compiled for one [`Edit`]; with `Decline`, for any.
#[inline(never)]
fn follow<const EDIT: u8, const HAS_MORE: bool, const IS_USUAL: bool>(
    batch: &mut impl Batch,
    shape: &Shape,
    recipe: &Recipe,
    node: &mut General<'_>,
) -> usize {
    let edit =
        [recipe.edit, Edit::Keep, Edit::Write, Edit::Insert, Edit::Remove][usize::from(EDIT)];
    let egress = node.hop.egress.index;
    if IS_USUAL && !(shape.is_usual(false) && recipe.is_usual(edit, false)) {
        return 0;
    }
    batch.forward_while(
        #[inline(always)]
        |index, packet| {
            let len = packet.len();
            let end =
                shape.end::<2>(packet.window()?, len).filter(|_| recipe.suits(edit, packet))?;
            recipe.apply((edit, HAS_MORE), (index, packet, end), shape, node).map(|()| egress)
        },
    )
}

/// Forwards a run on a way where the rules of `namespace` apply, and returns its length.
#[inline(always)]
fn entering(
    batch: &mut impl Batch,
    shape: &Shape,
    namespace: &Namespace,
    recipes: &mut Recipes,
    node: &mut General<'_>,
) -> usize {
    let rules = Rules::of(namespace, &node.hop.plan.sieves);
    if !may_enter(shape) {
        return 0;
    }
    // With one rule, the recipe and the counting are the same for the whole run.
    if let Some((tuple, (index, sieve))) = Tuple::of(shape).zip(rules.only)
        && sieve.decides
        && !node.hop.shedding
        && let Some(recipe) =
            batch.peek(|packet| recipes.find(packet, shape, Some((index, sieve.stamp)), node))
        && recipe.edit == Edit::Insert
    {
        let (taken, applied) = match tuple.as_usual() {
            Some(_)
                if !recipe.has_more
                    && shape.is_usual(true)
                    && recipe.is_usual(Edit::Insert, true) =>
            {
                one_rule::<true>(batch, (shape, tuple), sieve, recipe, node)
            }
            _ => one_rule::<false>(batch, (shape, tuple), sieve, recipe, node),
        };
        recipe.uses += applied;
        if let Some(counters) = node.state.counters.rules.get_mut(index) {
            counters.matched += applied;
            counters.applied += applied;
        }
        return taken;
    }
    any_rules(batch, shape, &rules, recipes, node)
}

/// The loop of [`entering`] for one rule. Returns the packets taken, and those given options.
/// `IS_USUAL` promises untagged IPv6 and a recipe that has no more.
#[inline(never)]
fn one_rule<const IS_USUAL: bool>(
    batch: &mut impl Batch,
    (shape, tuple): (&Shape, Tuple),
    sieve: &Sieve,
    recipe: &Recipe,
    node: &mut General<'_>,
) -> (usize, u64) {
    let Some(tuple) = (if IS_USUAL { tuple.as_usual() } else { Some(tuple) }) else {
        return (0, 0);
    };
    if IS_USUAL && !(shape.is_usual(true) && recipe.is_usual(Edit::Insert, true)) {
        return (0, 0);
    }
    let (egress, mut applied) = (node.hop.egress.index, 0);
    let taken = batch.forward_while(
        #[inline(always)]
        |index, packet| {
            let (len, window) = (packet.len(), packet.window()?);
            let end = shape.end::<1>(window, len)?;
            if tuple.passes(window, sieve) {
                recipe.suits(Edit::Insert, packet).then_some(())?;
                recipe.apply((Edit::Insert, !IS_USUAL), (index, packet, end), shape, node)?;
                applied += 1;
            }
            Some(egress)
        },
    );
    (taken, applied)
}

/// The loop of [`entering`] for any rules.
#[inline(never)]
fn any_rules(
    batch: &mut impl Batch,
    shape: &Shape,
    rules: &Rules<'_>,
    recipes: &mut Recipes,
    node: &mut General<'_>,
) -> usize {
    let (tuple, egress) = (Tuple::of(shape), node.hop.egress.index);
    batch.forward_while(
        #[inline(always)]
        |index, packet| {
            let len = packet.len();
            let end = shape.end::<1>(packet.window()?, len)?;
            if let Some(rule) = select(packet, (shape, tuple), rules, node) {
                let recipe = claim(packet, shape, rule, recipes, node)?;
                match recipe.has_more {
                    false => {
                        recipe.apply((Edit::Insert, false), (index, packet, end), shape, node)?
                    }
                    true => recipe.apply_any((index, packet, end), shape, node)?,
                }
            }
            Some(egress)
        },
    )
}

/// Whether packets of `shape` need nothing but rules where they enter a domain.
#[inline(always)]
fn may_enter(shape: &Shape) -> bool {
    shape.is_plain && (shape.has_ports || shape.ip.is_none())
}

/// The recipe of the `rule` that has been selected for `packet`, counted as used. If there is none
/// that suits, the general path is told of the selection.
#[inline(always)]
fn claim<'r>(
    packet: &Packet<'_>,
    shape: &Shape,
    rule: (usize, u16),
    recipes: &'r mut Recipes,
    node: &mut General<'_>,
) -> Option<&'r Recipe> {
    let recipe = recipes.find(packet, shape, Some(rule), node);
    let Some(recipe) =
        recipe.filter(|it| it.edit == Edit::Insert && it.suits(Edit::Insert, packet))
    else {
        node.selected = Some(rule.0);
        return None;
    };
    node.state.counters.rules.get_mut(rule.0)?.applied += 1;
    recipe.uses += 1;
    Some(recipe)
}

/// Forwards a run from a routing port, and returns its length.
#[inline(always)]
fn routed(
    batch: &mut impl Batch,
    shape: &Shape,
    recipes: &mut Recipes,
    node: &mut General<'_>,
) -> usize {
    match shape.ip.filter(|ip| ip.start == HEADER_LEN && !node.hop.plan.router.has_policies()) {
        Some(ip) if ip.version == Version::V6 => routed_as::<true>(batch, shape, recipes, node),
        Some(_) => routed_as::<false>(batch, shape, recipes, node),
        None => 0,
    }
}

#[inline(never)]
fn routed_as<const IS_IPV6: bool>(
    batch: &mut impl Batch,
    shape: &Shape,
    recipes: &mut Recipes,
    node: &mut General<'_>,
) -> usize {
    let (plan, ingress, tuple) = (node.hop.plan, node.hop.ingress.index, Tuple::of(shape));
    let (Some(ip), Some(interface)) = (shape.ip, plan.router.interfaces.get(usize::from(ingress)))
    else {
        return 0;
    };
    let version = if IS_IPV6 { Version::V6 } else { Version::V4 };
    batch.forward_while(
        #[inline(always)]
        |index, packet| {
            let (len, window) = (packet.len(), packet.window()?);
            let ip = Ip { version, start: HEADER_LEN, end: shape.end::<2>(window, len)?, ..ip };
            let (egress, mac) = route::way(window, &ip, shape.has_ports, (&node.hop, interface))?;
            let from = plan.router.interfaces.get(usize::from(egress.index))?;
            node.hop.egress = egress;
            let recipe = match plan.entered(ingress, egress.index) {
                Entered::None if shape.is_plain => None,
                Entered::None => {
                    let recipe = recipes
                        .find(packet, shape, None, node)
                        .filter(|it| it.suits(it.edit, packet))?;
                    recipe.uses += 1;
                    Some(&*recipe)
                }
                Entered::One(namespace) if may_enter(shape) => {
                    match select(packet, (shape, tuple), &Rules::of(namespace, &plan.sieves), node)
                    {
                        Some(rule) => Some(claim(packet, shape, rule, recipes, node)?),
                        None => None,
                    }
                }
                _ => return None,
            };
            ip.decrement_hop_limit(packet.window::<64>()?);
            if let Some(recipe) = recipe {
                recipe.apply(
                    (recipe.edit, recipe.has_more),
                    (index, packet, ip.end),
                    shape,
                    node,
                )?;
            }
            from.address_frame(packet.window::<64>()?, mac);
            Some(egress.index)
        },
    )
}
