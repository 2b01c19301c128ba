//! The command line of `ioamscope collect`.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use clap::value_parser;
use ioam_capture::ensure_distinct;
use ioam_wire::ipfix::DEFAULT_PORT;
use ureq::http::Uri;

use super::input::network::Endpoint;
use super::sinks::clickhouse;
use crate::{Error, conventions};

const WEB_PORT: u16 = 9470;

/// The command's arguments.
#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// IPFIX files and captures to read, in place of listening; - is standard input
    #[arg(value_name = "FILE", conflicts_with_all = ["listen", "interval"])]
    pub(super) files: Vec<PathBuf>,
    /// udp://ADDRESS[:PORT] or tcp://ADDRESS[:PORT]; may be repeated [default: both, on
    /// 127.0.0.1:4739]
    #[arg(long, value_name = "URL")]
    listen: Vec<Endpoint>,
    /// Serve the web page and /metrics here [default: 127.0.0.1:9470, unless files are read]
    #[arg(long, value_name = "ADDRESS:PORT")]
    web: Option<SocketAddr>,
    /// Write a line of JSON for each packet; - is standard output
    #[arg(long, value_name = "FILE")]
    pub(super) json: Option<PathBuf>,
    /// Write the summary as JSON at the end
    #[arg(long, value_name = "FILE")]
    pub(super) stats: Option<PathBuf>,
    /// Write each packet to ClickHouse at http://HOST:PORT[/?database=NAME]
    #[arg(long, value_name = "URL", value_parser = clickhouse::parse_url)]
    pub(super) clickhouse: Option<Uri>,
    /// Mebibytes of rows to hold while ClickHouse is down
    #[arg(long, value_name = "MIB", default_value_t = 64, requires = "clickhouse", value_parser = value_parser!(u32).range(1..=65_536))]
    pub(super) clickhouse_buffer: u32,
    /// How long to wait for the other reports of a packet
    #[arg(long, value_name = "SECONDS", default_value = "2", value_parser = seconds)]
    pub(super) window: Duration,
    /// How often to print the summary while reports come in
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    pub(super) interval: Duration,
    /// The most flows to keep
    #[arg(long, value_name = "COUNT", default_value_t = 1 << 20, value_parser = value_parser!(u32).range(1..=1 << 28))]
    pub(super) flows: u32,
    /// The most packets whose reports are being joined
    #[arg(long, value_name = "COUNT", default_value_t = 1 << 19, value_parser = value_parser!(u32).range(1..=1 << 28))]
    pub(super) joins: u32,
    #[command(flatten)]
    pub(super) conventions: conventions::Arguments,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.01..=86_400.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("expected a number from 0.01 to 86400")
}

impl Arguments {
    pub(super) fn is_live(&self) -> bool {
        self.files.is_empty()
    }

    pub(super) fn is_json_on_stdout(&self) -> bool {
        self.json.as_ref().is_some_and(|path| path.as_os_str() == "-")
    }

    pub(super) fn endpoints(&self) -> Vec<Endpoint> {
        let usual = (Ipv4Addr::LOCALHOST, DEFAULT_PORT).into();
        match self.is_live() && self.listen.is_empty() {
            true => vec![Endpoint::Udp(usual), Endpoint::Tcp(usual)],
            false => self.listen.clone(),
        }
    }

    pub(super) fn web_address(&self) -> Option<SocketAddr> {
        self.web.or(self.is_live().then(|| (Ipv4Addr::LOCALHOST, WEB_PORT).into()))
    }

    /// Refuses an output that would destroy an input or the other output.
    pub(super) fn check_outputs(&self) -> Result<(), Error> {
        let json = self.json.iter().filter(|_| !self.is_json_on_stdout());
        let outputs: Vec<_> = json.chain(&self.stats).collect();
        for (index, &output) in outputs.iter().enumerate() {
            let inputs = self.files.iter().chain(&self.conventions.node);
            for other in inputs.chain(outputs[..index].iter().copied()) {
                ensure_distinct(output, other).map_err(|error| Error::Usage(error.to_string()))?;
            }
            // `--json *.ipfix` makes the first input the output.
            if output.is_file() && ioam_capture::Input::open(output).is_ok() && has_content(output)
            {
                let path = output.display();
                let problem =
                    format!("{path} is a capture or an IPFIX file, and would be replaced");
                return Err(Error::Usage(format!("{problem}; name a new file, or - for --json")));
            }
        }
        Ok(())
    }
}

fn has_content(path: &std::path::Path) -> bool {
    path.metadata().is_ok_and(|metadata| metadata.len() > 0)
}
