//! Looks in `/proc` for writers that the watcher could not hear: those in a new directory, or when there is no watcher.
//!
//! It sees only processes of this PID namespace that we may inspect, and nothing where there is no `/proc`.

use std::fs::{self, DirEntry};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::files::Listed;

const OWNER_MAY_WRITE: u32 = 0o200;

fn entries(directory: &Path) -> impl Iterator<Item = DirEntry> + use<> {
    fs::read_dir(directory).into_iter().flatten().flatten()
}

/// One of `files` that some process has open for writing.
pub(super) fn find_open<'f>(files: &[&'f Listed]) -> Option<&'f Listed> {
    files.first()?;
    let processes = entries(Path::new("/proc"))
        .filter(|entry| entry.file_name().to_str().is_some_and(|name| name.parse::<u32>().is_ok()));
    processes.flat_map(|process| entries(&process.path().join("fd"))).find_map(|descriptor| {
        // The link's own mode tells how the file was opened.
        descriptor.metadata().ok().filter(|link| link.mode() & OWNER_MAY_WRITE != 0)?;
        // Names are compared first, so that a file on a hung mount is never touched.
        let target = fs::read_link(descriptor.path()).ok()?;
        let mut same_name = files.iter().copied().filter(|file| file.path.file_name() == target.file_name());
        same_name.find(|file| {
            fs::metadata(descriptor.path()).is_ok_and(|open| (open.dev(), open.ino()) == file.stamp.inode)
        })
    })
}
