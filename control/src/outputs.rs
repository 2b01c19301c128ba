//! Keeps the files that a command writes off those that it reads, and off each other.

use std::path::Path;

use crate::{
    config::{Config, export::Destination},
    startup::Devargs,
    usage::Usage,
};

/// Fails if any of `outputs` is one of `inputs` or another output, under whatever name.
pub(crate) fn keep_apart(outputs: &[&Path], inputs: &[&Path]) -> Result<(), Usage> {
    for (index, output) in outputs.iter().enumerate() {
        for other in inputs.iter().chain(&outputs[..index]) {
            ioam_capture::ensure_distinct(output, other)
                .map_err(|error| Usage(error.to_string()))?;
        }
    }
    Ok(())
}

/// Keeps the statistics, exports and written captures off the files that the node reads.
pub(crate) fn guard_node(config: &Config, stats_file: Option<&Path>) -> Result<(), Usage> {
    let devices: Vec<_> =
        config.ports.iter().map(|port| Devargs::new(&port.device, port.mtu)).collect();
    let mut read: Vec<&Path> = devices.iter().flat_map(Devargs::inputs).collect();
    read.push(&config.path);
    let mut written: Vec<&Path> = devices.iter().flat_map(Devargs::outputs).collect();
    written.extend(stats_file);
    for export in &config.exports {
        if let Destination::File(path) = &export.to {
            written.push(path);
        }
    }
    keep_apart(&written, &read)
}
