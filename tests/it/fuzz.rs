//! Seeded mutations of real inputs: nothing panics, and a refusal always says where and why.
//!
//! `FUZZ_ROUNDS` makes it run for longer.

use std::fs;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rightsd::{Policy, SourceFile};
use serde_json::{Value, json};

use crate::support::{Asked, project, yaml};

const PIECES: [&str; 40] = [
    "{",
    "}",
    "[",
    "]",
    ":",
    ": ",
    ",",
    "\n",
    "\n  ",
    "- ",
    "\t",
    "\"",
    "'",
    "\\",
    "&a ",
    "*a",
    "<<: ",
    "!",
    "#",
    "|",
    ";",
    "+",
    "/",
    "//",
    "~",
    "null",
    "---\n",
    "? ",
    ">",
    "é",
    "𝄞",
    "\u{feff}",
    "\r",
    "1e999",
    "-0",
    "{id}",
    "system:",
    "full_control",
    "(",
    "\\u0000",
];

fn rounds(usual: u64) -> u64 {
    std::env::var("FUZZ_ROUNDS").map_or(usual, |rounds| rounds.parse().unwrap())
}

fn mutate(random: &mut StdRng, original: &[u8]) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for _ in 0..random.random_range(1..4) {
        let start = random.random_range(0..=bytes.len());
        let end = bytes.len().min(start + [0, 1, 3, 12, 60].choose(random).unwrap());
        let copied = random.random_range(0..original.len());
        let inserted = match random.random_range(0..10) {
            0 => vec![random.random()],
            1 | 2 => Vec::new(),
            3 | 4 => original[copied..original.len().min(copied + 30)].to_vec(),
            _ => PIECES.choose(random).unwrap().as_bytes().to_vec(),
        };
        bytes.splice(start..end, inserted);
    }
    bytes
}

fn ask(policy: &Policy, check: &Value) {
    let asked = Asked::new(check);
    assert_eq!(
        policy.explain(&asked.principal, &asked.check).decision,
        policy.check(&asked.principal, &asked.check),
        "{check}"
    );
}

#[test]
fn the_loader_survives_damaged_files() {
    let texts = ["config/example/policy.yaml", "tests/cases/archive/policy.yaml"]
        .map(|path| fs::read_to_string(project(path)).unwrap());
    let samples = Vec::from_iter(
        texts.iter().flat_map(|text| [("p.yaml", text.clone()), ("p.json", format!("{:#}", yaml(text)))]),
    );
    let (mut loaded, mut refused) = (0, 0);
    for seed in 0..rounds(2_000) {
        let (name, text) = &samples[seed as usize % samples.len()];
        let bytes = mutate(&mut StdRng::seed_from_u64(seed), text.as_bytes());
        let is_json = serde_json::from_slice::<Value>(&bytes).is_ok();
        match Policy::from_files([SourceFile::new(*name, bytes)]) {
            Ok(policy) => {
                ask(
                    &policy,
                    &json!({"principal": "wendy", "resource": "acrobat", "any": [{"rule": "unpublish"}, {"rights": "iupd"}]}),
                );
                loaded += 1;
            }
            Err(error) => {
                assert!(
                    error
                        .diagnostics()
                        .iter()
                        .all(|problem| problem.location.line > 0 && problem.hint.is_some()),
                    "seed {seed}: {error}"
                );
                assert!(!(is_json && error.to_string().contains("invalid JSON")), "seed {seed}: {error}");
                refused += 1;
            }
        }
    }
    assert!(loaded > 50 && refused > 50);
}

#[test]
fn queries_survive_any_text() {
    let policy = Policy::load(project("config/example")).unwrap();
    let samples = [
        ("rights", "iupd + owner;idel|add+self"),
        ("paths", "/businessObjects/shipment/\r\nworkingState/create"),
        ("content", "Update"),
        ("rule", "unpublish"),
    ];
    for seed in 0..rounds(3_000) {
        let mut random = StdRng::seed_from_u64(seed);
        let (key, text) = samples[seed as usize % samples.len()];
        let resource =
            [json!("acrobat"), json!({"type": "shipment"}), Value::Null].choose(&mut random).unwrap().clone();
        ask(
            &policy,
            &json!({"principal": "jamie", "resource": resource, key: String::from_utf8_lossy(&mutate(&mut random, text.as_bytes()))}),
        );
        let specification = mutate(
            &mut random,
            br#"{"upload_limit": {"max_bytes": 500}, "download": {"_grantable": false}}"#,
        );
        if let Ok(specification @ Value::Object(_)) = serde_json::from_slice(&specification) {
            ask(&policy, &json!({"principal": "wendy", "resource": "logo", "rights_spec": specification}));
        }
    }
}
