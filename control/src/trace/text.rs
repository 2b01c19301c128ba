//! Puts traced packets into words.
//!
//! The only octets that are shown as they are belong to IOAM options. So a payload never appears,
//! and nor does a proof of transit that the scan could not find.

use std::net::SocketAddr;

use ioam_dataplane::{Headers, Note, TracedPacket};
use ioam_pipelines::{RuleSummary, Verdict};
use ioam_wire::{
    Codes, Flow,
    bytes::WORD,
    carrier::{Layout, Slot},
    ip::protocol,
    option::pot,
};

use crate::config::Config;

/// Octets of an option on one line.
const LINE: usize = 8 * WORD;
const INDENT: &str = "       ";

/// A paragraph for each packet, which `config` was running for.
pub(super) fn describe(packets: &[TracedPacket], config: &Config) -> String {
    let names = Names {
        config,
        namespaces: config.plan.namespace_ids().collect(),
        rules: config.plan.rules().collect(),
    };
    packets.iter().map(|packet| names.paragraph(packet).join("\n") + "\n\n").collect()
}

/// What the indices in a trace stand for.
struct Names<'a> {
    config: &'a Config,
    namespaces: Vec<u16>,
    rules: Vec<&'a RuleSummary>,
}

impl Names<'_> {
    fn paragraph(&self, packet: &TracedPacket) -> Vec<String> {
        let TracedPacket { number, worker, before, after, .. } = packet;
        let port = |index: u8| &self.config.ports[usize::from(index)].name;
        let mut lines =
            vec![format!("packet {} from {}, worker {worker}", number + 1, port(packet.ingress))];
        lines.extend(frame("in", before, self.config.plan.codes()));
        lines.extend(packet.notes.iter().map(|&(note, by)| match by {
            1 => format!("  {}", self.note(note)),
            _ => format!("  {} ({by:+})", self.note(note)),
        }));
        let is_unchanged = (&before.start, before.frame_len) == (&after.start, after.frame_len);
        lines.push(match packet.verdict {
            Verdict::Forward(egress) if is_unchanged => {
                format!("  sent to {} as it came", port(egress))
            }
            Verdict::Forward(egress) => format!("  sent to {}", port(egress)),
            Verdict::Consume => "  consumed by this node".to_owned(),
            Verdict::Drop(reason) => format!("  dropped, {}: {}", reason.name(), reason.help()),
        });
        if matches!(packet.verdict, Verdict::Forward(_)) && !is_unchanged {
            lines.extend(frame("out", after, self.config.plan.codes()));
        }
        lines
    }

    fn note(&self, note: Note) -> String {
        match note {
            Note::Malformed(fault) => format!("malformed, {}: {}", fault.name(), fault.help()),
            Note::Rule { index, applied } => {
                let RuleSummary { name, namespace, .. } = self.rules[index];
                let outcome = if applied { "applied" } else { "not applied" };
                format!(
                    "rule {} of namespace {namespace} matched, and was {outcome}",
                    name.escape_debug()
                )
            }
            Note::Refused(refusal) => format!("refused, {}: {}", refusal.name(), refusal.help()),
            Note::Namespace(index, event) => {
                format!("namespace {}, {}: {}", self.namespaces[index], event.name(), event.help())
            }
            Note::Node(event) => format!("node, {}: {}", event.name(), event.help()),
            Note::Reported => "reported".to_owned(),
            Note::ReportLost => "a report was lost for want of room".to_owned(),
        }
    }
}

/// A line for the frame, and some for each of its options.
fn frame(label: &str, headers: &Headers, codes: &Codes) -> Vec<String> {
    // At its true length, or its length fields would seem wrong.
    let mut frame = headers.start.clone();
    frame.resize(headers.frame_len, 0);
    let layout = Layout::of(&frame, codes);
    let mut layers = Vec::new();
    if let Some(stack) = layout.stack {
        let labels = stack.segments(&frame, layout.network).map(|label| format!(" {label}"));
        layers.push(format!("MPLS{}", labels.collect::<String>()));
    }
    let (outer, inner) = (layout.ip, layout.innermost(&frame));
    let outer = outer.filter(|outer| inner.is_some_and(|inner| inner.start != outer.start));
    layers.extend(outer.iter().chain(&inner).map(|ip| flow(&Flow::of(&frame, ip))));
    if layers.is_empty() {
        layers.push(format!("EtherType {:#06x}", layout.ether_type));
    }
    let mut lines =
        vec![format!("  {label:<4} {} octets, {}", frame.len(), layers.join(" holding "))];
    lines.extend(layout.slots().iter().flat_map(|slot| option(slot, &headers.start)));
    lines
}

fn flow(flow: &Flow) -> String {
    let name = match flow.protocol {
        protocol::TCP => "tcp".to_owned(),
        protocol::UDP => "udp".to_owned(),
        protocol::ICMP | protocol::ICMPV6 => "icmp".to_owned(),
        protocol::IPV4 | protocol::IPV6 => "tunnel".to_owned(),
        number => format!("protocol {number}"),
    };
    let (source, destination) = flow.addresses();
    match flow.ports {
        Some((from, to)) => {
            format!(
                "{name} {} > {}",
                SocketAddr::new(source, from),
                SocketAddr::new(destination, to)
            )
        }
        None => format!("{name} {source} > {destination}"),
    }
}

/// A line on the option, and its words as far as they were `kept`.
fn option(slot: &Slot, kept: &[u8]) -> Vec<String> {
    let Slot { kind, carrier, namespace, len, .. } = *slot;
    let mut title = format!(
        "{INDENT}{} in {}, namespace {namespace}, {len} octets",
        kind.name(),
        carrier.name()
    );
    let body = kept.get(slot.body..).unwrap_or_default();
    let mut shown = len.min(body.len());
    if kind.is_pot() {
        // With its PktID, Cumulative would give away the path's secret, or this node's share.
        shown = shown.min(pot::CUMULATIVE.start);
        title += ", Cumulative hidden";
    }
    let word =
        |word: &[u8]| word.iter().fold(" ".to_owned(), |text, it| text + &format!("{it:02x}"));
    let line =
        |line: &[u8]| format!("{INDENT} {}", line.chunks(WORD).map(word).collect::<String>());
    [title].into_iter().chain(body[..shown].chunks(LINE).map(line)).collect()
}
