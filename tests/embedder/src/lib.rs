//! What a program can do with the core alone. `.ci/run core` runs these tests.

#![cfg(test)]

use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

use rightsd::{Check, Policy, Principal, Query, Reason, Resource};

/// A temporary directory.
struct Scratch(PathBuf);

impl Scratch {
    /// Copies the example to `policy/` with its checksums, runs `edit` there, and packs it as `policy.tar.gz`.
    fn with_example(name: &str, edit: &str) -> Self {
        let scratch = Self(env::temp_dir().join(format!("rightsd-embedder-{}-{name}", std::process::id())));
        let policy = scratch.0.join("policy");
        fs::create_dir_all(&policy).unwrap();
        fs::write(policy.join("policy.yaml"), include_str!("../../../config/example/policy.yaml")).unwrap();
        let script = format!("sha256sum policy.yaml >SHA256SUMS && {edit} && tar -czf ../policy.tar.gz *");
        assert!(Command::new("sh").args(["-c", &script]).current_dir(policy).status().unwrap().success());
        scratch
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

#[test]
fn a_file_a_directory_and_a_bundle_decide_and_explain() {
    let scratch = Scratch::with_example("whole", "true");
    let delete = Check::new(Query::Rights("idel")).on(Resource::object("acrobat"));
    let (jamie, carl) = (Principal::new("jamie"), Principal::new("carl"));
    for path in ["policy/policy.yaml", "policy", "policy.tar.gz"] {
        let policy = Policy::load(scratch.0.join(path)).unwrap();
        assert!(policy.check(&jamie, &delete).is_allowed(), "{path}");
        assert_eq!(policy.check(&carl, &delete).reason(), Reason::Denied, "{path}");
        assert!(!policy.explain(&carl, &delete).trace.evidence.is_empty(), "{path}");
    }
}

#[test]
fn a_policy_that_does_not_match_its_checksums_is_refused() {
    let scratch = Scratch::with_example("altered", "echo '# altered' >>policy.yaml");
    for path in ["policy", "policy.tar.gz"] {
        let error = Policy::load(scratch.0.join(path)).unwrap_err().to_string();
        assert!(error.contains("SHA256SUMS"), "{path}: {error}");
    }
}
