//! The manual lists what the node counts, no more and no less.

use ioam_pipelines::{DropReason, Event, NodeEvent};
use ioam_wire::{Malformed, Refusal};

use crate::support::{
    Sandbox,
    live::METRICS,
    nodes::{Node, Role::Transit},
};

const RUNNING: &str = include_str!("../../../docs/running.md");
const CONTROL: &str = include_str!("../../../docs/control.md");

/// The rows of the table whose first heading is `heading`.
fn rows<'a>(page: &'a str, heading: &str) -> Vec<&'a str> {
    let table = page.split("\n\n").find(|block| block.starts_with(&format!("| {heading} |")));
    table.unwrap_or_default().lines().skip(2).collect()
}

/// What those rows have in backquotes in their first column.
fn names<'a>(page: &'a str, heading: &str) -> Vec<&'a str> {
    let cells = rows(page, heading).into_iter().map(|row| row.split('|').nth(1).unwrap());
    let mut names: Vec<_> = cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect();
    names.sort_unstable();
    names
}

#[test]
fn the_tables_of_counters_are_the_declared_lists() {
    let check = |heading: &str, members: &[(&str, &str)]| {
        let wanted: Vec<_> =
            members.iter().map(|(name, help)| format!("| `{name}` | {help} |")).collect();
        let found = rows(RUNNING, &format!("`{heading}`")).join("\n");
        assert!(
            found == wanted.join("\n"),
            "in docs/running.md, {heading} should be:\n{}",
            wanted.join("\n")
        );
    };
    check("dropped", &DropReason::ALL.map(|it| (it.name(), it.help())));
    check("refused", &Refusal::ALL.map(|it| (it.name(), it.help())));
    check("malformed", &Malformed::ALL.map(|it| (it.name(), it.help())));
    check("namespaces", &Event::ALL.map(|it| (it.name(), it.help())));
    check("node", &NodeEvent::ALL.map(|it| (it.name(), it.help())));
}

#[test]
fn every_field_and_metric_is_described() {
    let sandbox = Sandbox::new();
    let node = sandbox.start(&Node { tables: METRICS, ..Node::new(Transit) }.toml());
    let (page, stats) = (node.get("/metrics").1, node.stop());
    let mut fields = Vec::from_iter(stats.as_object().unwrap().keys());
    fields.sort();
    assert_eq!(names(RUNNING, "Field"), fields);

    let served =
        page.lines().filter_map(|line| line.strip_prefix("# TYPE ioamd_")?.split(' ').next());
    let generalised = served.map(|name| match name.split_once('_') {
        Some(("namespace", rest)) if rest.ends_with("_total") => "namespace_EVENT_total",
        Some(("node", _)) => "node_EVENT_total",
        _ => name,
    });
    let served = std::collections::BTreeSet::from_iter(generalised);
    assert_eq!(names(CONTROL, "Metric"), Vec::from_iter(served));
}
