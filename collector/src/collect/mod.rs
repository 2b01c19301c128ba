//! `ioamscope collect`.
//!
//! A record goes one way. On its input's thread: `input` → `reception` (IPFIX) → `intake` (options,
//! by way of `hops` and `entry`) → `batch`. Then on the main thread: `collector` → `join` →
//! `analysis` → `sinks`, while `output` shows the state. Each half has one lock.

mod analysis;
mod arguments;
mod batch;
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
mod reception;
mod search;
mod sinks;
mod summarize;
mod summary;
mod work;

use std::fmt::Display;
use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::net::TcpListener;
use std::path::Path;
use std::sync::mpsc::{self, Receiver};
use std::thread;

pub use arguments::Arguments;

use self::analysis::Analysis;
use self::batch::Tally;
use self::collector::{Collector, Shared};
use self::counts::Count;
use self::input::files::Files;
use self::input::network::Listener;
use self::intake::Intake;
use self::join::Joins;
use self::output::web;
use self::reception::Inlet;
use self::sinks::Sinks;
use self::sinks::clickhouse::ClickHouse;
use self::sinks::lines::Lines;
use self::summarize::summarize;
use self::work::{Work, print};
use crate::{Conventions, Error, note};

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

    let collector = collector(arguments)?;
    let (inlet, outlet) = reception::open(Intake::new(conventions));
    let signals = signals()?;
    for listener in listeners {
        note(format_args!("listening on {}", listener.start(inlet.clone())?));
    }
    let address = page.as_ref().map(TcpListener::local_addr).transpose()?;
    if let Some((listener, address)) = page.zip(address) {
        web::start(listener, collector.clone())?;
        note(format_args!("web page on http://{address}/"));
    }

    let work = Work { arguments, collector: &collector, outlet };
    let is_stopped = || signals.try_recv().is_ok();
    let read = match arguments.is_live() {
        true => {
            input::udp::expire_templates(inlet);
            Ok(work.run(is_stopped))
        }
        false => read(|inlet| files.read(inlet), inlet, &work, is_stopped),
    };
    let is_all = matches!(read, Ok(true));
    let concluded = conclude(arguments, &collector, is_all, stats);
    read.and(concluded)?;
    if is_all && address.is_some() {
        note("the files are read; the web page stays until Ctrl-C");
        let _ = signals.recv();
    }
    Ok(())
}

/// For fuzzing: collects what a TCP `connection` says and then the files, with no socket or
/// signal handler.
#[doc(hidden)]
pub fn run_offline(arguments: &Arguments, connection: &[u8]) -> Result<(), Error> {
    let files = Files::open(&arguments.files)?;
    let stats = arguments.stats.as_deref().map(create).transpose()?;
    let collector = collector(arguments)?;
    let (inlet, outlet) = reception::open(Intake::new(Conventions::load(&arguments.conventions)?));
    let (connection, work) =
        (connection.to_vec(), Work { arguments, collector: &collector, outlet });
    let all = move |inlet: &Inlet| {
        input::network::serve(&connection[..], inlet);
        files.read(inlet)
    };
    let is_all = read(all, inlet, &work, || false)?;
    conclude(arguments, &collector, is_all, stats)
}

/// Works on what `input` reads on a thread of its own. Returns whether it got to its end.
fn read(
    input: impl FnOnce(&Inlet) -> Result<(), ioam_capture::Error> + Send + 'static,
    inlet: Inlet,
    work: &Work,
    is_stopped: impl Fn() -> bool,
) -> Result<bool, Error> {
    let reader = thread::Builder::new().spawn(move || {
        let read = input(&inlet);
        inlet.finish();
        read
    })?;
    // A reader that was stopped may be waiting on a pipe.
    let is_all = work.run(is_stopped);
    if is_all {
        reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
    }
    Ok(is_all)
}

fn collector(arguments: &Arguments) -> Result<Shared, Error> {
    Ok(Shared::new(Collector {
        tally: Tally::default(),
        joins: Joins::new(arguments.joins as usize, arguments.window.as_nanos() as u64),
        analysis: Analysis::new(arguments.flows as usize),
        sinks: sinks(arguments)?,
    }))
}

fn cannot_listen(at: impl Display, flag: &str, error: &io::Error) -> Error {
    Error::Failed(format!("cannot listen on {at}: {error}; choose another address with {flag}"))
}

fn create(path: &Path) -> Result<File, Error> {
    let failed = |error| Error::Failed(format!("cannot create {}: {error}", path.display()));
    File::create(path).map_err(failed)
}

fn sinks(arguments: &Arguments) -> Result<Sinks, Error> {
    let lines = match &arguments.json {
        Some(_) if arguments.is_json_on_stdout() => Some(Lines::new(Box::new(io::stdout()))),
        Some(path) => Some(Lines::new(Box::new(create(path)?))),
        None => None,
    };
    let capacity = (arguments.clickhouse_buffer as usize) << 20;
    let start = |url| ClickHouse::start(url, capacity, !arguments.is_live());
    Ok(Sinks { lines, clickhouse: arguments.clickhouse.clone().map(start) })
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

/// Ends the joins, closes the outputs and reports. `is_all` says that no report is still to come.
fn conclude(
    arguments: &Arguments,
    collector: &Shared,
    is_all: bool,
    stats: Option<File>,
) -> Result<(), Error> {
    let mut collector = collector.lock();
    collector.drain(is_all);
    // No join is open, so all loss that reports can locate has been.
    (0..2).for_each(|_| collector.analysis.paths.age());
    collector.sinks.flush();
    collector.sinks.clickhouse.iter_mut().for_each(ClickHouse::close);
    let lines_error = collector.sinks.lines.as_mut().and_then(|lines| lines.error.take());
    let summary = summarize(&collector);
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
