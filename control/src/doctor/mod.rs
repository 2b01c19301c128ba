//! `ioamd doctor`: says whether the machine is fit for a node, and how to cure what is not.
//!
//! It only reads `/sys` and `/proc`, so it needs no privileges and can run beside a node.

mod case;
mod cores;
mod finding;
mod hugepages;
mod nics;

use std::path::PathBuf;

use anyhow::{Result, ensure};

use self::{case::Case, finding::Finding};
use crate::{config, startup::host::Host, stdout, usage::Usage};

/// The options of `ioamd doctor`.
#[derive(Clone, Debug, clap::Args)]
pub struct Args {
    /// Check for this node's NICs and CPUs, rather than for all of the machine's NICs
    #[arg(value_name = "NODE.toml")]
    config: Option<PathBuf>,
    /// Read sys and proc from this folder, such as the host's in a container
    #[arg(long, value_name = "FOLDER", default_value = "/")]
    root: PathBuf,
}

/// Prints each finding, and fails if any would keep the node from starting.
pub fn run(args: Args) -> Result<()> {
    let config = args.config.as_deref().map(config::load).transpose()?;
    if !args.root.join("sys").is_dir() {
        let root = args.root.display();
        return Err(
            Usage(format!("{root} has no sys folder; mount sysfs, or correct --root")).into()
        );
    }
    let case = Case::new(Host::under(args.root), config)?;
    let checks = [
        ("hugepages", hugepages::check(&case)),
        ("binding", nics::binding(&case)),
        ("IOMMU", nics::iommu(&case)),
        ("NUMA", nics::numa(&case)),
        ("cores", cores::check(&case)),
    ];
    let (mut text, mut faults) = (String::new(), 0);
    for (subject, findings) in checks {
        for finding in findings {
            faults += usize::from(matches!(finding, Finding::Fault(_)));
            let (grade, sentence) = match finding {
                Finding::Fine(sentence) => ("ok", sentence),
                Finding::Warning(sentence) => ("warn", sentence),
                Finding::Fault(sentence) => ("FAIL", sentence),
            };
            let sentence = sentence.replacen("; ", &format!("\n{:17}cure: ", ""), 1);
            text += &format!("{grade:<6}{subject:<11}{sentence}\n");
        }
    }
    stdout::print(&text)?;
    ensure!(faults == 0, "the node would not start; apply the cure under each FAIL");
    Ok(())
}
