//! The example that `--demo` serves and `init` writes.

use crate::{LoadError, Policy, SourceFile};

pub(crate) const POLICY: (&str, &str) = ("policy.yaml", include_str!("../config/example/policy.yaml"));
pub(crate) const TESTS: (&str, &str) =
    ("policy.test.yaml", include_str!("../config/example/policy.test.yaml"));

/// What `init` adds to the policy. `--demo` does without it, so that its answers stay as they were released.
pub(crate) const NEW_SETTINGS: &str = "
settings:
  object_contexts: fixed  # a check cannot put a listed object in another context
";

pub(crate) fn policy() -> Result<Policy, LoadError> {
    Policy::from_files([SourceFile::new(POLICY.0, POLICY.1)])
}

pub(crate) const SAAS: [(&str, &str); 2] = [
    ("policy.yaml", include_str!("../examples/documents/policy/policy.yaml")),
    ("policy.test.yaml", include_str!("../examples/documents/policy/policy.test.yaml")),
];
