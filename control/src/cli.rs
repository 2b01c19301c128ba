//! The command line, and the exit status.

use std::{
    io::{self, Write},
    path::PathBuf,
    process::ExitCode,
    sync::Arc,
};

use clap::{CommandFactory, Parser, Subcommand};
use tracing::Level;

use crate::{check, client, config, doctor, keygen, replay, run, usage::is_usage};

/// The exit status for bad usage or configuration. Any other failure is 1.
const BAD_USAGE: u8 = 2;

/// An In-situ OAM node on DPDK
#[derive(Debug, Parser)]
#[command(name = "ioamd", version)]
struct Cli {
    /// Show DPDK's log, and how it is started
    #[arg(short, long, global = true)]
    verbose: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Validate a configuration without DPDK, and say what it would do
    Check(WithConfig<check::Args>),
    /// Forward packets between the configured devices
    Run(WithConfig<run::Args>),
    /// Pass a capture through a configuration, offline
    Replay(WithConfig<replay::Args>),
    #[command(flatten)]
    Client(client::Command),
    /// Check that this machine is fit for NICs, and say how to cure what is not
    Doctor(doctor::Args),
    /// Write the proof-of-transit profiles of a path
    PotKeygen(keygen::Args),
    Manuals(ioam_manuals::Args),
}

#[derive(Debug, clap::Args)]
struct WithConfig<A: clap::Args> {
    /// The node's configuration
    #[arg(value_name = "NODE.toml")]
    config: PathBuf,
    #[command(flatten)]
    args: A,
}

/// Runs the command in the process's arguments.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    tracing_subscriber::fmt()
        .with_writer(io::stderr)
        .with_max_level(if cli.verbose { Level::DEBUG } else { Level::INFO })
        .with_target(false)
        .log_internal_errors(false)
        .without_time()
        .init();
    let Err(error) = execute(cli) else {
        return ExitCode::SUCCESS;
    };
    // With standard error closed, the exit status is all that is left to say.
    let _ = writeln!(io::stderr(), "ioamd: {error}");
    if is_usage(&error) { ExitCode::from(BAD_USAGE) } else { ExitCode::FAILURE }
}

fn execute(Cli { verbose, command }: Cli) -> anyhow::Result<()> {
    match command {
        Command::Check(it) => Ok(check::run(&config::load(&it.config)?, &it.args)?),
        Command::Run(it) => run::run(config::load(&it.config)?, &it.args, verbose),
        Command::Client(command) => client::run(command),
        Command::Doctor(args) => doctor::run(args),
        Command::Manuals(args) => Ok(args.run(Cli::command())?),
        Command::PotKeygen(args) => keygen::run(&args),
        Command::Replay(it) => replay::run(&Arc::new(config::load(&it.config)?), &it.args, verbose),
    }
}
