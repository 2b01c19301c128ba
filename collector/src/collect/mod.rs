//! `ioamscope collect`.
//!
//! A record goes one way: `input` → `collector` (IPFIX) → `intake` (options, by way of `hops` and
//! `entry`) → `join` → `analysis` → `output`. One lock guards all of that state, and is taken for a
//! message at a time.

mod analysis;
mod arguments;
mod collector;
mod counts;
mod entry;
mod findings;
mod hops;
mod index;
mod input;
mod intake;
mod join;
mod memory;
mod output;
mod packet;
mod search;
mod summary;

use std::fmt::Display;
use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::net::TcpListener;
use std::path::Path;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

pub use arguments::Arguments;

use self::analysis::Analysis;
use self::collector::{Collector, Shared};
use self::counts::Count;
use self::input::files::Files;
use self::input::network::Listener;
use self::intake::Intake;
use self::join::Joins;
use self::output::clickhouse::ClickHouse;
use self::output::lines::Lines;
use self::output::{Outputs, terminal, web};
use self::summary::Summary;
use crate::{Conventions, Error, note};

const TICK: Duration = Duration::from_millis(20);
/// A UDP exporter's templates are forgotten after a silence of one to two times this.
const TEMPLATE_LIFETIME: Duration = Duration::from_secs(30 * 60);

/// Collects until the files end or a signal comes, and prints a summary.
pub fn run(arguments: &Arguments) -> Result<(), Error> {
    // All that can be refused comes before any output is touched.
    let conventions = Conventions::load(&arguments.conventions)?;
    arguments.check_outputs()?;
    let files = Files::open(&arguments.files)?;
    let bind = |&at| Listener::bind(at).map_err(|error| cannot_listen(at, "--listen", &error));
    let listeners: Vec<_> = arguments.endpoints().iter().map(bind).collect::<Result<_, _>>()?;
    let bind = |at| TcpListener::bind(at).map_err(|error| cannot_listen(at, "--web", &error));
    let page = arguments.web_address().map(bind).transpose()?;
    let stats = arguments.stats.as_deref().map(create).transpose()?;

    let collector = collector(arguments, conventions)?;
    let signals = signals()?;
    for listener in listeners {
        note(format_args!("listening on {}", listener.start(collector.clone())?));
    }
    let address = page.as_ref().map(TcpListener::local_addr).transpose()?;
    if let Some((listener, address)) = page.zip(address) {
        web::start(listener, collector.clone())?;
        note(format_args!("web page on http://{address}/"));
    }

    let read = match arguments.is_live() {
        true => {
            listen(arguments, &collector, &signals);
            Ok(false)
        }
        false => files.read(&collector, || signals.try_recv().is_ok()),
    };
    let is_all = matches!(read, Ok(true));
    let concluded = conclude(arguments, &collector, is_all, stats);
    read.map_err(Error::from).and(concluded)?;
    if is_all && address.is_some() {
        note("the files are read; the web page stays until Ctrl-C");
        let _ = signals.recv();
    }
    Ok(())
}

/// For fuzzing: collects what a TCP `connection` says and then the files, with no socket, thread
/// or signal handler.
#[doc(hidden)]
pub fn run_offline(arguments: &Arguments, connection: &[u8]) -> Result<(), Error> {
    let files = Files::open(&arguments.files)?;
    let stats = arguments.stats.as_deref().map(create).transpose()?;
    let collector = collector(arguments, Conventions::load(&arguments.conventions)?)?;
    input::network::serve(connection, &collector);
    let is_all = files.read(&collector, || false)?;
    conclude(arguments, &collector, is_all, stats)
}

fn collector(arguments: &Arguments, conventions: Conventions) -> Result<Shared, Error> {
    let joins = Joins::new(arguments.joins as usize, arguments.window.as_nanos() as u64);
    let analysis = Analysis::new(arguments.flows as usize);
    let intake = Intake::new(conventions, joins, analysis, outputs(arguments)?);
    Ok(Shared::new(Collector::new(intake)))
}

fn cannot_listen(at: impl Display, flag: &str, error: &io::Error) -> Error {
    Error::Failed(format!("cannot listen on {at}: {error}; choose another address with {flag}"))
}

