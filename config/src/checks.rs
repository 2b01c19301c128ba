//! Checks that several kinds of table need.

use ioam_wire::carrier::mpls::{EXTENSION, MAX_LABEL};

use crate::invalid::Invalid;
use crate::settings::Port;

/// Compiles each table of the array `name`, and places any error in its table.
pub fn each<'a, T, U>(
    name: &str,
    tables: &'a [T],
    limit: usize,
    mut compile: impl FnMut(usize, &'a T) -> Result<U, Invalid>,
) -> Result<Vec<U>, Invalid> {
    if tables.len() > limit {
        let problem = format!("there are {} of these", tables.len());
        return Err(Invalid::new(
            format!("{name}[{limit}]"),
            problem,
            format!("use at most {limit}"),
        ));
    }
    let compile = |(index, table)| {
        compile(index, table).map_err(|error| error.within(format!("{name}[{index}]")))
    };
    tables.iter().enumerate().map(compile).collect()
}

/// A label that is not reserved.
pub fn check_label(key: &str, label: u32) -> Result<u32, Invalid> {
    Invalid::check_range(key, label, EXTENSION + 1..=MAX_LABEL)
}

/// The index of the port called `name`, which `key` refers to.
pub fn port_named(key: &str, name: &str, ports: &[Port]) -> Result<usize, Invalid> {
    ports.iter().position(|port| port.name == name).ok_or_else(|| {
        let names: Vec<&str> = ports.iter().map(|port| port.name.as_str()).collect();
        let cure = format!("name one of: {}", names.join(", "));
        Invalid::new(key, format!("there is no port {name:?}"), cure)
    })
}

/// The error for a key that names a namespace which is not defined.
pub fn undefined_namespace(key: &str, id: u16) -> Invalid {
    let cure = format!("add a [[namespace]] table with id = {id}");
    Invalid::new(key, format!("namespace {id} is not defined"), cure)
}

/// The error for a key that names a field which the operator has not defined.
pub fn undefined_field(key: &str, name: &str, namespace: u16) -> Invalid {
    let cure = "define it in the namespace's custom list, with its name, bitmap, bit and size";
    Invalid::new(key, format!("namespace {namespace} has no field {name:?}"), cure)
}
