//! `ioamd check`: says what a configuration would do.

use std::io::{self, Write};

use ioam_pipelines::{Role, RuleSummary};

use crate::config::Config;

/// The options of `ioamd check`.
#[derive(Clone, Debug, clap::Args)]
pub struct Args {
    /// Suggest the segment size that adds at most so many octets to a packet
    #[arg(long, value_name = "OCTETS")]
    budget: Option<usize>,
    /// Without --budget, suggest the size that lets IP packets this long fit each port's MTU
    #[arg(long, value_name = "OCTETS", default_value_t = 1500)]
    packet: usize,
}

/// Prints each port pair's roles and each rule's overhead.
pub fn run(config: &Config, args: &Args) -> io::Result<()> {
    let out = &mut io::stdout().lock();
    match print_roles(config, out).and_then(|()| print_rules(config, args, out)) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result,
    }
}

fn print_roles(config: &Config, out: &mut impl Write) -> io::Result<()> {
    writeln!(out, "{} is valid: node {}", config.path.display(), config.plan.node_id())?;
    let pairs = (0..).zip(&config.ports).flat_map(|(ingress, port)| {
        let egresses = config.plan.egresses(ingress);
        let others = egresses.filter(move |&egress| egress != ingress || port.addresses.is_empty());
        others.map(move |egress| (ingress, port, egress))
    });
    for (ingress, port, egress) in pairs {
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

fn print_rules(config: &Config, args: &Args, out: &mut impl Write) -> io::Result<()> {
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
            if args.budget.is_none() {
                let goal = format!("for packets of {} octets on {name}", args.packet);
                suggest_segment(rule, usize::from(mtu).saturating_sub(args.packet), &goal, out)?;
            }
        }
        if let Some(budget) = args.budget {
            suggest_segment(rule, budget, &format!("within {budget} octets"), out)?;
        }
    }
    Ok(())
}

/// For a scalable trace, prints the largest segment size that adds at most `budget` octets.
fn suggest_segment(
    rule: &RuleSummary,
    budget: usize,
    goal: &str,
    out: &mut impl Write,
) -> io::Result<()> {
    let overheads = &rule.segment_overheads;
    match (overheads.iter().rposition(|&octets| octets <= budget), overheads.first()) {
        (Some(index), _) => {
            writeln!(
                out,
                "  {goal}, use segment = {}: it adds {} octets",
                index + 1,
                overheads[index]
            )
        }
        (None, Some(least)) => {
            writeln!(out, "  {goal}, no segment fits: the least adds {least} octets, not {budget}")
        }
        (None, None) => Ok(()),
    }
}
