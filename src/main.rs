//! The `rightsd` command, and its allocator.

use std::env;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, ExitCode};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const SERVER_ALLOCATOR_SETTINGS: [(&str, &str); 2] = [
    // Returning a reload's memory stalls whichever thread does it, and the next reload must fault it all in again.
    ("MIMALLOC_PURGE_DELAY", "10000"),
    // Larger blocks go back at once, on the thread that frees them, so that not much waits out that delay.
    ("MIMALLOC_ARENA_MAX_OBJECT_SIZE", "32MiB"),
];

fn main() -> ExitCode {
    if env::args_os().nth(1).is_some_and(|command| command == "serve")
        && let Some(mut again) = with_allocator_settings()
    {
        // It returns only if it fails, and the server works without them.
        let _ = again.exec();
    }
    rightsd::run_cli()
}

/// This same command, if it lacks a setting. Safe code can give them to mimalloc only by environment, before `main`.
fn with_allocator_settings() -> Option<Command> {
    let lacking =
        Vec::from_iter(SERVER_ALLOCATOR_SETTINGS.into_iter().filter(|(name, _)| env::var_os(name).is_none()));
    lacking.first()?;
    let (program, mut arguments) = (env::current_exe().ok()?, env::args_os());
    // The names differ if a loader such as `ld.so` was the program.
    let name = arguments.next().filter(|name| Path::new(name).file_name() == program.file_name())?;
    let mut command = Command::new(program);
    command.arg0(name).args(arguments).envs(lacking);
    Some(command)
}
