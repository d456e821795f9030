//! Runs `rightsd diff` on two policies, and its witnesses on both.

use serde_json::Value;

use super::{Files, items, strings, text};

/// How many random cases a property test of diff tries.
pub fn diff_seeds(usually: u64) -> u64 {
    usually * std::env::var("DIFF_ROUNDS").map_or(1, |rounds| rounds.parse().unwrap())
}

pub struct Compared {
    files: Files,
    report: Value,
}

impl Compared {
    pub fn new(old: &Value, new: &Value) -> Self {
        let files = Files::with("old.json", old.to_string());
        files.write("new.json", new.to_string());
        let ran = files.run("diff old.json new.json --output json --fail-on gain");
        let report = ran.json();
        assert_eq!(
            (&report["complete"], &report["may_open_access"]),
            (&true.into(), &(ran.code == 1).into())
        );
        Self { files, report }
    }

    pub fn may_open_access(&self) -> bool {
        self.report["may_open_access"] == true
    }

    pub fn changes(&self) -> &[Value] {
        items(&self.report["changes"])
    }

    pub fn summaries(&self) -> String {
        self.changes()
            .iter()
            .map(|change| format!("{}: {}\n", change["direction"], change["summary"]))
            .collect()
    }

    /// Fails unless the change's witness really flips.
    pub fn run_witness(&self, change: &Value) {
        let codes = ["old.json", "new.json"].map(|policy| {
            let arguments = [vec!["check", "--policy", policy], strings(&change["witness"]["arguments"])];
            self.files.run_with(&arguments.concat()).code
        });
        assert_eq!(codes, if change["direction"] == "gains" { [1, 0] } else { [0, 1] }, "{change}");
    }

    /// Says whether there is a gain whose witness assumes nothing, and runs it.
    pub fn run_first_gain(&self) -> bool {
        let is_real =
            |it: &&Value| it["direction"] == "gains" && !text(&it["witness"]["command"]).contains("--assume");
        self.changes().iter().find(is_real).map(|change| self.run_witness(change)).is_some()
    }
}
