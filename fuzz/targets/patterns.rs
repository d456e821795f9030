//! Any text is translated as a pattern that a caller sends, or refused. Text that is quoted with `\Q` matches itself.

#![no_main]

use std::borrow::Cow;
use std::sync::LazyLock;

use rightsd::{Check, Policy, Principal, Query, SourceFile};
use serde_json::json;

static POLICY: LazyLock<Policy> = LazyLock::new(|| {
    Policy::from_files([SourceFile::new("policy.yaml", "rules: {r: {when: env.text.matches(env.pattern)}}")])
        .unwrap()
});

fn matches(text: &str, pattern: &str) -> bool {
    let (env, mut check) = (json!({"text": text, "pattern": pattern}), Check::new(Query::Rule("r")));
    check.env = env.as_object().map(Cow::Borrowed);
    POLICY.check(&Principal::default(), &check).is_allowed()
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    matches("a1 é", text);
    assert!(text.contains(r"\E") || text.len() > 200 || matches(text, &format!(r"^\Q{text}\E$")));
});
