//! What an operator should look at first, in sentences.

use std::fmt::{self, Display};

use super::counts::Count;
use super::packet::{Namespace, Proof, Stretch};
use super::summary::{Finding, LinkRow, NamespaceRow, Summary};
use crate::ipfix::Discard;

/// The most findings of one kind.
const MOST: usize = 5;

/// Nanoseconds, shown with three digits and a unit.
pub struct Nanos(pub u64);

impl Display for Nanos {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units = [(1e9, "s"), (1e6, "ms"), (1e3, "µs")];
        let Some((size, unit)) = units.into_iter().find(|unit| self.0 as f64 >= unit.0) else {
            return write!(f, "{} ns", self.0);
        };
        let value = self.0 as f64 / size;
        let decimals = usize::from(value < 100.0) + usize::from(value < 10.0);
        write!(f, "{value:.decimals$} {unit}")
    }
}

pub fn namespace_name(namespace: Namespace) -> String {
    namespace.map_or("2016".into(), |id| id.to_string())
}

fn packets(count: u64) -> String {
    format!("{count} packet{}", if count == 1 { "" } else { "s" })
}

fn place(stretch: Stretch) -> String {
    match (stretch.from, stretch.to, stretch.links) {
        (Some(from), Some(to), Some(1)) => format!("on link {from} > {to}"),
        (Some(from), Some(to), Some(links)) => {
            format!("on the {links} links between nodes {from} and {to}")
        }
        (Some(from), ..) => format!("after node {from}"),
        (None, Some(to), _) => format!("before node {to}"),
        (None, None, _) => "at an unknown place".into(),
    }
}

/// The reasons of RFC 7270 §4.12, from forwardingStatus 128 on.
fn reason(status: u8) -> &'static str {
    const REASONS: [&str; 16] = [
        "no reason given",
        "ACL deny",
        "ACL drop",
        "unroutable",
        "adjacency",
        "too big to forward",
        "bad header checksum",
        "bad total length",
        "bad header length",
        "hop limit exceeded",
        "policer",
        "WRED",
        "RPF",
        "for us",
        "bad output interface",
        "hardware",
    ];
    REASONS.get(usize::from(status & 0x3f)).unwrap_or(&"unknown reason")
}

fn slowest<'a>(links: impl Iterator<Item = &'a LinkRow>) -> Option<String> {
    let mut links: Vec<_> = links.filter_map(|link| Some((link.median()?, link))).collect();
    links.sort_by_key(|&(median, _)| median);
    let (median, link) = links.pop()?;
    let (from, to, p99) = (link.key.from, link.key.to, link.delay_ns?.p99?);
    let (median, p99) = (Nanos(median), Nanos(p99));
    let mut text = format!("Link {from} > {to} is the slowest: median {median}, p99 {p99}");
    if let Some(&(typical, _)) = links.get(links.len() / 2) {
        text += &format!("; a typical link takes {}", Nanos(typical));
    }
    if link.skew_suspected {
        text += "; clock skew may be the cause";
    }
    Some(text)
}

fn skew(link: &LinkRow) -> Option<String> {
    let (from, to, delay) = (link.key.from, link.key.to, link.delay_ns?);
    let (skew, early) = (Nanos(delay.skew?), packets(delay.negative));
    Some(format!(
        "The clock of node {to} is at least {skew} behind that of node {from}: {early} arrived \
         before they left"
    ))
}

fn of_namespace(summary: &Summary, row: &NamespaceRow, mut add: impl FnMut(&'static str, String)) {
    let links = || summary.links.iter().filter(|link| link.key.namespace == row.namespace);
    let losses = summary.losses.iter().filter(|loss| loss.namespace == row.namespace);
    for loss in losses.take(MOST) {
        add("loss", format!("{} lost {}", packets(loss.packets), place(loss.stretch)));
    }
    for drop in summary.drops.iter().filter(|drop| drop.namespace == row.namespace).take(MOST) {
        let (count, reason) = (packets(drop.packets), reason(drop.forwarding_status));
        add("drop", format!("{count} dropped at node {}: {reason}", drop.node_id));
    }
    for (proof, what) in [(Proof::Failed, "failed"), (Proof::Replayed, "replayed a")] {
        if let Some(&count) = row.pot.get(proof.name()).filter(|&&count| count > 0) {
            add("pot", format!("{} {what} proof of transit", packets(count)));
        }
    }
    slowest(links()).into_iter().for_each(|text| add("delay", text));
    links().filter_map(skew).take(MOST).for_each(|text| add("skew", text));
}

pub fn of(summary: &Summary, last_discard: Option<Discard>) -> Vec<Finding> {
    let mut findings = Vec::new();
    for row in &summary.namespaces {
        of_namespace(summary, row, |kind, mut text| {
            if summary.namespaces.len() > 1 {
                text += &format!(" (namespace {})", namespace_name(row.namespace));
            }
            findings.push(Finding { kind, text });
        });
    }
    let get = |count| summary.counts.get(count);
    let discarded = last_discard.map(|why| format!("Messages discarded, the last because {why}"));
    let own = [
        (summary.records_missed, "Records that never arrived, and can look like lost packets"),
        (
            get(Count::MessagesMalformed) + get(Count::MessagesOverLimit),
            discarded.as_deref().unwrap_or_default(),
        ),
        (get(Count::SetsWithoutTemplate), "Data sets skipped before their template came"),
        (get(Count::ConnectionsRefused), "Connections refused; use more collectors, or UDP"),
        (get(Count::MalformedOptions), "Malformed options; `ioamscope decode` shows why"),
        (get(Count::ReportsUnjoinable), "Direct exports that need `sequence = true` to be joined"),
        (get(Count::JoinsEvicted), "Joins cut short; raise --joins or lower --window"),
        (get(Count::FlowsEvicted), "Flows forgotten; raise --flows"),
        (get(Count::Untracked), "Updates left out past the limit on nodes, links or paths"),
        (get(Count::RowsLost), "Rows not written to ClickHouse"),
    ];
    let own = own.into_iter().filter(|&(count, _)| count > 0);
    findings
        .extend(own.map(|(n, what)| Finding { kind: "collector", text: format!("{what}: {n}") }));
    findings
}
