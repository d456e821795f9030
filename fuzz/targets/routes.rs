//! Any template loads or is refused, and no request reaches a route with a path that could mean another.

#![no_main]

use rightsd::{Policy, SourceFile, fuzzing};
use serde_json::json;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let mut words = text.splitn(4, ' ');
    let [template, method, host, path] = [(); 4].map(|()| words.next().unwrap_or_default());
    let routes = json!({"routes": [{"path": template, "public": true}, {"host": "*.example.com", "path": "/{*rest}", "rights": "read"}]});
    let Ok(policy) = Policy::from_files([SourceFile::new("policy.json", routes.to_string())]) else { return };
    for decoded in fuzzing::route(&policy, method, host, path) {
        assert!(
            !decoded.contains("//")
                && !decoded.contains(['\\', ';'])
                && !decoded.split('/').any(|segment| segment == "..")
        );
    }
});
