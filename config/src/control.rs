//! The `[control]` table.

use std::{net::SocketAddr, path::PathBuf};

use serde::{Deserialize, Serialize};

use crate::invalid::Invalid;

/// The longest path of a Unix socket, in octets.
const MAX_SOCKET_PATH: usize = 107;

/// Where the node listens. docs/control.md describes each key.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Control {
    /// Where metrics and health are served, if anywhere.
    pub metrics: Option<SocketAddr>,
    /// The control socket, if not one in the default folder.
    pub socket: Option<PathBuf>,
}

impl Control {
    /// Checks all that does not depend on the machine.
    pub fn check(&self) -> Result<(), Invalid> {
        let Some(path) = &self.socket else { return Ok(()) };
        let problem = match path.as_os_str().len() {
            0 => "the path is empty".to_owned(),
            1..=MAX_SOCKET_PATH => return Ok(()),
            len => format!("the path has {len} octets"),
        };
        Err(Invalid::new("control.socket", problem, format!("use one of 1 to {MAX_SOCKET_PATH}")))
    }
}
