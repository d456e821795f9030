//! Imports go one way between the library's modules.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::project;

/// Each group of modules may import the groups before it, and none after it.
const LAYERS: [&[&str]; 6] = [
    &["policy", "index", "engine", "explain", "lookup", "filter", "diff", "suite", "files", "bundle"],
    &["fetch", "reload", "token"],
    &["telemetry"],
    &["api"],
    &["server", "explore"],
    &["cli"],
];

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) if path.extension().is_some_and(|extension| extension != "rs") => Vec::new(),
        Err(_) => vec![path.with_extension("rs")],
    }
}

#[test]
fn no_module_imports_one_from_a_later_layer() {
    for (at, modules) in LAYERS[..LAYERS.len() - 1].iter().enumerate() {
        let later = LAYERS[at + 1..].concat().join("|");
        let import = regex::Regex::new(&format!(r"\b(crate|super)::(\{{[^;]*?\b)?({later})\b")).unwrap();
        assert!(import.is_match("use crate::cli::Error;") && import.is_match("use crate::{limits, cli};"));
        for path in modules.iter().flat_map(|module| sources(&project("src").join(module))) {
            let text = fs::read_to_string(&path).unwrap();
            assert_eq!(import.find(&text).map(|found| found.as_str()), None, "in {}", path.display());
        }
    }
}
