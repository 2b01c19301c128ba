//! The command line of ioamscope.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;
use ioamscope::{collect, decode};

/// Shows what In-situ OAM data means.
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Print the flow and path of each packet in a capture or an IPFIX file
    Decode(decode::Arguments),
    /// Join reports into paths, and show where packets wait and where they are lost
    Collect(Box<collect::Arguments>),
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Decode(arguments) => decode::run(&arguments),
        Command::Collect(arguments) => collect::run(&arguments),
    };
    outcome.map_or_else(
        |error| {
            let _ = writeln!(io::stderr(), "ioamscope: {error}");
            ExitCode::from(error.status())
        },
        |()| ExitCode::SUCCESS,
    )
}
