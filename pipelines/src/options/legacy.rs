//! The trace of the 2016 format. Its POT and E2E are those of RFC 9197 in another frame.

use ioam_wire::Malformed;
use ioam_wire::option::legacy::{HEADER_LEN, Trace, VPP_REPLY};

use super::context::OptionSite;
use super::entry::EntryType;
use super::trace_update::{HeaderChange, TraceUpdate};
use crate::counters::Event;

/// Gives `None` if there is nothing to do.
pub(super) fn prepare(site: &OptionSite<'_>) -> Result<Option<TraceUpdate>, Malformed> {
    let trace = Trace::parse(site.body)?;
    if trace.trace_type & VPP_REPLY != 0 || site.ends_unread() {
        return Ok(None);
    }
    let change = |left, event| {
        HeaderChange::new(site.body, HEADER_LEN, Some(event), |it| Trace { left, ..trace }.emit(it))
    };
    let mut update = TraceUpdate { declined: site.declined(), ..TraceUpdate::default() };
    match trace.left.checked_sub(1) {
        _ if update.declined.is_some() => {}
        None => update.header = change(0, Event::Overflowed),
        Some(left) => {
            let entry = EntryType::of_legacy(trace, site.namespace);
            update.entry = Some((entry, HEADER_LEN + left * entry.len));
            // This format wants the hop limit as it was received.
            (update.header, update.hops_back) =
                (change(left, Event::Entries), site.is_routed.into());
        }
    }
    Ok(Some(update))
}
