//! The commands that talk to a running node.

use std::{
    io::{self, BufRead, BufReader, ErrorKind, IsTerminal, Write},
    os::unix::net::UnixStream,
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

use anyhow::{Result, anyhow, bail};
use rustix::termios::tcgetwinsize;
use serde_json::Value;

use crate::{
    arguments::seconds,
    socket::{self, Reply, Request},
    stats,
    stdout::print,
    usage::Usage,
};

/// How long a node has to answer, besides the time that a trace is to take.
const PATIENCE: Duration = Duration::from_secs(15);
/// The same for a reload, whose file may be large.
const RELOAD_PATIENCE: Duration = Duration::from_secs(300);
/// Moves the cursor to the top, and clears the terminal.
const CLEAR: &str = "\x1b[H\x1b[2J";

#[derive(Clone, Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Have a running node read its configuration again
    Reload(Target),
    /// Print a running node's counters
    Stats {
        /// Print all of them as JSON, as `run --stats` does
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        target: Target,
    },
    /// Watch a running node's counters and rates
    Top {
        /// The time between updates
        #[arg(long, value_name = "SECONDS", value_parser = interval, default_value = "1")]
        interval: Duration,
        /// Stop after so many updates, rather than at Ctrl-C
        #[arg(long, value_name = "N")]
        count: Option<u64>,
        #[command(flatten)]
        target: Target,
    },
    /// Set one of the operator's fields of the scalable trace in a running node
    Set {
        /// The Namespace-ID
        namespace: u16,
        /// A name from the namespace's custom list
        field: String,
        /// A whole number, or "none" to make the field invalid
        #[arg(value_parser = field_value, allow_negative_numbers = true)]
        value: FieldValue,
        #[command(flatten)]
        target: Target,
    },
    /// Say what a running node does to its next packets, and why
    Trace {
        /// How many packets, up to 1000
        #[arg(value_name = "N", default_value_t = 10)]
        packets: usize,
        /// Only packets that arrive on this port
        #[arg(long, value_name = "NAME")]
        port: Option<String>,
        /// Wait no longer than this for them
        #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "10")]
        timeout: Duration,
        #[command(flatten)]
        target: Target,
    },
}

#[derive(Clone, Debug, clap::Args)]
pub(crate) struct Target {
    /// The node's control socket, if it names one or several nodes are running
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
}

impl Target {
    fn path(self) -> Result<PathBuf> {
        self.socket.map_or_else(socket::find, Ok)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct FieldValue(Option<i64>);

fn field_value(text: &str) -> Result<FieldValue, &'static str> {
    let number = match text.strip_prefix("0x") {
        _ if text == "none" => return Ok(FieldValue(None)),
        Some(digits) => i64::from_str_radix(digits, 16),
        None => text.parse(),
    };
    let expected = "expected a signed number of up to 64 bits, such as -12 or 0x1f, or \"none\"";
    number.map(|number| FieldValue(Some(number))).map_err(|_| expected)
}

fn interval(text: &str) -> Result<Duration, &'static str> {
    let is_bearable = |interval: &Duration| *interval >= Duration::from_millis(100);
    Some(seconds(text)?).filter(is_bearable).ok_or("expected at least 0.1 seconds")
}

pub(crate) fn run(command: Command) -> Result<()> {
    let (target, request) = match command {
        Command::Top { interval, count, target } => return top(&target.path()?, interval, count),
        Command::Stats { json, target } => {
            let stats = ask(&target.path()?, &Request::Stats)?;
            print(&if json { format!("{stats:#}\n") } else { stats::table(&stats, None) })?;
            return Ok(());
        }
        Command::Reload(target) => (target, Request::Reload),
        Command::Set { namespace, field, value, target } => {
            (target, Request::Set { namespace, field, value: value.0 })
        }
        Command::Trace { packets, port, timeout, target } => {
            (target, Request::Trace { packets, port, timeout })
        }
    };
    print(ask(&target.path()?, &request)?.as_str().unwrap_or_default())?;
    Ok(())
}

/// Redraws a terminal, and writes one table after another to anything else.
fn top(socket: &Path, interval: Duration, count: Option<u64>) -> Result<()> {
    let mut earlier = ask(socket, &Request::Stats)?;
    let draw = |table: String| {
        let rows = tcgetwinsize(io::stdout()).map_or(0, |size| usize::from(size.ws_row));
        let lines = table.split_inclusive('\n').take(rows.checked_sub(1).unwrap_or(usize::MAX));
        print(&lines.fold(CLEAR.to_owned(), |text, line| text + line))
    };
    let is_terminal = io::stdout().is_terminal();
    if is_terminal {
        draw(stats::table(&earlier, None))?;
    }
    for _ in 0..count.unwrap_or(u64::MAX) {
        thread::sleep(interval);
        let stats = ask(socket, &Request::Stats)?;
        let table = stats::table(&stats, Some(&earlier));
        if !(if is_terminal { draw(table) } else { print(&(table + "\n")) })? {
            break;
        }
        earlier = stats;
    }
    Ok(())
}

/// The node's answer: statistics, or text to print.
fn ask(socket: &Path, request: &Request) -> Result<Value> {
    let name = socket.display();
    let mut stream = UnixStream::connect(socket).map_err(|error| match error.kind() {
        ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
            anyhow!("no node is running on {name}; start one, or correct --socket")
        }
        ErrorKind::PermissionDenied => {
            anyhow!("{name} is not open to this user; be the node's, or root")
        }
        _ => anyhow!("cannot connect to {name}: {error}; correct --socket"),
    })?;
    let patience = match request {
        Request::Reload => RELOAD_PATIENCE,
        Request::Trace { timeout, .. } => timeout.saturating_add(PATIENCE),
        Request::Stats | Request::Set { .. } => PATIENCE,
    };
    stream.set_read_timeout(Some(patience))?;
    stream.set_write_timeout(Some(PATIENCE))?;
    // A node that refuses a request does not read all of it, and its answer says why.
    let _ = stream.write_all((serde_json::to_string(request)? + "\n").as_bytes());
    let mut line = Vec::new();
    if BufReader::new(stream)
        .read_until(b'\n', &mut line)
        .is_err_and(|it| it.kind() == ErrorKind::WouldBlock)
    {
        bail!("the node on {name} did not answer within {} s; see its log", patience.as_secs());
    }
    let aftermath = match request {
        Request::Reload => "not reloaded, and running as before: ",
        _ => "",
    };
    match serde_json::from_slice(&line) {
        Ok(Reply::Json(stats)) => Ok(stats),
        Ok(Reply::Text(text)) => Ok(text.into()),
        Ok(Reply::Refused(why)) => Err(Usage(format!("{aftermath}{why}")).into()),
        Ok(Reply::Failed(why)) => bail!("{aftermath}{why}"),
        Err(_) => bail!("{name} gave no answer; the node is stopping, or has too many clients"),
    }
}
