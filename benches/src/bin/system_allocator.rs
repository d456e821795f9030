//! The `rightsd` command on the system's allocator. It must not use the benchmark's library, which brings mimalloc.

fn main() -> std::process::ExitCode {
    rightsd::run_cli()
}
