//! Metrics in the Prometheus text format.
//!
//! Every label is a number or one of our own words, so none needs escaping, and the limits of the
//! analysis bound how many series there are.

use std::fmt::{Display, Result, Write};

use crate::collect::analysis::delay::Delays;
use crate::collect::analysis::topology::{Link, LinkKey, Node};
use crate::collect::analysis::{Analysis, Totals};
use crate::collect::collector::Collector;
use crate::collect::counts::Count;
use crate::collect::packet::{Namespace, Outcome, Proof};
use crate::collect::summarize;

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4";
/// The upper bounds of a histogram's buckets in nanoseconds: 1 µs times the powers of 4.
const BOUNDS: [u64; 12] = {
    let (mut bounds, mut index) = ([1000; 12], 0);
    while index < bounds.len() {
        bounds[index] <<= 2 * index;
        index += 1;
    }
    bounds
};

struct Text(String);

impl Text {
    fn family(&mut self, name: &str, kind: &str, help: &str) -> Result {
        writeln!(self.0, "# HELP ioamscope_{name} {help}\n# TYPE ioamscope_{name} {kind}")
    }

    fn sample(&mut self, name: &str, labels: &str, value: impl Display) -> Result {
        match labels {
            "" => writeln!(self.0, "ioamscope_{name} {value}"),
            _ => writeln!(self.0, "ioamscope_{name}{{{labels}}} {value}"),
        }
    }

    /// A counter if its name ends in `_total`, and otherwise a gauge.
    fn numbers(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (impl AsRef<str>, u64)>,
    ) -> Result {
        self.family(name, if name.ends_with("_total") { "counter" } else { "gauge" }, help)?;
        samples
            .into_iter()
            .try_for_each(|(labels, value)| self.sample(name, labels.as_ref(), value))
    }

    fn delays<'a>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl Iterator<Item = (&'a String, &'a Delays)>,
    ) -> Result {
        self.family(name, "histogram", help)?;
        let [bucket, sum, count] = ["bucket", "sum", "count"].map(|part| format!("{name}_{part}"));
        for (labels, delays) in samples.filter(|(_, delays)| delays.count() > 0) {
            for (bound, below) in BOUNDS.into_iter().zip(delays.cumulative(BOUNDS)) {
                self.sample(&bucket, &format!("{labels},le=\"{}\"", bound as f64 / 1e9), below)?;
            }
            self.sample(&bucket, &format!("{labels},le=\"+Inf\""), delays.count())?;
            self.sample(&sum, labels, delays.sum as f64 / 1e9)?;
            self.sample(&count, labels, delays.count())?;
        }
        Ok(())
    }
}

/// A label that is empty, and so absent to Prometheus, if there is no value.
fn label(name: &str, value: Option<impl Display>) -> String {
    format!("{name}=\"{}\"", value.map(|value| value.to_string()).unwrap_or_default())
}

fn of(namespace: Namespace) -> String {
    label("ioam_namespace", namespace)
}

pub fn render(collector: &Collector) -> String {
    let mut text = Text(String::new());
    let analysis = &collector.analysis;
    let written = own(&mut text, collector)
        .and(namespaces(&mut text, analysis))
        .and(nodes(&mut text, analysis))
        .and(links(&mut text, analysis));
    written.expect("writing to a string cannot fail");
    text.0
}

fn own(text: &mut Text, collector: &Collector) -> Result {
    let counts = collector.counts();
    for count in Count::ALL {
        text.numbers(&format!("{}_total", count.name()), count.help(), [("", counts.get(count))])?;
    }
    let gauges = [
        ("records_missed", "Records that have not arrived", collector.tally.records_missed),
        ("exporters", "Sessions and observation domains", collector.tally.exporters as u64),
        ("flows", "Flows that are kept", collector.analysis.flows.entries.len() as u64),
        ("open_joins", "Packets whose reports are awaited", collector.joins.open),
    ];
    gauges.into_iter().try_for_each(|(name, help, value)| text.numbers(name, help, [("", value)]))
}

/// A metric's name and help, and how to read it.
type Reading<T> = (&'static str, &'static str, fn(&T) -> u64);

