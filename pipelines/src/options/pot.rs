//! Proof of transit by Shamir's secret sharing (draft-ietf-sfc-proof-of-transit-08).

use ioam_config::OnFailure;
use ioam_wire::Malformed;
use ioam_wire::carrier::Slot;
use ioam_wire::option::pot::Pot;
use ioam_wire::report::detail;
use rand::Rng;

use super::context::OptionContext;
use crate::counters::Event;
use crate::plan::{Keys, Namespace, Prover, Role};
use crate::state::{State, packet_id};

#[inline(always)]
fn apply_mask(pot: &mut Pot, mask: u128) {
    pot.random ^= (mask >> u64::BITS) as u64;
    pot.cumulative ^= mask as u64;
}

/// Whether the option is of the one POT-Type that is defined.
pub(super) fn is_known(body: &[u8], slot: &Slot) -> Result<bool, Malformed> {
    Pot::parse(body, slot.kind.is_legacy()).map(|pot| pot.is_some())
}

#[inline(never)]
pub(super) fn run(
    frame: &mut [u8],
    (slot, namespace, role): (&Slot, &Namespace, Role),
    context: &mut OptionContext<'_>,
) {
    let body = slot.body_mut(frame);
    let (Ok(Some(mut pot)), Some(prover)) =
        (Pot::parse(body, slot.kind.is_legacy()), &namespace.pot)
    else {
        return;
    };
    let keys = prover.keys[usize::from(pot.odd)].as_ref();
    context.count(namespace, if keys.is_some() { Event::PotUpdated } else { Event::PotNoProfile });
    if let Some(keys) = keys {
        match role {
            Role::Encapsulate => pot.random = draw(context.state, prover),
            _ => apply_mask(&mut pot, keys.upstream_mask),
        }
        keys.add_share(&mut pot);
        // The last node's result stays out of the packet: less PktID, it is the secret.
        if role != Role::Decapsulate {
            apply_mask(&mut pot, keys.downstream_mask);
            pot.update(body);
        }
    }
    if role == Role::Decapsulate && prover.verifies() {
        let (event, detail) = verify(context, (namespace, prover), keys, &pot);
        context.count(namespace, event);
        context.findings.details |= detail;
        if event != Event::PotPassed {
            context.findings.must_report |= prover.on_failure == OnFailure::Export;
            context.findings.rejected |= prover.on_failure == OnFailure::Drop;
        }
    }
}

/// A new PktID. VPP takes 0 for "not filled in".
#[inline(always)]
fn draw(state: &mut State, prover: &Prover) -> u64 {
    let random = state.pot_random.next_u64();
    if prover.replay_window.is_none() {
        return random.max(1);
    }
    state.pot_sequence += 1;
    packet_id(state.worker, state.pot_sequence, random).max(1)
}

/// The verdict, as an event and as a report's detail.
#[inline(always)]
fn verify(
    context: &mut OptionContext<'_>,
    (namespace, prover): (&Namespace, &Prover),
    keys: Option<&Keys>,
    pot: &Pot,
) -> (Event, u8) {
    let mut is_new = || {
        let replays = &mut context.state.namespaces[namespace.index].replays;
        replays.accept(pot.random, context.hop.unix_ns)
    };
    if !keys.is_some_and(|keys| keys.holds(pot)) {
        (Event::PotFailed, detail::POT_FAILED)
    } else if prover.replay_window.is_some() && !is_new() {
        (Event::PotReplayed, detail::POT_REPLAYED)
    } else {
        (Event::PotPassed, detail::POT_PASSED)
    }
}
