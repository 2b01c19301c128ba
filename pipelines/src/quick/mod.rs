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
mod kin;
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

use self::gather::{AnyRules, Choose, Every, OneRule, Suited, SureRules};
use self::kin::Kin;
use self::memory::Recipes;
use self::recipe::{Edit, Recipe};
use self::select::Tuple;
use self::shape::Shape;
use self::way::{Bridged, Finder, Resolved, Routed, Way};
use crate::general::General;
use crate::plan::{Entered, Namespace};
use crate::{Batch, Run};

/// Takes a burst in runs of packets of one shape and one way.
#[inline]
pub(crate) fn run(batch: &mut impl Batch, memory: &mut Memory, node: &mut General<'_>) {
    let Memory { shapes, recipes, resolved } = memory;
    let (kin, is_routed) = (&mut Kin::new(), node.hop.ingress.peer.is_none());
    if is_routed {
        resolved.begin(batch, &node.hop.plan.router);
    }
    while let pending @ 1.. = batch.pending() {
        let was_selected = node.selected.is_some();
        if let Some(slot) = batch.peek(|packet| shapes.find(packet, node)) {
            let mut start = Start { batch, kin, shape: shapes.at(slot), node };
            match start.shape.ip.map(|ip| ip.version) {
                _ if !is_routed => start.forward(Bridged, recipes),
                Some(Version::V4) => start.route::<false>(resolved, recipes),
                _ => start.route::<true>(resolved, recipes),
            };
        }
        // A packet whose rule has just been selected gets another try, with that rule's recipe.
        if batch.pending() == pending && (was_selected || node.selected.is_none()) {
            batch.next(|index, packet| node.process(index, packet));
        }
    }
    memory.end_burst(batch.extent().0, &mut node.state.counters);
}

/// The start of a run: the batch's next packet, which has `shape`.
struct Start<'a, 'n, B> {
    batch: &'a mut B,
    kin: &'a mut Kin,
    shape: &'a Shape,
    node: &'a mut General<'n>,
}

impl<B: Batch> Start<'_, '_, B> {
    #[inline(always)]
    fn index(&self) -> usize {
        self.batch.pending().trailing_zeros() as usize
    }

    #[inline(never)]
    fn route<const V6: bool>(&mut self, resolved: &Resolved, recipes: &mut Recipes) -> Option<()> {
        let hop = self.node.hop;
        let finder = Finder::<V6>::new(self.index(), self.shape, &hop, resolved)?;
        let way = self.batch.peek(|packet| Routed::new(packet.window()?, &finder, &hop))?;
        self.node.hop.egress = hop.plan.ports.get(usize::from(way.port))?;
        self.forward(way, recipes)
    }

    /// Forwards the run, which may be empty.
    #[inline(always)]
    fn forward(&mut self, way: impl Way, recipes: &mut Recipes) -> Option<()> {
        let Self { batch, shape, node, .. } = self;
        match node.hop.plan.entered(node.hop.ingress.index, node.hop.egress.index) {
            Entered::None => {
                let recipe = batch.peek(|packet| recipes.find(packet, shape, None, node))?;
                match recipe.shift {
                    0 => self.follow(way, recipe, Every),
                    _ => self.follow(way, recipe, Suited),
                };
                Some(())
            }
            Entered::One(namespace)
                if shape.is_plain && (shape.has_ports || shape.ip.is_none()) =>
            {
                self.enter(way, namespace, recipes)
            }
            _ => None,
        }
    }

    /// The same for packets without IOAM, on a way where the rules of `namespace` apply.
    #[inline(always)]
    fn enter(&mut self, way: impl Way, namespace: &Namespace, recipes: &mut Recipes) -> Option<()> {
        let Self { batch, shape, node, .. } = self;
        let (sieves, only, tuple) =
            (&node.hop.plan.sieves, namespace.rules.only(), Tuple::of(shape));
        // The run has the recipe of the rule that its first packet is likely to get.
        let likely = || {
            let sift = |window: &_| tuple?.sift(window, (namespace, sieves), |_, _| true);
            Some(batch.peek(|packet| sift(packet.window()?))?.0)
        };
        let index = node.selected.or(only).or_else(likely).or(namespace.first_rule)?;
        let sieve = sieves.get(index)?;
        let recipe =
            batch.peek(|packet| recipes.find(packet, shape, Some((index, sieve.stamp)), node))?;
        let is_sure = namespace.sieves_decide && !node.hop.shedding && node.selected.is_none();
        let is_certain = is_sure && only.is_some();
        let uses = match tuple {
            Some(tuple) if is_certain && !tuple.always_passes(sieve) => {
                self.follow(way, recipe, OneRule(tuple, sieve))
            }
            _ if is_certain && (tuple.is_some() || sieve.takes_any_mpls) => {
                self.follow(way, recipe, Suited)
            }
            Some(tuple) if is_sure => {
                self.follow(way, recipe, SureRules(tuple, (namespace, sieves), sieve.stamp));
                return Some(());
            }
            _ => {
                self.follow(way, recipe, AnyRules::new(tuple, namespace, sieve.stamp));
                return Some(());
            }
        };
        let counters = self.node.state.counters.rules.get_mut(index)?;
        counters.matched += uses;
        counters.applied += uses;
        Some(())
    }

    /// Gathers the run, follows `recipe` for those that `chooser` wants, and returns their number.
    #[inline(always)]
    fn follow<C: Choose>(&mut self, way: impl Way, recipe: &mut Recipe, chooser: C) -> u64 {
        let first = self.index();
        let Self { batch, kin, shape, node } = self;
        let among = match recipe.edit {
            // Rules still have packets to let through.
            Edit::Decline if !C::IS_FOR_PLAIN => return 0,
            _ if recipe.extras.is_solitary => 1 << first,
            // Only work that leaves no trace but counts may be done out of turn.
            _ => kin.of_next(*batch, C::IS_FREE && way.is_free() && !recipe.extras.is_needed()),
        };
        let mut run = gather::run((*batch, among), way, (shape, recipe), chooser, node);
        let uses = run.count() as u64;
        if uses > 0 {
            edits::apply(recipe, shape, (first, &mut run), node);
            way.finish(&mut run, recipe);
            recipe.uses += uses;
        }
        uses
    }
}
