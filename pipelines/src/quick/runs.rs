//! The loops that forward a run of packets of one shape.

use ioam_wire::Packet;
use ioam_wire::bytes::get8;

use super::form::{FORMS, Form};
use super::recipe::{Found, Recipe};
use super::select::{Tuple, select, select_slowly};
use super::shape::Shape;
use super::way::Way;
use crate::Batch;
use crate::general::General;
use crate::plan::{Namespace, Sieve};

/// What becomes of a packet of the run's shape and way.
enum Choice {
    /// It goes on as it is.
    Pass,
    Recipe,
}

/// The loop itself. `choose` may end the run, and has to if the recipe does not suit. Returns how many packets
/// it has taken, and for how many it has used the recipe.
#[inline(always)]
fn forward<W: Way>(
    (form, shape, recipe): (Form, &Shape, &Recipe),
    (batch, way): (&mut impl Batch, &mut W),
    node: &mut General<'_>,
    mut choose: impl FnMut(&mut Packet<'_>, &mut General<'_>) -> Option<Choice>,
) -> (usize, u64) {
    let (egress, mut passed) = (node.hop.egress.index, 0);
    let taken = batch.forward_while(
        #[inline(always)]
        |index, packet| {
            let (len, window) = (packet.len(), packet.window()?);
            let end = shape.end(form, window, len)?;
            let ticket = way.admit(form, window, end)?;
            let hop_limit = get8(window, form.landmarks(&shape.landmarks).hop_limit_at.get())
                .wrapping_sub(W::HOPS);
            match choose(packet, node)? {
                Choice::Pass => {
                    way.arrive(form, packet.window()?);
                    passed += 1;
                }
                Choice::Recipe => {
                    way.arrive(form, packet.window()?);
                    recipe.apply(
                        (form, &shape.landmarks),
                        packet,
                        Found { index, end, hop_limit },
                        node,
                    )?;
                }
            }
            if W::HOPS > 0 {
                way.depart(form, packet.window()?, ticket, hop_limit);
            }
            Some(egress)
        },
    );
    (taken, (taken - passed) as u64)
}

/// Follows `recipe` for every packet.
#[inline(never)]
pub(super) fn all<const FORM: usize>(
    batch: &mut impl Batch,
    way: &mut impl Way,
    shape: &Shape,
    recipe: &Recipe,
    node: &mut General<'_>,
) -> (usize, u64) {
    forward(
        (FORMS[FORM], shape, recipe),
        (batch, way),
        node,
        #[inline(always)]
        |packet, _| recipe.suits(FORMS[FORM], packet).then_some(Choice::Recipe),
    )
}

/// Follows `recipe` for the packets that pass `sieve`.
#[inline(never)]
pub(super) fn one_rule<const FORM: usize>(
    batch: &mut impl Batch,
    way: &mut impl Way,
    shape: &Shape,
    recipe: &Recipe,
    (tuple, sieve): (Tuple, &Sieve),
    node: &mut General<'_>,
) -> (usize, u64) {
    let form = FORMS[FORM];
    let tuple = Tuple::within(Some(tuple), form);
    forward(
        (form, shape, recipe),
        (batch, way),
        node,
        #[inline(always)]
        |packet, _| match tuple {
            Some(tuple) if !tuple.passes(packet.window()?, sieve) => Some(Choice::Pass),
            _ => recipe.suits(form, packet).then_some(Choice::Recipe),
        },
    )
}

/// Follows `recipe` for the packets that a rule with its `stamp` selects. A packet that it cannot
/// do this for ends the run, and its rule is left in [`General::selected`].
#[inline(never)]
pub(super) fn any_rules<const FORM: usize>(
    batch: &mut impl Batch,
    way: &mut impl Way,
    shape: &Shape,
    recipe: &Recipe,
    (namespace, stamp): (&Namespace, u16),
    node: &mut General<'_>,
) -> (usize, u64) {
    let form = FORMS[FORM];
    let tuple = Tuple::within(Tuple::of(shape), form);
    forward(
        (form, shape, recipe),
        (batch, way),
        node,
        #[inline(always)]
        |packet, node| {
            let selected = match (node.selected.take(), &tuple) {
                (Some(index), _) => Some((index, node.hop.plan.sieves.get(index)?.stamp)),
                (None, Some(tuple)) => select(packet.window()?, (shape, tuple), namespace, node),
                (None, None) => select_slowly(packet.bytes(), shape, namespace, node),
            };
            let Some((index, its_stamp)) = selected else { return Some(Choice::Pass) };
            if !recipe.suits(form, packet) || its_stamp != stamp {
                node.selected = Some(index);
                return None;
            }
            node.state.counters.rules.get_mut(index)?.applied += 1;
            Some(Choice::Recipe)
        },
    )
}