fn create(path: &Path) -> Result<File, Error> {
    let failed = |error| Error::Failed(format!("cannot create {}: {error}", path.display()));
    File::create(path).map_err(failed)
}

fn outputs(arguments: &Arguments) -> Result<Outputs, Error> {
    let lines = match &arguments.json {
        Some(_) if arguments.is_json_on_stdout() => Some(Lines::new(Box::new(io::stdout()))),
        Some(path) => Some(Lines::new(Box::new(create(path)?))),
        None => None,
    };
    let capacity = (arguments.clickhouse_buffer as usize) << 20;
    let start = |url| ClickHouse::start(url, capacity, !arguments.is_live());
    Ok(Outputs { lines, clickhouse: arguments.clickhouse.clone().map(start) })
}

/// The first signal asks for an orderly end, and a second one ends the program at once.
fn signals() -> Result<Receiver<()>, Error> {
    let (sender, receiver) = mpsc::channel();
    let mut sender = Some(sender);
    let handler = move || match sender.take() {
        Some(sender) => drop(sender.send(())),
        None => std::process::exit(1),
    };
    ctrlc::set_handler(handler)
        .map_err(|it| Error::Failed(format!("cannot catch signals: {it}")))?;
    Ok(receiver)
}

/// Says when something is due again.
struct Timer(Instant, Duration);

impl Timer {
    fn is_due(&mut self) -> bool {
        let is_due = self.0.elapsed() >= self.1;
        if is_due {
            self.0 = Instant::now();
        }
        is_due
    }
}

/// Keeps time for the listeners, until a signal comes or the output fails.
fn listen(arguments: &Arguments, shared: &Shared, signals: &Receiver<()>) {
    let start = Instant::now();
    let [mut window, mut sweep, mut report] =
        [arguments.window, TEMPLATE_LIFETIME, arguments.interval].map(|every| Timer(start, every));
    let mut reported = 0;
    while signals.recv_timeout(TICK).is_err() {
        let mut collector = shared.lock();
        if sweep.is_due() {
            collector.decoder.sweep();
        }
        let intake = &mut collector.intake;
        intake.joins.set_clock(start.elapsed().as_nanos() as u64);
        intake.expire();
        if window.is_due() {
            intake.analysis.paths.age();
        }
        intake.outputs.flush();
        if intake.outputs.has_failed() {
            return;
        }
        let messages = intake.counts.get(Count::Messages);
        if messages > reported && report.is_due() {
            let summary = Summary::of(&collector);
            drop(collector);
            let _ = print(arguments, &summary, "\n");
            reported = messages;
        }
    }
}

fn print(arguments: &Arguments, summary: &Summary, end: &str) -> io::Result<()> {
    let mut text = Vec::new();
    terminal::print(&mut text, summary)?;
    text.extend(end.bytes());
    match arguments.is_json_on_stdout() {
        true => io::stderr().write_all(&text),
        false => io::stdout().write_all(&text),
    }
}

/// Ends the joins, closes the outputs and reports. `is_all` says that no report is still to come.
fn conclude(
    arguments: &Arguments,
    collector: &Shared,
    is_all: bool,
    stats: Option<File>,
) -> Result<(), Error> {
    let mut collector = collector.lock();
    collector.is_closed = true;
    let intake = &mut collector.intake;
    intake.drain(is_all);
    // No join is open, so all loss that reports can locate has been.
    (0..2).for_each(|_| intake.analysis.paths.age());
    intake.outputs.flush();
    intake.outputs.clickhouse.iter_mut().for_each(ClickHouse::close);
    let lines_error = intake.outputs.lines.as_mut().and_then(|lines| lines.error.take());
    let summary = Summary::of(&collector);
    drop(collector);

    if let Some(mut file) = stats {
        writeln!(file, "{:#}", serde_json::to_value(&summary).map_err(io::Error::from)?)?;
    }
    let printed = print(arguments, &summary, "");
    // Whoever closed the pipe has seen enough.
    match lines_error.or(printed.err()).filter(|error| error.kind() != ErrorKind::BrokenPipe) {
        Some(error) => Err(error.into()),
        None if summary.counts.get(Count::RowsLost) == 0 => Ok(()),
        None => Err(Error::Failed("not all rows were written to ClickHouse".into())),
    }
}
