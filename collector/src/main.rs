//! The command line of ioamscope.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use ioamscope::{Error, collect, decode};

/// Shows what In-situ OAM data means.
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Print the flow and path of each packet in a capture or an IPFIX file
    Decode(decode::Arguments),
    /// Join reports into paths, and show where packets wait and where they are lost
    Collect(Box<collect::Arguments>),
    Manuals(ioam_manuals::Args),
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Decode(arguments) => decode::run(&arguments),
        Command::Collect(arguments) => collect::run(&arguments),
        Command::Manuals(arguments) => {
            arguments.run(Command::command()).map_err(|error| Error::Failed(error.to_string()))
        }
    };
    outcome.map_or_else(
        |error| {
            let _ = writeln!(io::stderr(), "ioamscope: {error}");
            ExitCode::from(error.status())
        },
        |()| ExitCode::SUCCESS,
    )
}
