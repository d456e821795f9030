//! Any bytes load as YAML and as JSON, or are refused with a message that can be shown.

#![no_main]

use rightsd::{Policy, SourceFile};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for name in ["policy.yaml", "policy.json"] {
        if let Err(error) = Policy::from_files([SourceFile::new(name, bytes)]) {
            assert!(!error.to_string().is_empty());
        }
    }
});
