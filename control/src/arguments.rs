//! Reads the values of options that several commands take.

use std::time::Duration;

use crate::{config::Config, usage::Usage};

/// Reads an option's number of seconds.
pub(crate) fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.ok_or("expected a number of seconds, such as 10 or 0.5")
}

/// The index of the port that `--port` names.
pub(crate) fn port_index(config: &Config, name: &str) -> Result<u8, Usage> {
    let names: Vec<&str> = config.ports.iter().map(|port| port.name.as_str()).collect();
    (0..).zip(&names).find_map(|(index, &it)| (it == name).then_some(index)).ok_or_else(|| {
        let (path, names) = (config.path.display(), names.join(", "));
        Usage(format!("{path} has no port {name:?}; give --port one of: {names}"))
    })
}
