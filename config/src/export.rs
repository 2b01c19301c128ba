//! The `[[export]]` tables. docs/export.md describes each key.

use std::fmt;
use std::net::{Ipv6Addr, SocketAddr};
use std::path::PathBuf;

use ioam_wire::ipfix::{DEFAULT_ENTERPRISE, DEFAULT_PORT};
use ioam_wire::option::Kind;
use serde::Deserialize;

use crate::invalid::Invalid;
use crate::settings::ExportNeeds;
use crate::values::{ByName, List};

const MAX_TARGETS: usize = 64;
const MAX_PAYLOAD: u16 = 2048;
const DEFAULT_SECTION_LEN: u16 = 256;
/// What a datagram holds besides a fixed section: IPv6, UDP, message and set header, and a word.
const FIXED_SECTION_OVERHEAD: u16 = 40 + 8 + 16 + 4 + 4;

/// One target of the export.
#[derive(Clone, Debug, Deserialize, PartialEq, Eq)]
#[serde(deny_unknown_fields)]
pub struct Export {
    /// Where the records go.
    pub to: Destination,
    /// The name of a group of targets that share the flows between them.
    pub shard: Option<String>,
    /// What a record holds.
    #[serde(default)]
    pub layout: Layout,
    /// The types of option to export; all if empty.
    #[serde(default)]
    pub options: List<ByName<Kind>>,
    /// Octets of each packet to send after its headers.
    #[serde(default)]
    pub payload: u16,
    /// The length of the section in [`Layout::FixedIp`].
    pub section_len: Option<u16>,
    /// The private enterprise number of the IOAM elements.
    #[serde(default = "number::<DEFAULT_ENTERPRISE>")]
    pub enterprise: u32,
    /// The longest that a record waits for others to share its message.
    #[serde(default = "number::<100>")]
    pub flush_ms: u32,
    /// How much may wait for a slow or absent target.
    #[serde(default = "number::<16_384>")]
    pub buffer_kib: u32,
    /// How often losses are told, and over UDP templates are sent again.
    #[serde(default = "number::<10>")]
    pub template_seconds: u32,
    /// After how many messages templates are sent again over UDP.
    #[serde(default = "number::<1000>")]
    pub template_messages: u32,
    /// Whether to send the names and types of the IOAM elements (RFC 5610).
    #[serde(default = "yes")]
    pub type_records: bool,
    /// Whether to send the sampling settings and the number of lost reports.
    #[serde(default = "yes")]
    pub status_records: bool,
    /// The MTU of the path to a UDP collector.
    #[serde(default = "ethernet_mtu")]
    pub mtu: u16,
    /// Whether to use UDP segmentation offload.
    #[serde(default = "yes")]
    pub gso: bool,
    /// The least time between two attempts to connect over TCP.
    #[serde(default = "number::<60>")]
    pub reconnect_seconds: u32,
    /// Whether an existing file is emptied instead of being set aside.
    #[serde(default)]
    pub overwrite: bool,
    /// The size at which a file is set aside.
    pub rotate_mib: Option<u32>,
    /// The age at which it is.
    pub rotate_seconds: Option<u32>,
    /// How many files that were set aside remain.
    pub keep: Option<u32>,
    /// Whether the exporter waits for this target rather than lose a report. A live node must not.
    #[serde(skip)]
    pub lossless: bool,
}

fn number<const N: u32>() -> u32 {
    N
}

fn ethernet_mtu() -> u16 {
    1500
}

fn yes() -> bool {
    true
}

/// The fields of a record. The numbers are sections of draft-spiegel-ippm-ioam-rawexport-02.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
pub enum Layout {
    /// Details, time, interfaces, each option and the headers from IP on.
    #[default]
    #[serde(rename = "default")]
    Default,
    /// The same from Ethernet on, with the facts of RFC 7133.
    #[serde(rename = "frame")]
    Frame,
    /// An IP section of fixed length.
    #[serde(rename = "rawexport-4.1")]
    FixedIp,
    /// An IP section behind a short length prefix.
    #[serde(rename = "rawexport-4.2")]
    ShortIp,
    /// An IP section behind a long length prefix.
    #[serde(rename = "rawexport-4.3")]
    LongIp,
    /// An Ethernet section behind a short length prefix.
    #[serde(rename = "rawexport-4.4")]
    ShortFrame,
    /// Options of fixed length, and an IP section.
    #[serde(rename = "rawexport-4.5")]
    FixedOptions,
    /// Options of variable length, and an IP section.
    #[serde(rename = "rawexport-4.6")]
    VariableOptions,
}

impl Layout {
    /// Whether options have elements of their own.
    #[doc(hidden)]
    #[inline]
    pub fn has_options(self) -> bool {
        matches!(self, Self::Default | Self::Frame | Self::FixedOptions | Self::VariableOptions)
    }

    /// Whether the section starts at IP, where that directly follows Ethernet.
    #[doc(hidden)]
    #[inline]
    pub fn prefers_ip(self) -> bool {
        !matches!(self, Self::Frame | Self::ShortFrame)
    }
}

