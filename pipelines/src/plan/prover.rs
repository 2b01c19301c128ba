//! A node's keys for proof of transit.

use std::fmt;

use ioam_config::{self as config, Invalid, OnFailure, Profile};
use ioam_wire::option::pot::Pot;

use super::modulus::Modulus;

const MAX_WINDOW: usize = 1 << 20;

/// A profile, prepared so that a packet takes two or three multiplications.
#[derive(Clone, Copy)]
pub(crate) struct Keys {
    modulus: Modulus,
    /// The Lagrange constant as a factor.
    lpc: u64,
    /// What the node adds whatever the random number.
    constant: u64,
    secret: Option<u64>,
    pub upstream_mask: u128,
    pub downstream_mask: u128,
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
    pub fn add_share(&self, pot: &mut Pot) {
        let Self { modulus, lpc, constant, .. } = self;
        let share = modulus.add(*constant, modulus.multiply(pot.random, *lpc));
        pot.cumulative = modulus.add(modulus.reduce(pot.cumulative), share);
    }

    /// Whether a proof with all its shares holds.
    #[inline(always)]
    pub fn holds(&self, pot: &Pot) -> bool {
        let expected = |secret| self.modulus.add(secret, self.modulus.reduce(pot.random));
        self.secret.map(expected) == Some(pot.cumulative)
    }
}

/// A namespace's part in proof of transit.
pub(crate) struct Prover {
    /// Even, and odd.
    pub keys: [Option<Keys>; 2],
    pub on_failure: OnFailure,
    pub replay_window: Option<usize>,
}

impl fmt::Debug for Prover {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Prover").finish_non_exhaustive()
    }
}

impl Prover {
    /// Whether the node has the secret of a profile.
    #[inline(always)]
    pub fn verifies(&self) -> bool {
        self.keys.iter().flatten().any(|keys| keys.secret.is_some())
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
