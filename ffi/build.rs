//! Finds DPDK with pkg-config, compiles the C shim and generates its bindings.

use std::{env, path::PathBuf, process::Command};

const OLDEST_DPDK: &str = "22.11";

fn main() {
    println!("cargo::rerun-if-changed=shim");
    let flags = compiler_flags();

    let mut shim = cc::Build::new();
    for flag in &flags {
        shim.flag(flag);
    }
    // The shim holds DPDK's inline burst functions, so it is optimised in every profile.
    shim.file("shim/shim.c").opt_level(3).compile("ioam_shim");

    // After the shim, because the linker resolves symbols from left to right.
    pkg_config::Config::new()
        .atleast_version(OLDEST_DPDK)
        .probe("libdpdk")
        .unwrap_or_else(|error| panic!("ioamd needs DPDK {OLDEST_DPDK} or later: {error}"));

    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    bindgen::builder()
        .header("shim/shim.h")
        .clang_args(&flags)
        .allowlist_item("(ioam|IOAM)_.*")
        .prepend_enum_name(false)
        .derive_default(true)
        .layout_tests(false)
        .generate_comments(false)
        .generate()
        .expect("bindgen reads shim/shim.h")
        .write_to_file(out.join("shim.rs"))
        .expect("OUT_DIR is writable");
}

/// DPDK's whole flag list. The pkg-config crate would leave out `-include` and `-march`.
fn compiler_flags() -> Vec<String> {
    let program = env::var_os("PKG_CONFIG").unwrap_or_else(|| "pkg-config".into());
    match Command::new(program).args(["--cflags", "libdpdk"]).output() {
        Ok(output) if output.status.success() => {
            String::from_utf8_lossy(&output.stdout).split_whitespace().map(String::from).collect()
        }
        _ => panic!("pkg-config cannot find DPDK: run scripts/setup, or install libdpdk-dev"),
    }
}
