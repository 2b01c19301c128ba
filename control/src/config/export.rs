//! The `[[export]]` tables. docs/export.md describes each key.

use std::fmt;
use std::net::{Ipv6Addr, SocketAddr};
use std::path::PathBuf;

use ioam_pipelines::Invalid;
use ioam_pipelines::config::ExportNeeds;
use ioam_wire::ipfix::{DEFAULT_ENTERPRISE, DEFAULT_PORT};
use serde::Deserialize;

/// One target of the export.
#[derive(Clone, Debug, Deserialize, PartialEq, Eq)]
#[serde(deny_unknown_fields)]
pub struct Export {
    /// Where the records go.
    pub to: Destination,
    /// The private enterprise number of the IOAM elements.
    #[serde(default = "default::enterprise")]
    pub enterprise: u32,
    /// The MTU of the path to a UDP collector.
    #[serde(default = "default::mtu")]
    pub mtu: u16,
    /// The longest that a record waits for others to share its message.
    #[serde(default = "default::flush_ms")]
    pub flush_ms: u32,
    /// How often templates are sent again over UDP.
    #[serde(default = "default::template_seconds")]
    pub template_seconds: u32,
    /// Whether to send the names and types of the IOAM elements (RFC 5610).
    #[serde(default = "default::type_records")]
    pub type_records: bool,
    /// Whether an existing file is emptied instead of being set aside.
    #[serde(default)]
    pub overwrite: bool,
}

mod default {
    pub fn enterprise() -> u32 {
        super::DEFAULT_ENTERPRISE
    }

    pub fn mtu() -> u16 {
        1500
    }

    pub fn flush_ms() -> u32 {
        100
    }

    pub fn template_seconds() -> u32 {
        10
    }

    pub fn type_records() -> bool {
        true
    }
}

impl Export {
    /// A target with the default settings.
    pub fn new(to: Destination) -> Self {
        Self {
            to,
            enterprise: default::enterprise(),
            mtu: default::mtu(),
            flush_ms: default::flush_ms(),
            template_seconds: default::template_seconds(),
            type_records: default::type_records(),
            overwrite: false,
        }
    }

    /// A file named on the command line. Like any such output, it is overwritten.
    pub fn output_file(path: impl Into<PathBuf>) -> Self {
        Self { overwrite: true, ..Self::new(Destination::File(path.into())) }
    }

    /// What `targets` mean for packets.
    pub fn needs(targets: &[Self]) -> ExportNeeds {
        let ports = targets.iter().filter_map(|target| match target.to {
            Destination::Udp { port, .. } => Some(port),
            Destination::File(_) => None,
        });
        ExportNeeds { payload: 0, ports: ports.collect() }
    }

    /// Checks all `[[export]]` tables, without touching a file or the network.
    pub fn check(targets: &[Self]) -> Result<(), Invalid> {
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
        if earlier.iter().any(|other| other.to == self.to) {
            return Err(Invalid::new(
                "to",
                format!("{} is a target already", self.to),
                "name it once",
            ));
        }
        Ok(())
    }
}

/// `udp://HOST[:PORT]` or `file:PATH`.
#[derive(Clone, Debug, Deserialize, PartialEq, Eq)]
#[serde(try_from = "String")]
pub enum Destination {
    /// A collector.
    Udp {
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
            Some(("udp", rest)) if rest.starts_with("//") => Self::udp(&rest[2..]),
            _ => Err("is not a supported target; write \"udp://HOST:PORT\" or \"file:PATH\""),
        };
        parsed.map_err(|problem| format!("{text:?} {problem}"))
    }
}

impl Destination {
    fn udp(authority: &str) -> Result<Self, &'static str> {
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
        Ok(Self::Udp { host: host.to_owned(), port })
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Udp { host, port } => match host.parse() {
                Ok(address) => write!(f, "udp://{}", SocketAddr::new(address, *port)),
                Err(_) => write!(f, "udp://{host}:{port}"),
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
        let first: Export = toml::from_str("to = 'file:a'").unwrap();
        assert_eq!(first, Export::new(Destination::File("a".into())));
        let key = |second| Export::check(&[first.clone(), second]).unwrap_err().key;
        assert_eq!(key(first.clone()), "export[1].to");
        assert_eq!(key(Export { mtu: 100, ..Export::output_file("b") }), "export[1].mtu");
        assert_eq!(
            key(Export { enterprise: 0, ..Export::output_file("b") }),
            "export[1].enterprise"
        );
    }
}
