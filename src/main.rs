//! The `rightsd` command.

mod allocator;

fn main() -> std::process::ExitCode {
    allocator::return_freed_memory();
    rightsd::run_cli()
}
