//! Keeps the files that a command writes off those that it reads, and off each other.

use std::path::Path;

use crate::cli::Usage;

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
