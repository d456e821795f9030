//! Every folder of cases, through `rightsd test` and over gRPC.

use std::fs;

use rightsd::Policy;
use serde_json::json;

use crate::support::{Asked, Files, Ran, Server, items, project, rightsd, wire_item, yaml};

#[test]
fn every_case_passes_locally_and_over_grpc() {
    let folders = Vec::from_iter(
        fs::read_dir(project("tests/cases"))
            .unwrap()
            .map(|entry| entry.unwrap().path())
            .filter(|path| path.is_dir()),
    );
    assert!(folders.len() >= 6);
    for folder in folders {
        let file = yaml(&fs::read_to_string(folder.join("decisions.test.yaml")).unwrap());
        let (tests, ran) = (items(&file["tests"]), Ran::of(rightsd().arg("test").arg(&folder)));
        assert_eq!((ran.code, ran.out), (0, format!("{} passed, 0 failed\n", tests.len())));

        // A test of a request has no gRPC form.
        if tests.iter().any(|test| test.get("request").is_some()) {
            continue;
        }
        // Nor has a test of a list.
        let tests = &Vec::from_iter(tests.iter().filter(|test| test.get("expect").is_some()).cloned());
        let policy = Policy::load(&folder).unwrap();
        let server =
            Server::spawn(Server::command(&Files::new(), "").arg("--policy").arg(&folder).current_dir("/"))
                .ready();
        let client = server.client();
        let explained =
            client.call("Explain", json!({"checks": Vec::from_iter(tests.iter().map(wire_item))})).unwrap();
        let reasons = client.reasons(tests);
        assert_eq!(reasons.len(), tests.len());
        for ((test, reason), explanation) in tests.iter().zip(reasons).zip(items(&explained["explanations"]))
        {
            assert_eq!(explanation["decision"]["reason"], format!("REASON_{reason}"));
            // A server keeps its own time, so for a test with a fixed one it must only agree with the library.
            if file.get("now").or(test.get("now")).is_some() {
                assert_eq!(reason, Asked::new(test).reason(&policy), "{test}");
                continue;
            }
            assert_eq!(reason == "GRANTED", test["expect"] == "allow", "{test}");
            assert!(test["reason"].is_null() || test["reason"] == reason, "{test}: {reason}");
        }
    }
}
