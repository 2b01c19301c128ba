//! The summary for people.

use std::cmp::Reverse;
use std::io::{Result, Write};

use crate::collect::analysis::delay::Percentiles;
use crate::collect::counts::Count;
use crate::collect::findings::{Nanos, namespace_name};
use crate::collect::summary::{LinkRow, NamespaceRow, NodeRow, Summary};
use crate::decode::text::columns;

/// The most links, and the most nodes, of a namespace that are shown: the slowest.
const MAX_ROWS: usize = 20;
const MAX_PATHS: usize = 5;

pub fn print(out: &mut impl Write, summary: &Summary) -> Result<()> {
    let counts = [
        ("records", summary.counts.get(Count::Records)),
        ("without IOAM", summary.counts.get(Count::RecordsWithoutIoam)),
        ("captured frames", summary.counts.get(Count::Frames)),
        ("flows", summary.flows as u64),
        ("open joins", summary.open_joins),
    ];
    writeln!(out, "{}", list(counts).unwrap_or("no IOAM data".into()))?;
    summary.namespaces.iter().try_for_each(|row| namespace(out, summary, row))?;
    if !summary.findings.is_empty() {
        writeln!(out, "\nfindings")?;
    }
    summary.findings.iter().try_for_each(|finding| writeln!(out, "  {}", finding.text))
}

/// The counts that are not zero.
fn list<'a>(counts: impl IntoIterator<Item = (&'a str, u64)>) -> Option<String> {
    let counts = counts.into_iter().filter(|&(_, count)| count > 0);
    let words: Vec<_> = counts.map(|(name, count)| format!("{name} {count}")).collect();
    (!words.is_empty()).then(|| words.join(", "))
}

fn delays(delay: Option<Percentiles>) -> [String; 3] {
    let values = delay.map_or([None; 3], |delay| [delay.p50, delay.p99, delay.max]);
    values.map(|value| value.map_or("-".into(), |nanos| Nanos(nanos).to_string()))
}

fn namespace(out: &mut impl Write, summary: &Summary, row: &NamespaceRow) -> Result<()> {
    writeln!(out, "\nnamespace {}", namespace_name(row.namespace))?;
    let [p50, p99, max] = delays(row.delay_ns);
    let others = [("with gaps", row.with_gaps), ("on a new path", row.path_changes)];
    let sequence =
        [("missing", row.missing), ("reordered", row.reordered), ("duplicates", row.duplicates)];
    let lines = [
        ("packets", list(row.packets.clone().into_iter().chain(others))),
        ("sequence", list(sequence)),
        ("proof", list(row.pot.clone())),
        ("delay", row.delay_ns.map(|_| format!("p50 {p50}, p99 {p99}, max {max}"))),
    ];
    for (name, text) in lines {
        text.map_or(Ok(()), |text| writeln!(out, "  {name:<9} {text}"))?;
    }
    for path in summary.paths.iter().filter(|it| it.namespace == row.namespace).take(MAX_PATHS) {
        let name = |id: &Option<u64>| id.map_or("?".into(), |id| id.to_string());
        let nodes: Vec<String> = path.nodes.iter().map(name).collect();
        let counts = list([("packets", path.packets), ("flows", path.flows)]).unwrap_or_default();
        writeln!(out, "  path      {}  ({counts})", nodes.join(" > "))?;
    }

    let links = summary.links.iter().filter(|link| link.key.namespace == row.namespace);
    table(out, ["link", "packets", "p50", "p99", "max", ""], links, LinkRow::median, |link| {
        let [p50, p99, max] = delays(link.delay_ns);
        let (key, hidden) = (link.key, " ? >".repeat(link.key.declining.into()));
        let note = if link.skew_suspected { "clock skew" } else { "" };
        let name = format!("{} >{hidden} {}", key.from, key.to);
        [name, link.packets.to_string(), p50, p99, max, note.into()]
    })?;
    let has_news = |it: &&NodeRow| it.transit_delay_ns.is_some() || it.declined + it.congested > 0;
    let nodes = summary.nodes.iter().filter(|node| node.namespace == row.namespace);
    let headings = ["node", "packets", "p50", "p99", "max", ""];
    let median = |node: &NodeRow| node.transit_delay_ns?.p50;
    table(out, headings, nodes.filter(has_news), median, |node| {
        let [p50, p99, max] = delays(node.transit_delay_ns);
        let note = list([("declined", node.declined), ("congested", node.congested)]);
        [
            node.node_id.to_string(),
            node.packets.to_string(),
            p50,
            p99,
            max,
            note.unwrap_or_default(),
        ]
    })
}

/// All `rows` in their order, or the slowest if there are too many.
fn table<'a, T: 'a, const N: usize>(
    out: &mut impl Write,
    headings: [&str; N],
    rows: impl Iterator<Item = &'a T>,
    median: impl Fn(&T) -> Option<u64>,
    cells: impl Fn(&T) -> [String; N],
) -> Result<()> {
    let mut rows: Vec<&T> = rows.collect();
    let left_out = rows.len().saturating_sub(MAX_ROWS);
    if rows.is_empty() {
        return Ok(());
    } else if left_out > 0 {
        rows.sort_by_key(|row| Reverse(median(row)));
    }
    let rows = rows.into_iter().take(MAX_ROWS).map(cells);
    writeln!(out)?;
    columns(
        out,
        &[headings.map(String::from)].into_iter().chain(rows).map(Vec::from).collect::<Vec<_>>(),
    )?;
    if left_out > 0 { writeln!(out, "    and {left_out} faster ones") } else { Ok(()) }
}
