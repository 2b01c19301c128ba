//! The control socket: where it is, and what is said on it.
//!
//! A connection carries one [`Request`] and then one [`Reply`], each a line of JSON. Only ioamd's
//! own commands are meant to speak this.

mod bind;
mod folders;

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;

pub(crate) use self::{
    bind::{SocketFile, bind},
    folders::find,
};

/// The longest request, in octets.
pub(crate) const MAX_REQUEST: u64 = 4096;

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(tag = "command", rename_all = "snake_case")]
pub(crate) enum Request {
    Stats,
    Reload,
    Set { namespace: u16, field: String, value: Option<i64> },
    Trace { packets: usize, port: Option<String>, timeout: Duration },
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reply {
    /// The statistics.
    Json(Value),
    /// What the command prints.
    Text(String),
    /// The request or the configuration is at fault.
    Refused(String),
    /// The node or the machine is.
    Failed(String),
}
