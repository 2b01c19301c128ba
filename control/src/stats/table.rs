//! The JSON statistics as a table, for `ioamd stats` and `ioamd top`.

use std::{cmp::Reverse, collections::HashMap};

use serde_json::Value;

use super::rates::scaled;

/// The most rules that are listed.
const RULES: usize = 10;
/// Counters that are listed even at zero.
const ALWAYS: [&str; 2] = ["received", "sent"];

/// Counters under one heading.
struct Section {
    /// What it is about. It stays the same from one update to the next.
    title: String,
    /// Its state now.
    remark: String,
    counts: Vec<(String, u64)>,
}

impl Section {
    /// With the whole numbers in `value`, at any depth.
    fn new(title: impl ToString, value: &Value) -> Self {
        let mut counts = Vec::new();
        gather(value, "", &mut counts);
        Self { title: title.to_string(), remark: String::new(), counts }
    }

    fn remark(self, remark: impl ToString) -> Self {
        Self { remark: remark.to_string(), ..self }
    }
}

fn gather(value: &Value, prefix: &str, counts: &mut Vec<(String, u64)>) {
    for (key, value) in value.as_object().into_iter().flatten() {
        match value.as_u64() {
            Some(count) => counts.push((format!("{prefix}{key}"), count)),
            None => gather(value, &format!("{prefix}{key} "), counts),
        }
    }
}

/// The counters that are not zero, with their rates since `earlier` if that is given.
pub(crate) fn table(stats: &Value, earlier: Option<&Value>) -> String {
    let number = |value: &Value| value.as_f64().unwrap_or(0.0);
    let zero = &Value::Null;
    let seconds = number(&stats["seconds"]) - number(&earlier.unwrap_or(zero)["seconds"]);
    let load = |index: usize| {
        let busy = |stats: &Value| number(&stats["workers"][index]["busy_seconds"]);
        ((busy(stats) - busy(earlier.unwrap_or(zero))) / seconds).clamp(0.0, 1.0)
    };
    let before: Vec<Section> =
        earlier.map(|it| sections(it, |_| 0.0, usize::MAX)).unwrap_or_default();
    let before: HashMap<(&str, &str), u64> = (before.iter())
        .flat_map(|it| it.counts.iter().map(|(name, count)| ((&*it.title, &**name), *count)))
        .collect();

    let title = format!("forwarding for {:.1} s", number(&stats["seconds"]));
    let rates = if earlier.is_some() { "per second" } else { "" };
    let mut lines = vec![format!("{title:<38}{:>16}{rates:>14}", "total")];
    for Section { title, remark, mut counts } in sections(stats, load, RULES) {
        counts.retain(|(name, count)| *count > 0 || ALWAYS.contains(&name.as_str()));
        if !counts.is_empty() {
            lines.push(format!("{title}{remark}"));
        }
        for (name, count) in counts {
            let rate = earlier.map(|_| {
                let then = before.get(&(&title, &name)).copied().unwrap_or(0);
                scaled(count.saturating_sub(then) as f64 / seconds).trim_end().to_owned()
            });
            lines.push(format!("  {name:<36}{count:>16}{:>14}", rate.unwrap_or_default()));
        }
    }
    let latency = &stats["latency_ns"];
    if !latency["max"].is_null() {
        let [median, p99, max] = ["p50", "p99", "max"].map(|key| number(&latency[key]) / 1e3);
        lines.push(format!("latency: median {median:.1} µs, p99 {p99:.1} µs, most {max:.1} µs"));
    }
    for pool in items(&stats["pools"]) {
        lines.push(format!("pool: {} of {} mbufs in use", pool["in_use"], pool["mbufs"]));
    }
    lines.iter().map(|line| line.trim_end().to_owned() + "\n").collect()
}

/// With each worker's `load`, and the `most_rules` that have matched most.
fn sections(stats: &Value, load: impl Fn(usize) -> f64, most_rules: usize) -> Vec<Section> {
    let pick = |value: &Value, keys: &[&str]| -> Value {
        keys.iter().map(|&key| (key, value[key].clone())).collect()
    };
    let text = |value: &Value| value.as_str().unwrap_or_default().escape_debug().to_string();
    let entries = |key: &str| stats[key].as_object().into_iter().flatten();
    let mut all = vec![Section::new(
        "packets",
        &pick(stats, &["received", "generated", "sent", "consumed", "dropped"]),
    )];
    all.extend(entries("ports").map(|(name, port)| {
        let link = if port["link_up"] == false { ", LINK DOWN" } else { "" };
        Section::new(format!("port {name}"), port).remark(link)
    }));
    all.extend(items(&stats["workers"]).enumerate().map(|(index, worker)| {
        let section = Section::new(format!("worker {index}"), &pick(worker, &ALWAYS));
        match worker["stalled"].as_bool() {
            Some(true) => section.remark(", STALLED"),
            _ => section.remark(format!(", {:.0}% busy", 100.0 * load(index))),
        }
    }));
    all.extend(entries("namespaces").map(|(id, it)| Section::new(format!("namespace {id}"), it)));
    all.extend(
        ["refused", "malformed", "node", "reports"].map(|key| Section::new(key, &stats[key])),
    );
    all.extend(
        items(&stats["export"])
            .map(|it| Section::new(format!("export to {}", text(&it["to"])), it)),
    );
    let mut rules: Vec<&Value> = items(&stats["rules"]).collect();
    rules.sort_by_cached_key(|rule| Reverse(rule["matched"].as_u64()));
    all.extend(rules.into_iter().take(most_rules).map(|rule| {
        let title = format!("rule {} of namespace {}", text(&rule["name"]), rule["namespace"]);
        Section::new(title, &pick(rule, &["matched", "applied"]))
    }));
    let stale = if stats["reloads"]["last_failed"] == true { ", THE LAST FAILED" } else { "" };
    all.push(Section::new("reloads", &stats["reloads"]).remark(stale));
    all
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn rates_and_load_are_those_since_the_earlier_figures() {
        let stats = |seconds: f64, packets: u64, busy: f64| {
            json!({
                "seconds": seconds, "received": packets, "sent": 0,
                "dropped": {"tx_full": packets, "no_route": 0},
                "workers": [{"busy_seconds": busy, "received": 7}],
                "rules": [{"name": "a\x1b", "namespace": 1, "matched": 4}],
            })
        };
        let table = table(&stats(12.0, 8000, 1.5), Some(&stats(10.0, 1000, 1.0)));
        let lines: Vec<_> =
            table.lines().map(|it| Vec::from_iter(it.split_whitespace()).join(" ")).collect();
        assert_eq!(
            lines[1..],
            [
                "packets",
                "received 8000 3.50 k",
                "sent 0 0",
                "dropped tx_full 8000 3.50 k",
                "worker 0, 25% busy",
                "received 7 0",
                "rule a\\u{1b} of namespace 1",
                "matched 4 0",
            ]
        );
    }
}