impl Export {
    /// A target with the default settings.
    pub fn new(to: Destination) -> Self {
        Self { to, ..toml::from_str("to = 'file:-'").expect("every other key has a default") }
    }

    /// A file named on the command line. Like any such output it is overwritten and complete. Its
    /// records are those of the first of the `configured` targets.
    pub fn output_file(path: impl Into<PathBuf>, configured: &[Self]) -> Self {
        let plain = Self::new(Destination::File(path.into()));
        let Self { layout, options, payload, section_len, enterprise, .. } =
            configured.first().unwrap_or(&plain).clone();
        let (overwrite, lossless) = (true, true);
        Self { layout, options, payload, section_len, enterprise, overwrite, lossless, ..plain }
    }

    #[doc(hidden)]
    #[inline]
    pub fn fixed_section_len(&self) -> u16 {
        self.section_len.unwrap_or(DEFAULT_SECTION_LEN)
    }

    #[doc(hidden)]
    #[inline]
    pub fn rotates(&self) -> bool {
        self.rotate_mib.is_some() || self.rotate_seconds.is_some()
    }

    /// What `targets` mean for packets.
    pub fn needs(targets: &[Self]) -> ExportNeeds {
        let ports = targets.iter().filter_map(|target| match target.to {
            Destination::Udp { port, .. } | Destination::Tcp { port, .. } => Some(port),
            Destination::File(_) => None,
        });
        let payload = targets.iter().map(|target| target.payload.min(MAX_PAYLOAD)).max();
        ExportNeeds { payload: payload.unwrap_or(0).into(), ports: ports.collect() }
    }

    /// Checks all `[[export]]` tables, without touching a file or the network.
    pub fn check(targets: &[Self]) -> Result<(), Invalid> {
        if targets.len() > MAX_TARGETS {
            let problem = format!("there are {} of these", targets.len());
            let cure = format!("use at most {MAX_TARGETS}");
            return Err(Invalid::new(format!("export[{MAX_TARGETS}]"), problem, cure));
        }
        targets.iter().enumerate().try_for_each(|(index, target)| {
            target
                .check_after(&targets[..index])
                .map_err(|error| error.within(format!("export[{index}]")))
        })
    }

    fn check_after(&self, earlier: &[Self]) -> Result<(), Invalid> {
        Invalid::check_range("enterprise", self.enterprise, 1..=u32::MAX)?;
        Invalid::check_range("mtu", self.mtu, 576..=u16::MAX)?;
        Invalid::check_range("flush_ms", self.flush_ms, 0..=60_000)?;
        Invalid::check_range("template_seconds", self.template_seconds, 1..=86_400)?;
        Invalid::check_range("template_messages", self.template_messages, 1..=u32::MAX)?;
        Invalid::check_range("payload", self.payload, 0..=MAX_PAYLOAD)?;
        Invalid::check_range("buffer_kib", self.buffer_kib, 256..=1 << 20)?;
        Invalid::check_range("reconnect_seconds", self.reconnect_seconds, 1..=86_400)?;
        self.check_section_len()?;
        for (key, value) in [
            ("rotate_mib", self.rotate_mib),
            ("rotate_seconds", self.rotate_seconds),
            ("keep", self.keep),
        ] {
            let Some(value) = value else { continue };
            if !matches!(self.to, Destination::File(_)) {
                return Err(Invalid::new(key, "only a file rotates", "remove this key"));
            }
            Invalid::check_range(key, value, 1..=u32::MAX)?;
        }
        if self.shard.as_deref() == Some("") {
            return Err(Invalid::new("shard", "the name is empty", "name the group"));
        }
        if earlier.iter().any(|other| other.to == self.to) {
            return Err(Invalid::new(
                "to",
                format!("{} is a target already", self.to),
                "name it once",
            ));
        }
        Ok(())
    }

    fn check_section_len(&self) -> Result<(), Invalid> {
        const KEY: &str = "section_len";
        let Some(len) = self.section_len else { return Ok(()) };
        if self.layout != Layout::FixedIp {
            let cure = "remove this key, or set layout = \"rawexport-4.1\"";
            return Err(Invalid::new(KEY, "this layout has no section of fixed length", cure));
        }
        let room = if self.to.is_udp() { self.mtu - FIXED_SECTION_OVERHEAD } else { u16::MAX };
        Invalid::check_range(KEY, len, 20..=room.min(2 * MAX_PAYLOAD)).map(drop)
    }
}

/// `udp://HOST[:PORT]`, `tcp://HOST[:PORT]` or `file:PATH`.
#[derive(Clone, Debug, Deserialize, PartialEq, Eq)]
#[serde(try_from = "String")]
pub enum Destination {
    /// A collector that takes datagrams.
    Udp {
        /// A name or an address, without brackets.
        host: String,
        /// Its port.
        port: u16,
    },
    /// A collector that takes connections.
    Tcp {
        /// A name or an address, without brackets.
        host: String,
        /// Its port.
        port: u16,
    },
    /// An IPFIX file (RFC 5655).
    File(PathBuf),
}

