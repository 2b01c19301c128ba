//! The `ioamd` program.

fn main() -> std::process::ExitCode {
    ioamd::cli::main()
}
