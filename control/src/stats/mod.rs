//! A node's figures, and the forms that they are shown in.

mod file;
mod metrics;
mod rates;
mod snapshot;
mod table;

pub(crate) use self::{
    file::StatsFile,
    metrics::metrics,
    rates::Sample,
    snapshot::{Reloads, Stats},
    table::table,
};
