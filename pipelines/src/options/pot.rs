//! Proof of transit by Shamir's secret sharing (draft-ietf-sfc-proof-of-transit-08).

use ioam_config::OnFailure;
use ioam_wire::Malformed;
use ioam_wire::option::pot::{LEN, Pot};
use ioam_wire::report::detail;
use rand::Rng;

use super::body::Body;
use super::context::OptionContext;
use crate::counters::Event;
use crate::meta::Findings;
use crate::plan::{Keys, Prover, Role};
use crate::state::{State, packet_id};

#[inline(always)]
fn apply_mask(pot: &mut Pot, mask: u128) {
    pot.random ^= (mask >> u64::BITS) as u64;
    pot.cumulative ^= mask as u64;
}

#[inline(always)]
pub(super) fn visit(
    body: &mut Body<'_, '_>,
    context: &mut OptionContext<'_>,
    findings: &mut Findings,
) -> Result<(), Malformed> {
    let Some(mut pot) = Pot::parse(body.bytes(), body.kind().is_legacy())? else {
        context.count(Event::UnknownOption);
        return Ok(());
    };
    let Some(prover) = &context.namespace.pot else { return Ok(()) };
    let keys = prover.keys[usize::from(pot.odd)].as_ref();
    context.count(if keys.is_some() { Event::PotUpdated } else { Event::PotNoProfile });
    if let Some(keys) = keys {
        match context.role {
            Role::Encapsulate => pot.random = draw(context.state, prover),
            _ => apply_mask(&mut pot, keys.upstream_mask),
        }
        keys.add_share(&mut pot);
        // The last node's result stays out of the packet: less PktID, it is the secret.
        if context.role != Role::Decapsulate {
            apply_mask(&mut pot, keys.downstream_mask);
            body.write(
                0,
                LEN,
                #[inline(always)]
                |bytes| pot.update(bytes),
            );
        }
    }
    if context.role == Role::Decapsulate && prover.verifies() {
        let (event, detail) = verify(context, prover, keys, &pot);
        context.count(event);
        findings.details |= detail;
        if event != Event::PotPassed {
            findings.must_report |= prover.on_failure == OnFailure::Export;
            findings.rejected |= prover.on_failure == OnFailure::Drop;
        }
    }
    Ok(())
}

/// A new PktID. VPP takes 0 for "not filled in".
#[inline(always)]
fn draw(state: &mut State, prover: &Prover) -> u64 {
    let random = state.random.next_u64();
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
    prover: &Prover,
    keys: Option<&Keys>,
    pot: &Pot,
) -> (Event, u8) {
    let mut is_new = || {
        let replays = &mut context.state.namespaces[context.namespace.index].replays;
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
