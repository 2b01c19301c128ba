//! Proof of transit by Shamir's secret sharing (draft-ietf-sfc-proof-of-transit-08).

mod modulus;
mod replay;

use std::fmt;

use ioam_wire::Malformed;
use ioam_wire::option::pot::{FLAGS, LEN, ODD, Pot};
use ioam_wire::option::{Kind, legacy};
use ioam_wire::report::detail;
use modulus::Modulus;
use rand::Rng;
pub(crate) use replay::ReplayWindows;

use super::{Site, blank};
use crate::config::{self, Dialect, OnFailure, Parity, PotOption, Profile};
use crate::plan::{Namespace, Role, Template};
use crate::{Event, Invalid};

const MAX_WINDOW: usize = 1 << 20;

/// A profile, prepared so that a packet takes two or three multiplications.
#[derive(Clone, Copy)]
struct Keys {
    modulus: Modulus,
    /// The Lagrange constant as a factor.
    lpc: u64,
    /// What the node adds whatever the random number.
    constant: u64,
    secret: Option<u64>,
    upstream_mask: u128,
    downstream_mask: u128,
}

impl Keys {
    fn new(profile: Profile) -> Result<Self, Invalid> {
        let Profile { prime, share, polynomial, lpc, secret, upstream_mask, downstream_mask } =
            profile;
        if prime < 3 || prime.is_multiple_of(2) {
            let cure = "write the file with ioamd pot-keygen";
            return Err(Invalid::new("profiles", "a profile's prime is not an odd prime", cure));
        }
        let modulus = Modulus::new(prime);
        let lpc = modulus.factor(lpc);
        let constant = modulus.add(modulus.multiply(share, lpc), modulus.multiply(polynomial, lpc));
        let secret = secret.map(|secret| modulus.reduce(secret));
        Ok(Self { modulus, lpc, constant, secret, upstream_mask, downstream_mask })
    }

    #[inline(always)]
    fn add_share(&self, pot: &mut Pot) {
        let Self { modulus, lpc, constant, .. } = self;
        let share = modulus.add(*constant, modulus.multiply(pot.random, *lpc));
        pot.cumulative = modulus.add(modulus.reduce(pot.cumulative), share);
    }
}

/// A namespace's part in proof of transit.
pub(crate) struct Prover {
    /// Even, and odd.
    keys: [Option<Keys>; 2],
    on_failure: OnFailure,
    pub replay_window: Option<usize>,
}

impl fmt::Debug for Prover {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Prover").finish_non_exhaustive()
    }
}

impl Prover {
    /// Whether a failed proof stops its packet.
    pub fn drops(&self) -> bool {
        self.on_failure == OnFailure::Drop
    }

    pub fn compile(pot: &config::Pot) -> Result<Self, Invalid> {
        let [even, odd] = pot.secrets.map(|profile| profile.map(Keys::new).transpose());
        if let Some(window) = pot.replay_window {
            Invalid::check_range("replay_window", window, 1..=MAX_WINDOW)?;
        }
        Ok(Self {
            keys: [even?, odd?],
            on_failure: pot.on_failure,
            replay_window: pot.replay_window,
        })
    }
}

pub(super) fn template(
    pot: &PotOption,
    namespace: &Namespace,
    legacy: bool,
) -> Result<Template, Invalid> {
    let name = if pot.profile == Parity::Odd { "odd" } else { "even" };
    if namespace.pot.as_ref().is_none_or(|prover| prover.keys[pot.profile as usize].is_none()) {
        let problem = format!("namespace {} has no {name} profile", namespace.id);
        let cure =
            "make one with ioamd pot-keygen, and name its file in the namespace's pot.profiles";
        return Err(Invalid::new("", problem, cure));
    }
    let mut body = blank(namespace, LEN);
    let odd =
        if legacy && namespace.legacy.dialect == Dialect::Vpp { legacy::VPP_ODD } else { ODD };
    body[FLAGS] = pot.profile as u8 * odd;
    let kind = if legacy { Kind::LegacyPot } else { Kind::Pot };
    Ok(Template::fixed(kind, body, format!("proof of transit, {name} profile")))
}

#[inline(always)]
fn apply_mask(pot: &mut Pot, mask: u128) {
    pot.random ^= (mask >> u64::BITS) as u64;
    pot.cumulative ^= mask as u64;
}

#[inline(always)]
pub(super) fn visit(site: &mut Site<'_, '_>) -> Result<(), Malformed> {
    let Some(mut pot) = Pot::parse(site.body(), site.kind().is_legacy())? else {
        site.count(Event::UnknownOption);
        return Ok(());
    };
    let Some(prover) = &site.namespace.pot else { return Ok(()) };
    let verifies = || prover.keys.iter().flatten().any(|keys| keys.secret.is_some());
    let Some(keys) = &prover.keys[usize::from(pot.odd)] else {
        site.count(Event::PotNoProfile);
        if site.role == Role::Decapsulate && verifies() {
            fail(site, prover, Event::PotFailed, detail::POT_FAILED);
        }
        return Ok(());
    };
    if site.role == Role::Encapsulate {
        pot.random = draw(site, prover);
    } else {
        apply_mask(&mut pot, keys.upstream_mask);
    }
    keys.add_share(&mut pot);
    site.count(Event::PotUpdated);
    if site.role != Role::Decapsulate {
        apply_mask(&mut pot, keys.downstream_mask);
        pot.update(site.body_mut());
    } else if verifies() {
        // The result stays out of the packet: less PktID, it is the secret.
        verify(site, prover, keys, pot);
    }
    Ok(())
}

/// A new PktID. VPP takes 0 for "not filled in".
#[inline(always)]
fn draw(site: &mut Site<'_, '_>, prover: &Prover) -> u64 {
    let state = &mut *site.state;
    let random = state.random.next_u64();
    if prover.replay_window.is_none() {
        return random.max(1);
    }
    state.pot_sequence += 1;
    replay::packet_id(state.worker, state.pot_sequence, random).max(1)
}

#[inline(always)]
fn verify(site: &mut Site<'_, '_>, prover: &Prover, keys: &Keys, pot: Pot) {
    let expected = keys.modulus.add(keys.secret.unwrap_or(0), keys.modulus.reduce(pot.random));
    let replays = &mut site.state.namespaces[site.namespace.index].replays;
    if keys.secret.is_none() || expected != pot.cumulative {
        fail(site, prover, Event::PotFailed, detail::POT_FAILED);
    } else if prover.replay_window.is_some() && !replays.accept(pot.random, site.hop.unix_ns) {
        fail(site, prover, Event::PotReplayed, detail::POT_REPLAYED);
    } else {
        site.count(Event::PotPassed);
        site.notes.details |= detail::POT_PASSED;
    }
}

#[inline(always)]
fn fail(site: &mut Site<'_, '_>, prover: &Prover, event: Event, detail: u8) {
    site.count(event);
    site.notes.details |= detail;
    site.notes.must_report |= prover.on_failure == OnFailure::Export;
    site.notes.rejected |= prover.on_failure == OnFailure::Drop;
}
