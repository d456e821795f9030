//! Replaces a file so that a reader, or a crash, finds either the old content or the new one.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The leading dot keeps an unfinished file out of any policy.
fn temporary_prefix(path: &Path) -> String {
    format!(".{}.part-", path.file_name().unwrap_or_default().to_string_lossy())
}

pub(crate) fn write(path: &Path, bytes: &[u8]) -> Result<(), String> {
    let temporary = directory_of(path).join(format!("{}{:016x}", temporary_prefix(path), fastrand::u64(..)));
    let replace = || {
        // A rename would put a file in the place of a device such as /dev/null.
        if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
            return Err(io::Error::other("it is not a regular file"));
        }
        let mut file = File::create_new(&temporary)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(&temporary, path)
    };
    if let Err(error) = replace() {
        let _ = fs::remove_file(&temporary);
        return Err(format!("cannot write {}: {error}", path.display()));
    }
    // This makes the rename last through a power cut. Some file systems cannot do it, and the file is whole anyway.
    let _ = File::open(directory_of(path)).and_then(|directory| directory.sync_all());
    Ok(())
}

/// Removes the unfinished files that a killed process left beside `path`.
pub(crate) fn remove_leftovers(path: &Path) {
    let prefix = temporary_prefix(path);
    for entry in fs::read_dir(directory_of(path)).into_iter().flatten().flatten() {
        if entry.file_name().to_string_lossy().starts_with(&prefix) {
            let _ = fs::remove_file(entry.path());
        }
    }
}
