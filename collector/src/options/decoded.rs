//! What the decoder of each option type fills in.

use ioam_wire::Malformed;
use serde::Serialize;

use crate::value::Values;

/// Why something could not be read.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Fault {
    /// The name that ioamd counts it under.
    pub cause: &'static str,
    pub detail: &'static str,
}

impl From<Malformed> for Fault {
    fn from(malformed: Malformed) -> Self {
        Self { cause: malformed.name(), detail: malformed.help() }
    }
}

/// One option, as far as it could be read.
#[derive(Debug, Serialize)]
pub struct Decoded<'a> {
    #[serde(rename = "type")]
    pub kind: &'static str,
    /// The 2016 format has none.
    pub namespace: Option<u16>,
    /// Unknown for an option that was exported bare.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub carrier: Option<&'static str>,
    /// What the option says of the whole path.
    #[serde(flatten)]
    pub values: Values<'a>,
    /// What it says of each node, in path order. All hops have the same names.
    pub hops: Vec<Values<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub malformed: Option<Fault>,
}