fn read<T>(text: &mut Text, all: &[(String, &T)], readings: &[Reading<T>]) -> Result {
    readings.iter().try_for_each(|(name, help, get)| {
        text.numbers(name, help, all.iter().map(|(labels, it)| (labels, get(it))))
    })
}

fn namespaces(text: &mut Text, analysis: &Analysis) -> Result {
    let all: Vec<_> = analysis.namespaces.entries.iter().map(|(&id, it)| (of(id), it)).collect();
    let outcomes = all.iter().flat_map(|(labels, totals)| {
        let labels = Outcome::ALL.map(|it| format!("{labels},outcome=\"{}\"", it.name()));
        labels.into_iter().zip(totals.outcomes)
    });
    text.numbers("packets_total", "Packets by what became of them", outcomes)?;
    let verdicts = all.iter().flat_map(|(labels, totals)| {
        let labels = Proof::ALL.map(|it| format!("{labels},verdict=\"{}\"", it.name()));
        labels.into_iter().zip(totals.proofs)
    });
    text.numbers("pot_total", "Reported verdicts on proofs of transit", verdicts)?;
    let readings: [Reading<Totals>; 5] = [
        ("packets_with_gaps_total", "Packets with a gap in their path", |it| it.with_gaps),
        ("path_changes_total", "Changes of a flow's path", |it| it.path_changes),
        ("packets_missing", "Sequence numbers that have not arrived", |it| it.missing),
        ("packets_reordered_total", "Packets that were overtaken", |it| it.reordered),
        ("packets_duplicated_total", "Packets that arrived again", |it| it.duplicates),
    ];
    read(text, &all, &readings)?;
    let delays = all.iter().map(|(labels, totals)| (labels, &totals.delays));
    text.delays("path_delay_seconds", "Delay from the first node to the last", delays)?;

    let losses = summarize::losses(analysis).into_iter().map(|row| {
        let (from, to) = (label("from", row.stretch.from), label("to", row.stretch.to));
        let labels = [of(row.namespace), from, to, label("links", row.stretch.links)];
        (labels.join(","), row.packets)
    });
    text.numbers("packets_lost", "Packets lost between two nodes", losses)?;
    let drops = analysis.drops.entries.iter().map(|(&(namespace, node, status), &packets)| {
        (format!("{},node=\"{node}\",status=\"{status}\"", of(namespace)), packets)
    });
    text.numbers("node_drops_total", "Reported drops, by forwardingStatus", drops)
}

fn nodes(text: &mut Text, analysis: &Analysis) -> Result {
    let labels = |&(namespace, id): &(Namespace, u64)| format!("{},node=\"{id}\"", of(namespace));
    let nodes = analysis.topology.nodes.entries.iter();
    let all: Vec<_> = nodes.map(|(key, node)| (labels(key), node)).collect();
    let readings: [Reading<Node>; 3] = [
        ("node_packets_total", "Packets that passed the node", |it| it.packets),
        ("node_declined_total", "Packets to which it added no data", |it| it.declined),
        ("node_congested_total", "Its reports of congestion", |it| it.congested),
    ];
    read(text, &all, &readings)?;
    let delays = all.iter().map(|(labels, node)| (labels, &node.transit));
    text.delays("node_delay_seconds", "Time spent in the node", delays)
}

fn links(text: &mut Text, analysis: &Analysis) -> Result {
    let labels = |&LinkKey { namespace, from, to, declining }: &LinkKey| {
        format!("{},from=\"{from}\",to=\"{to}\",declining=\"{declining}\"", of(namespace))
    };
    let links = analysis.topology.links.entries.iter();
    let all: Vec<_> = links.map(|(key, link)| (labels(key), link)).collect();
    let readings: [Reading<Link>; 2] = [
        ("link_packets_total", "Packets that crossed the link", |it| it.packets),
        ("link_skewed_total", "Packets with a negative delay on it", |it| it.delays.negative),
    ];
    read(text, &all, &readings)?;
    let delays = all.iter().map(|(labels, link)| (labels, &link.delays));
    text.delays("link_delay_seconds", "Time from leaving one node to reaching the next", delays)
}
