//! The output for people: a line for the flow, a line for each option, a table of its hops.

use std::fmt;
use std::io::{Result, Write};
use std::net::SocketAddr;

use super::item::{Export, FlowKey, Item, PROTOCOLS};
use crate::options::{Decoded, Fault};
use crate::value::{Value, Values};

/// The bits of ioamReportFlags, from the top.
const REPORT_FLAGS: [&str; 3] = ["dropped", "congested", "tracked"];
/// What the top two bits of forwardingStatus say; the other six give a reason.
const STATUSES: [&str; 4] = ["status unknown", "forwarded", "dropped", "consumed"];
const REASON_BITS: u32 = 6;

pub fn print(out: &mut impl Write, item: &Item) -> Result<()> {
    match (item.packet, item.record) {
        (Some(packet), Some(record)) => write!(out, "packet {packet}, record {record}")?,
        (None, Some(record)) => write!(out, "record {record}")?,
        (packet, None) => write!(out, "packet {}", packet.unwrap_or_default())?,
    }
    if let Some(time) = item.time {
        write!(out, "  {time}")?;
    }
    if let Some(key) = &item.flow {
        write!(out, "  {key}")?;
    } else if let Some(ether_type) = item.ether_type {
        write!(out, "  ethertype {ether_type:#06x}")?;
    }
    if let Some(tunnel) = &item.tunnel {
        write!(out, "  in tunnel {} > {}", tunnel.src, tunnel.dst)?;
    }
    if let Some(mpls) = &item.mpls {
        write!(out, "  labels {:?}", mpls.labels)?;
        mpls.flow_label.map_or(Ok(()), |label| write!(out, "  flow label {label}"))?;
    }
    if let Some(length) = item.length {
        write!(out, "  {length} octets")?;
    }
    writeln!(out)?;
    item.export.iter().try_for_each(|said| export(out, said))?;
    item.options.iter().try_for_each(|decoded| option(out, decoded))?;
    fault(out, "  ", item.malformed)
}

impl fmt::Display for FlowKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match PROTOCOLS.iter().find(|(number, _)| *number == self.protocol) {
            Some((_, name)) => f.write_str(name),
            None => write!(f, "protocol {}", self.protocol),
        }?;
        let (src, dst) = (self.ends.src, self.ends.dst);
        match self.src_port.zip(self.dst_port) {
            Some((from, to)) => {
                write!(f, " {} > {}", SocketAddr::new(src, from), SocketAddr::new(dst, to))
            }
            None => write!(f, " {src} > {dst}"),
        }?;
        self.vlan.map_or(Ok(()), |vlan| write!(f, "  vlan {vlan}"))
    }
}

fn export(out: &mut impl Write, export: &Export) -> Result<()> {
    write!(out, "  exported by {}", export.domain)?;
    if let Some(status) = export.forwarding_status {
        write!(out, ", {}", STATUSES[usize::from(status as u8 >> REASON_BITS)])?;
        if status.trailing_zeros() < REASON_BITS {
            write!(out, " (status {status})")?;
        }
    }
    for (bit, name) in REPORT_FLAGS.into_iter().enumerate() {
        if export.flags.unwrap_or_default() & (0x80 >> bit) != 0 {
            write!(out, ", flagged {name}")?;
        }
    }
    export.details.iter().try_for_each(|detail| write!(out, ", {detail}"))?;
    for (name, id) in [("ingress", export.ingress), ("egress", export.egress)] {
        id.map_or(Ok(()), |id| write!(out, ", {name} {id}"))?;
    }
    export
        .fields
        .iter()
        .try_for_each(|field| write!(out, ", {} {}", field.element, field.value))?;
    writeln!(out)
}

fn option(out: &mut impl Write, option: &Decoded) -> Result<()> {
    write!(out, "  {}", option.kind)?;
    if let Some(namespace) = option.namespace {
        write!(out, ", namespace {namespace}")?;
    }
    if let Some(carrier) = option.carrier.filter(|name| !name.starts_with("ipv6")) {
        write!(out, ", in {carrier}")?;
    }
    let ids = || option.hops.iter().map(|hop| hop.get("node_id").or(hop.get("node_id_wide")));
    if ids().any(|id| id.is_some()) {
        for (index, id) in ids().enumerate() {
            write!(
                out,
                "{} {}",
                if index == 0 { ", path" } else { " >" },
                id.unwrap_or(&Value::Null)
            )?;
        }
    }
    for (name, value) in &option.values.0 {
        match value {
            Value::Flag(false) => Ok(()),
            Value::List(list) if list.is_empty() => Ok(()),
            Value::Flag(true) => write!(out, ", {name}"),
            _ => write!(out, ", {name} {value}"),
        }?;
    }
    writeln!(out)?;
    table(out, &option.hops)?;
    fault(out, "    ", option.malformed)
}

/// A row for each hop under a row of names, aligned to the right.
fn table(out: &mut impl Write, hops: &[Values]) -> Result<()> {
    let Some(first) = hops.first() else { return Ok(()) };
    let names = first.0.iter().map(|(name, _)| name.escape_debug().to_string()).collect();
    let cells = |hop: &Values| hop.0.iter().map(|(_, value)| value.to_string()).collect();
    let rows: Vec<Vec<String>> = [names].into_iter().chain(hops.iter().map(cells)).collect();
    columns(out, &rows)
}

/// Rows of cells, aligned to the right.
pub fn columns(out: &mut impl Write, rows: &[Vec<String>]) -> Result<()> {
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max()
    };
    let widths: Vec<usize> = (0..).map_while(width).collect();
    for row in rows {
        let cells = row.iter().zip(&widths).map(|(cell, &width)| format!("  {cell:>width$}"));
        writeln!(out, "  {}", cells.collect::<String>().trim_end())?;
    }
    Ok(())
}

fn fault(out: &mut impl Write, indent: &str, fault: Option<Fault>) -> Result<()> {
    fault.map_or(Ok(()), |Fault { cause, detail }| {
        writeln!(out, "{indent}malformed ({cause}): {detail}")
    })
}
