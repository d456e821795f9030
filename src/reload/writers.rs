//! Looks in `/proc` for writers that the watcher cannot report: at start-up, in a new directory, or with no watcher.
//!
//! It sees only processes of this PID namespace that we may inspect, and nothing where there is no `/proc`.

use std::fs::{self, DirEntry};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

const OWNER_MAY_WRITE: u32 = 0o200;

/// Which open file descriptors count as a writer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum WriterKind {
    Any,
    /// Only a descriptor positioned at the end of the file. This leaves out a process that holds the file open while
    /// another one writes it.
    AtEndOfFile,
}

fn entries(directory: &Path) -> impl Iterator<Item = DirEntry> + use<> {
    fs::read_dir(directory).into_iter().flatten().flatten()
}

fn position(process: &Path, descriptor: &DirEntry) -> Option<u64> {
    let info = fs::read_to_string(process.join("fdinfo").join(descriptor.file_name())).ok()?;
    info.lines().find_map(|line| line.strip_prefix("pos:")?.trim().parse().ok())
}

/// Returns the index in `files` of a file that some process has open for writing.
pub(crate) fn find_open(files: &[(&Path, WriterKind)]) -> Option<usize> {
    files.first()?;
    let resolve = |(at, (path, kind)): (usize, &(&Path, WriterKind))| {
        Some((at, path.canonicalize().ok()?, path.metadata().ok()?, *kind))
    };
    let files: Vec<_> = files.iter().enumerate().filter_map(resolve).collect();
    let is_process =
        |entry: &DirEntry| entry.file_name().to_str().is_some_and(|name| name.parse::<u32>().is_ok());
    let open_in = |process: PathBuf| {
        entries(&process.join("fd")).find_map(|descriptor| {
            // In `/proc`, the mode of the link shows whether the file was opened for writing.
            descriptor.metadata().ok().filter(|link| link.mode() & OWNER_MAY_WRITE != 0)?;
            // Names are compared first, so that a file on a hung mount is seldom touched.
            let target = fs::read_link(descriptor.path()).ok()?;
            let mut candidates = files
                .iter()
                .filter(|(_, path, file, _)| path.file_name() == target.file_name() || file.nlink() > 1);
            let found = candidates.find(|(_, _, file, kind)| {
                fs::metadata(descriptor.path())
                    .is_ok_and(|open| (open.dev(), open.ino()) == (file.dev(), file.ino()))
                    && (*kind == WriterKind::Any || position(&process, &descriptor) == Some(file.len()))
            });
            found.map(|(at, ..)| *at)
        })
    };
    entries(Path::new("/proc")).filter(is_process).map(|process| process.path()).find_map(open_in)
}
