//! A configuration, checked and compiled into the form that workers read.

mod block;
mod codes;
mod custom;
mod modulus;
mod namespace;
mod node;
mod port;
mod prover;
mod role;
mod rule;
mod rule_set;
mod sampler;
mod templates;

pub(crate) use block::{MAX_PREFILLED, RuleBlock};
pub(crate) use namespace::Namespace;
pub(crate) use node::Shedding;
pub use node::{MAX_PORTS, Plan};
pub(crate) use port::Port;
pub(crate) use prover::{Keys, Prover};
pub use role::Role;
pub use rule::RuleSummary;
pub(crate) use rule::{Carriers, Rule};
pub(crate) use rule_set::RuleSet;
pub use sampler::Sampling;
pub(crate) use templates::LOOPBACK_TYPE;
