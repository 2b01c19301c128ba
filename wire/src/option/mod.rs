//! IOAM option types. Each works on a body: the option from its Namespace-ID on.

pub mod dex;
pub mod e2e;
mod kind;
pub mod legacy;
pub mod pot;
pub mod scalable;
pub mod trace;
pub mod window;

pub use kind::Kind;
