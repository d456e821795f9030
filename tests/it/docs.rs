//! Runs the examples in the README and the docs, and follows their links.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{Files, Ran, Server, project};

/// The Markdown files in `directory` and below it.
fn pages_in(directory: &Path) -> Vec<PathBuf> {
    let mut pages = Vec::new();
    for entry in fs::read_dir(directory).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            pages.extend(pages_in(&path));
        } else if path.extension().is_some_and(|extension| extension == "md") {
            pages.push(path);
        }
    }
    pages
}

fn pages() -> Vec<PathBuf> {
    let mut pages = pages_in(&project("docs"));
    pages.push(project("README.md"));
    pages
}

/// `…` in `expected` matches any text.
fn matches(expected: &str, found: &str) -> bool {
    let pattern = Vec::from_iter(expected.trim().split('…').map(regex::escape)).join(".*");
    regex::Regex::new(&format!("(?s)^{pattern}$")).unwrap().is_match(found.trim())
}

struct Session {
    files: Files,
    server: Option<Server>,
    commands: usize,
    has_curl: bool,
}

impl Session {
    fn write(&self, block: &str) {
        let (first, content) = block.split_once('\n').unwrap();
        let name = first
            .strip_prefix("# ")
            .or(first.strip_prefix("// "))
            .unwrap_or_else(|| panic!("this block names no file:\n{block}"));
        if name.starts_with("config/") {
            assert_eq!(fs::read_to_string(project(name)).unwrap(), content);
        }
        self.files.write(name, content);
    }

    /// Servers get free ports, and later commands are pointed to them.
    fn run(&mut self, command: &str, expected: &str) {
        if command.starts_with("curl") && !self.has_curl {
            return;
        }
        let mut command =
            command.replace("cargo run --release --", "rightsd").replace("target/release/rightsd", "rightsd");
        if let Some(arguments) = command.strip_prefix("rightsd serve") {
            self.server = Some(Server::start(&self.files, &arguments.replace(":8080", ":0")));
            return;
        }
        for (address, protocol) in [("127.0.0.1:50051", "grpc"), ("127.0.0.1:8080", "http")] {
            if command.contains(address) {
                command = command.replace(address, &self.server.as_ref().unwrap().address(protocol));
            }
        }
        let path = format!(
            "{}:{}",
            Path::new(env!("CARGO_BIN_EXE_rightsd")).parent().unwrap().display(),
            std::env::var("PATH").unwrap()
        );
        let ran = Ran::of(
            Command::new("sh")
                .args(["-c", &format!("exec 2>&1; {command}")])
                .current_dir(self.files.path(""))
                .env_clear()
                .env("PATH", path),
        );
        assert!(matches(expected, &ran.out), "$ {command}\nexpected:\n{expected}\nfound:\n{}", ran.out);
        self.commands += 1;
    }

    fn run_block(&mut self, block: &str) {
        for entry in format!("\n{block}").split("\n$ ").skip(1) {
            // A command goes on to the line that closes its quotes.
            let end = entry
                .match_indices('\n')
                .map(|(at, _)| at)
                .find(|at| entry[..*at].matches('\'').count() % 2 == 0);
            let (command, expected) = entry.split_at(end.unwrap_or(entry.len()));
            self.run(command, expected);
        }
    }
}

#[test]
fn every_example_that_needs_no_curl_gives_the_output_shown() {
    run_examples(false);
}

#[test]
#[ignore = "needs curl"]
fn every_example_gives_the_output_shown() {
    run_examples(true);
}

fn run_examples(has_curl: bool) {
    let mut commands = 0;
    for page in pages() {
        let mut session = Session { files: Files::new(), server: None, commands: 0, has_curl };
        for block in fs::read_to_string(&page).unwrap().split("```").skip(1).step_by(2) {
            match block.split_once('\n').unwrap() {
                ("yaml" | "json", block) => session.write(block),
                ("console", block) => session.run_block(block),
                _ => {}
            }
        }
        commands += session.commands;
    }
    assert!(commands > 25, "only {commands} commands ran");
}

#[test]
fn every_link_leads_somewhere() {
    for page in pages() {
        let text = fs::read_to_string(&page).unwrap();
        for link in text
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap())
            .filter(|link| !link.starts_with("https:"))
        {
            let (path, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if path.is_empty() { page.clone() } else { page.with_file_name(path) };
            assert!(target.exists(), "{link} in {}", page.display());
            let is_anchor = |line: &str| {
                line.starts_with('#')
                    && line
                        .trim_start_matches(['#', ' '])
                        .to_lowercase()
                        .replace(' ', "-")
                        .replace(['\'', ','], "")
                        == anchor
            };
            assert!(
                anchor.is_empty() || fs::read_to_string(&target).unwrap().lines().any(is_anchor),
                "{link} in {}",
                page.display()
            );
        }
    }
}

#[test]
fn the_index_lists_every_page() {
    let docs = project("docs");
    let index = fs::read_to_string(docs.join("README.md")).unwrap();
    for page in pages_in(&docs) {
        let name = page.strip_prefix(&docs).unwrap().to_str().unwrap();
        let is_listed = name == "README.md" || index.contains(&format!("]({name})"));
        assert!(is_listed, "docs/README.md has no link to {name}");
    }
}