impl TryFrom<String> for Destination {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let parsed = match text.split_once(':') {
            Some(("file", path)) => match path.strip_prefix("//").unwrap_or(path) {
                "" => Err("has no path; write \"file:PATH\""),
                path => Ok(Self::File(path.into())),
            },
            Some(("udp", rest)) if rest.starts_with("//") => {
                Self::endpoint(&rest[2..]).map(|(host, port)| Self::Udp { host, port })
            }
            Some(("tcp", rest)) if rest.starts_with("//") => {
                Self::endpoint(&rest[2..]).map(|(host, port)| Self::Tcp { host, port })
            }
            _ => Err("is not a supported target; write \"udp://HOST:PORT\", \"tcp://HOST:PORT\" \
                      or \"file:PATH\""),
        };
        parsed.map_err(|problem| format!("{text:?} {problem}"))
    }
}

impl Destination {
    #[doc(hidden)]
    #[inline]
    pub fn is_udp(&self) -> bool {
        matches!(self, Self::Udp { .. })
    }

    fn endpoint(authority: &str) -> Result<(String, u16), &'static str> {
        const BAD_HOST: &str = "has no valid host; write a name, an IPv4 address or an IPv6 \
                                address in brackets, as in \"udp://[2001:db8::1]:4739\"";
        let (host, port) = match authority.rsplit_once(':') {
            Some((host, port)) if !authority.ends_with(']') => (host, port.parse().ok()),
            _ => (authority, Some(DEFAULT_PORT)),
        };
        let is_name = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        let host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
            Some(address) if address.parse::<Ipv6Addr>().is_ok() => address,
            None if !host.is_empty() && host.chars().all(is_name) => host,
            _ => return Err(BAD_HOST),
        };
        let port = port.filter(|&port| port != 0).ok_or("has no valid port; use 1 to 65535")?;
        Ok((host.to_ascii_lowercase(), port))
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.is_udp() { "udp" } else { "tcp" };
        match self {
            Self::Udp { host, port } | Self::Tcp { host, port } => match host.parse() {
                Ok(address) => write!(f, "{scheme}://{}", SocketAddr::new(address, *port)),
                Err(_) => write!(f, "{scheme}://{host}:{port}"),
            },
            Self::File(path) => write!(f, "file:{}", path.display()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn destination(text: &str) -> Result<String, String> {
        Destination::try_from(text.to_owned()).map(|to| to.to_string())
    }

    #[test]
    fn destinations_are_read_or_refused_with_a_cure() {
        for (text, full) in [
            ("udp://192.0.2.1:9", "udp://192.0.2.1:9"),
            ("udp://[::1]", "udp://[::1]:4739"),
            ("udp://collector.example", "udp://collector.example:4739"),
            ("tcp://Collector.example", "tcp://collector.example:4739"),
            ("file:out.ipfix", "file:out.ipfix"),
            ("file:///var/a:b", "file:/var/a:b"),
        ] {
            assert_eq!(destination(text).unwrap(), full);
        }
        for (text, cure) in [
            ("udp://::1", "brackets"),
            ("udp://:9", "host"),
            ("udp://a:0", "1 to 65535"),
            ("udp://a:70000", "1 to 65535"),
            ("file:", "file:PATH"),
            ("sctp://a:1", "udp://HOST:PORT"),
            ("out.ipfix", "file:PATH"),
        ] {
            assert!(destination(text).unwrap_err().contains(cure), "{text}");
        }
    }

    #[test]
    fn errors_name_the_key() {
        let target = |text: &str| toml::from_str::<Export>(text).unwrap();
        for (second, key) in [
            ("to = 'file:a'", "to"),
            ("to = 'file:b'\nmtu = 100", "mtu"),
            ("to = 'file:b'\nenterprise = 0", "enterprise"),
            ("to = 'file:b'\npayload = 2049", "payload"),
            ("to = 'file:b'\nkeep = 0", "keep"),
            ("to = 'file:b'\nsection_len = 64", "section_len"),
            ("to = 'udp://b'\nlayout = 'rawexport-4.1'\nsection_len = 1429", "section_len"),
            ("to = 'tcp://b'\nrotate_mib = 1", "rotate_mib"),
        ] {
            let error = Export::check(&[target("to = 'file:a'"), target(second)]).unwrap_err();
            assert_eq!(error.key, format!("export[1].{key}"));
        }
    }

    #[test]
    fn workers_learn_of_the_largest_payload_and_every_port() {
        let targets = ["to = 'udp://a:1'\npayload = 9", "to = 'tcp://a:2'", "to = 'file:a'"];
        let needs = Export::needs(&targets.map(|text| toml::from_str(text).unwrap()));
        assert_eq!((needs.payload, needs.ports), (9, vec![1, 2]));
    }
}
