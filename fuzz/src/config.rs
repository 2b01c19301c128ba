//! A node's file, from its octets to a plan that forwards or an error that explains.
//!
//! An input's parts are the file and the [`PROFILES`] beside it. Nothing is started, so no device
//! or export target is opened.

use std::path::Path;
use std::sync::LazyLock;

use ioam_pipelines::config::Namespace;
use ioam_pipelines::{Pipeline, offline};
use ioamd::config::Config;
use ioamd::config::export::Destination;
use ioamscope::decode;
use serde::Deserialize;

use crate::{parts, pipeline, scratch};

/// The only file of proof-of-transit profiles that a configuration may name.
pub const PROFILES: &str = "pot.toml";
/// Larger flow tables only take time.
const MAX_FLOWS: usize = 1 << 17;

static CHECK: LazyLock<ioamd::check::Args> = LazyLock::new(|| scratch::arguments(""));
static DECODE: LazyLock<decode::Arguments> = LazyLock::new(|| {
    scratch::write("traffic", include_bytes!("../../pipelines/tests/captures/linux-before.pcap"));
    scratch::arguments("--node node.toml traffic")
});

/// Runs one input.
pub fn run(input: &[u8]) {
    let mut parts = parts(input);
    let [text, profiles] = [(); 2].map(|()| parts.next().unwrap_or_default());
    if may_name_other_files(text) {
        return;
    }
    scratch::write(PROFILES, profiles);
    let path = scratch::write("node.toml", text);
    match ioamd::config::load(&path) {
        Ok(config) => exercise(&config),
        Err(error) => {
            let message = error.to_string();
            let rest = message.strip_prefix(&format!("{}:", path.display())).expect("the path");
            let line = rest.split(':').next().and_then(|line| line.parse().ok()).unwrap_or(1);
            let breaks = text.iter().filter(|octet| b"\r\n".contains(octet)).count();
            assert!((1..=breaks + 1).contains(&line), "no such line: {message}");
            assert!(rest.contains("; "), "no cure: {message}");
        }
    }
}

/// Whether loading `text` might read a file outside the temporary folder.
fn may_name_other_files(text: &[u8]) -> bool {
    #[derive(Deserialize)]
    struct File {
        #[serde(default)]
        namespace: Vec<Namespace>,
    }
    match str::from_utf8(text) {
        Ok(text) if !text.contains(['\0', '\r', '\u{1a}', '\u{feff}']) => {
            let namespaces = toml::from_str(text).map_or(Vec::new(), |file: File| file.namespace);
            let mut pots = namespaces.into_iter().filter_map(|namespace| namespace.pot);
            pots.any(|pot| pot.profiles != Path::new(PROFILES))
        }
        // The loader tidies this up first, so go by whether it can spell a path at all.
        _ => text.iter().any(|octet| b"/\\.".contains(octet)),
    }
}

fn exercise(config: &Config) {
    ioamd::check::run(config, &CHECK).expect("the output is writable");
    for export in &config.exports {
        let shown = export.to.to_string();
        assert!(Destination::try_from(shown.clone()).is_ok() || shown == "file://", "{shown}");
    }
    if let Err(error) = decode::run(&DECODE) {
        // Only ioamd tidies up a file's encoding.
        assert!(matches!(error, ioamscope::Error::Node(_)), "{error}");
    }
    if config.plan.flows() > MAX_FLOWS {
        return;
    }
    // Each packet goes back in by the port that it left by, and so meets the opposite role.
    let mut node = Pipeline::new(config.plan.clone(), 0, true).seeded(1, true);
    let mut pass = |port: u8, frames: &[Vec<u8>]| {
        let done = offline::run(&mut node, (port, pipeline::START), frames, Default::default());
        node.take_generated(pipeline::START, |_| ());
        done
    };
    for port in (0..).take(config.ports.len().min(4)) {
        for (verdict, frame) in pass(port, &pipeline::samples()) {
            if let ioam_pipelines::Verdict::Forward(egress) = verdict {
                pass(egress, &[frame]);
            }
        }
    }
}
