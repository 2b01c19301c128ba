//! How much of a trace fits a carrier.

use ioam_config::{Invalid, Trace, TraceKind};
use ioam_wire::bytes::WORD;
use ioam_wire::carrier::{Carrier, FRAMING};

use super::template::{Sizes, Template};
use crate::plan::namespace::Namespace;

/// The hops that a pre-allocated trace has room for, if they fit and the rule does not say.
const DEFAULT_HOPS: usize = 8;

/// What a carrier leaves for a trace.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fit {
    carrier: Carrier,
    /// Octets that the rule's other options take.
    others: usize,
}

impl Fit {
    /// Checks that `options` fit together.
    pub fn beside(options: &[Template], carrier: Carrier) -> Result<Self, Invalid> {
        let others = options.iter().map(|option| FRAMING + option.max_len).sum();
        let Some(limit) = carrier.max_overhead().filter(|&limit| others > limit) else {
            return Ok(Self { carrier, others });
        };
        let parts = options.iter().map(|o| format!("{} {}", FRAMING + o.max_len, o.kind.name()));
        let (parts, name) = (parts.collect::<Vec<_>>().join(" + "), carrier.name());
        let problem = format!("{parts} = {others} octets, but {name} options hold {limit}");
        Err(Invalid::new("", problem, "leave out an option or a field"))
    }

    /// The most octets of node data.
    fn room(self, sizes: Sizes) -> usize {
        let shared =
            self.carrier.max_overhead().map(|all| all.saturating_sub(self.others + FRAMING));
        let body = self.carrier.max_body().min(shared.unwrap_or(usize::MAX));
        body.saturating_sub(sizes.header).min(sizes.max_data)
    }

    /// The most entries.
    pub fn most(self, sizes: Sizes) -> usize {
        self.room(sizes) / sizes.entry
    }

    /// The entries that `trace` asks for with its `hops` key.
    pub fn hops(self, trace: &Trace, sizes: Sizes) -> Result<usize, Invalid> {
        let default = match trace.kind {
            TraceKind::Incremental => self.most(sizes),
            TraceKind::Preallocated => self.most(sizes).min(DEFAULT_HOPS),
        };
        self.check("hops", trace.hops.unwrap_or(default.max(1)), sizes)
    }

    /// Checks that `key` asks for a number of entries that fits.
    pub fn check(self, key: &str, hops: usize, sizes: Sizes) -> Result<usize, Invalid> {
        let most = self.most(sizes);
        if hops == 0 {
            return Err(Invalid::new(key, "a trace of 0 hops records nothing", "use 1 or more"));
        } else if hops <= most {
            return Ok(hops);
        }
        let mut problem = format!(
            "{hops} hops of {} octets need {} octets, but a trace in {} holds {}",
            sizes.entry,
            hops.saturating_mul(sizes.entry),
            self.carrier.name(),
            self.room(sizes)
        );
        if let Some(all) = self.carrier.max_overhead() {
            let (body, header, others) = (self.carrier.max_body(), sizes.header, self.others);
            problem += &match body + FRAMING + others <= all {
                true => format!(" ({body} for an option - {header} of header)"),
                false => format!(
                    " ({all} for all options - {others} for the others - {FRAMING} of framing - \
                     {header} of header)"
                ),
            };
        }
        let cure = match most {
            0 => "select fewer fields or options".to_owned(),
            _ => format!("set {key} to {most} or fewer, or select fewer fields"),
        };
        Err(Invalid::new(key, problem, cure))
    }
}

/// The octets to keep for each node's snapshot, its header word included.
pub(super) fn snapshot_room(trace: &Trace, namespace: &Namespace) -> Result<usize, Invalid> {
    let Some(octets) = trace.snapshot_octets else { return Ok(namespace.snapshot.len()) };
    Ok(WORD
        + Invalid::check_range("snapshot_octets", octets, 0..=255 * WORD)?.next_multiple_of(WORD))
}

/// Refuses the first of `keys` that is set, because it has no place in `what`.
pub(super) fn refuse(keys: &[(&str, bool)], what: &str, cure: &str) -> Result<(), Invalid> {
    match keys.iter().find(|(_, is_set)| *is_set) {
        Some((key, _)) => Err(Invalid::new(key, format!("{what} does not have this"), cure)),
        None => Ok(()),
    }
}
