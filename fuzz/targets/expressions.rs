//! Any text is decided as a rights expression and as a list of paths, and Explain agrees with Check.

#![no_main]

use std::sync::LazyLock;

use rightsd::{Check, Policy, Principal, Query, Resource, SourceFile};

static POLICY: LazyLock<Policy> = LazyLock::new(|| {
    Policy::from_files([SourceFile::new("policy.yaml", include_str!("../../config/example/policy.yaml"))])
        .unwrap()
});

libfuzzer_sys::fuzz_target!(|text: &str| {
    for (query, resource) in [
        (Query::Rights(text), Resource::object("acrobat")),
        (Query::Paths(text), Resource::of_type("shipment")),
    ] {
        let (principal, check) = (Principal::new("jamie"), Check::new(query).on(resource));
        assert_eq!(POLICY.explain(&principal, &check).decision, POLICY.check(&principal, &check));
    }
});
