//! Imports go one way between the library's modules, and the core is pure.

use std::fs;
use std::path::{Path, PathBuf};

use regex::Regex;

use crate::support::{named_paths, project};

/// A module may name only those before it, here and then in `OUTER`.
const PURE: &str = "text limits policy index engine explain lookup filter diff suite";
const OUTER: &str = "files bundle embed example unique_keys proto fetch token reload telemetry api server explore cli fuzzing";
/// The crate's root and the binary.
const NOT_MODULES: [&str; 3] = ["lib", "main", "allocator"];

/// The dependencies that the pure modules may name.
const PURE_CRATES: &str = "annotate_snippets cel chrono dashmap encoding_rs foldhash granit_parser hashbrown ipnet \
    jsonc_parser memchr percent_encoding regex schemars serde serde_json sha2 smallvec stacker strsim \
    unicode_normalization";
/// What the pure modules may not name. A bare `std` is a glob or an alias, which would hide the rest.
const IMPURE: &str = r"(?x)
    ^std$ | ^(std|core)::(alloc|env|fs|io|net|os|path|process|thread|sync::mpsc)\b
    | \bInstant\b | ::now$ | (::|\.)elapsed$ | \bchrono::(offset::)?Local\b | ^(e?print(ln)?|dbg)!";
/// An address is a plain value.
const ADDRESS: &str = r"^(std|core)::net::Ip(v4|v6)?Addr\b";

struct Rules {
    order: Vec<&'static str>,
    /// The paths in `lib.rs`, which say where an item such as `crate::Policy` is from.
    exported: Vec<String>,
    dependencies: Vec<String>,
    impure: Regex,
    address: Regex,
}

impl Rules {
    fn new() -> Self {
        let read = |path| fs::read_to_string(project(path)).unwrap();
        let manifest = read("Cargo.toml");
        let (_, dependencies) = manifest.split_once("[dependencies]").unwrap();
        let names = dependencies.lines().filter_map(|line| line.split_once(" = "));
        Self {
            order: PURE.split(' ').chain(OUTER.split(' ')).collect(),
            exported: named_paths(&read("src/lib.rs"), &[]),
            dependencies: names.map(|(name, _)| name.replace('-', "_")).collect(),
            impure: Regex::new(IMPURE).unwrap(),
            address: Regex::new(ADDRESS).unwrap(),
        }
    }

    /// The place in the order of a module, or of the module that an exported item is from.
    fn place(&self, name: &str) -> Option<usize> {
        let of_module = |name: &str| self.order.iter().position(|module| *module == name);
        let export = || self.exported.iter().find(|path| path.ends_with(&format!("::{name}")));
        of_module(name).or_else(|| of_module(export()?.split("::").next()?))
    }

    fn permits(&self, module: &str, path: &str) -> bool {
        let mut parts = path.split("::");
        let root = parts.next().unwrap();
        if root == "crate" {
            let named = parts.next().and_then(|name| self.place(name));
            return named.is_some() && named <= self.place(module);
        }
        let is_impure = if self.dependencies.iter().any(|name| name == root) {
            !PURE_CRATES.split(' ').any(|name| name == root) || self.impure.is_match(path)
        } else {
            self.impure.is_match(path) && !self.address.is_match(path)
        };
        !is_impure || !PURE.split(' ').any(|pure| pure == module)
    }

    /// What a file must not do. `file` is its path below `src/`.
    fn breaches(&self, file: &str, source: &str) -> Vec<String> {
        let module = Vec::from_iter(file.trim_end_matches(".rs").split('/').filter(|part| *part != "mod"));
        if NOT_MODULES.contains(&module[0]) {
            return Vec::new();
        }
        if !self.order.contains(&module[0]) {
            return vec![format!("{file} is in a module that has no place in the order")];
        }
        let paths = named_paths(source, &module).into_iter();
        paths
            .filter(|path| !self.permits(module[0], path))
            .map(|path| format!("{file} names {path}"))
            .collect()
    }
}

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) if path.extension().is_some_and(|extension| extension == "rs") => vec![path.to_owned()],
        Err(_) => Vec::new(),
    }
}

#[test]
fn modules_keep_their_order_and_the_core_is_pure() {
    let rules = Rules::new();
    let root = project("src");
    for module in &rules.order {
        let path = root.join(module);
        assert!(path.is_dir() || path.with_extension("rs").is_file(), "there is no module {module}");
    }
    let mut breaches = Vec::new();
    for path in sources(&root) {
        let file = path.strip_prefix(&root).unwrap().to_str().unwrap();
        breaches.extend(rules.breaches(file, &fs::read_to_string(&path).unwrap()));
    }
    assert!(breaches.is_empty(), "{breaches:#?}");
}

#[test]
fn each_kind_of_breach_is_found() {
    let rules = Rules::new();
    for (file, source) in [
        ("new.rs", ""),
        ("engine/acl.rs", "use crate::explain::Step;"),
        ("engine/acl.rs", "use crate::{index::{self, Snapshot}, filter};"),
        ("engine/acl.rs", "use super::super::diff;"),
        ("engine/mod.rs", "use super::lookup;"),
        ("engine/acl.rs", "fn f(policy: crate::Policy) {}"),
        ("engine/acl.rs", "use crate::*;"),
        ("server/mod.rs", "use crate::cli::Error;"),
        ("engine/acl.rs", "fn f() { ::tokio::spawn(g()); }"),
        ("engine/acl.rs", "use tokio as runtime;"),
        ("index/mod.rs", "use mimalloc::MiMalloc;"),
        ("index/mod.rs", "use std::alloc::System;"),
        ("policy/mod.rs", "use std::{fmt, fs};"),
        ("policy/mod.rs", "use std::net::{IpAddr, TcpStream};"),
        ("suite/mod.rs", "fn f() { format!(\"{:?}\", SystemTime::now()); }"),
        ("suite/mod.rs", "fn f() { UNIX_EPOCH.elapsed(); }"),
        ("diff/mod.rs", "use std::time::{Duration, Instant};"),
        ("diff/mod.rs", "fn f() { std::thread::yield_now(); }"),
        ("text.rs", "fn f() { eprintln!(); }"),
    ] {
        assert_eq!(rules.breaches(file, source).len(), 1, "{file}: {source}");
    }
}
