//! `ioamd check`: says what a configuration would do.

use std::io::{self, Write};

use ioam_pipelines::Role;

use crate::config::Config;

/// The options of `ioamd check`.
#[derive(Clone, Debug, Default, clap::Args)]
pub struct Args {}

/// Prints each port pair's roles and each rule's overhead.
pub fn run(config: &Config, _args: &Args) -> io::Result<()> {
    let out = &mut io::stdout().lock();
    match print_roles(config, out).and_then(|()| print_rules(config, out)) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result,
    }
}

fn print_roles(config: &Config, out: &mut impl Write) -> io::Result<()> {
    writeln!(out, "{} is valid: node {}", config.path.display(), config.plan.node_id())?;
    for (ingress, port) in (0..).zip(&config.ports) {
        let Some(egress) = config.plan.peer(ingress) else { continue };
        let roles = config.plan.roles(ingress, egress).filter_map(|(id, role)| {
            let role = match role {
                Role::Outside => return None,
                Role::Encapsulate => "encapsulate",
                Role::Transit => "transit",
                Role::Decapsulate => "decapsulate",
            };
            Some(format!("{role} namespace {id}"))
        });
        let roles = roles.collect::<Vec<_>>().join(", ");
        let roles = if roles.is_empty() { "forward, outside all domains" } else { &roles };
        writeln!(out, "{} -> {}: {roles}", port.name, config.ports[usize::from(egress)].name)?;
    }
    Ok(())
}

fn print_rules(config: &Config, out: &mut impl Write) -> io::Result<()> {
    for rule in config.plan.rules() {
        let (name, namespace) = (rule.name.escape_debug(), rule.namespace);
        write!(out, "rule {name}: namespace {namespace}, {}", rule.carrier)?;
        write!(out, ", overhead {} octets", rule.overhead)?;
        if rule.max_overhead > rule.overhead {
            write!(out, " here and up to {} on the path", rule.max_overhead)?;
        }
        writeln!(out)?;
        for option in &rule.options {
            writeln!(out, "  {option}")?;
        }
        for port in config.ports.iter().filter(|port| port.namespaces.contains(&namespace)) {
            let largest = usize::from(port.mtu).saturating_sub(rule.max_overhead);
            let (name, mtu) = (&port.name, port.mtu);
            writeln!(out, "  on {name} (MTU {mtu}) packets up to {largest} octets take all of it")?;
        }
    }
    Ok(())
}
