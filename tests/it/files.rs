//! Files as people save them, and the limits on files.

use std::os::unix::fs::symlink;
use std::process::Command;

use rightsd::{Policy, SourceFile};

use crate::support::{Files, Ran, assert_has, decide, policy};

const YAML: &str = "types:\n  ordner: {}\nroles:\n  Büro: {}\nusers:\n  渡辺:\n    roles: [Büro]\nobjects:\n  café:\n    type: ordner\n    acl:\n      - role: Büro\n        allow: [read, write]\n      - role: Büro\n        deny: [write]\n";
const JSON: &str = "{\"types\": {\"ordner\": {}}, \"roles\": {\"Büro\": {}},\n\"users\": {\"\\u6e21辺\": {\"roles\": [\"Büro\"]}},\n\"objects\": {\"café\": {\"type\": \"ordner\", \"acl\": [{\"role\": \"Büro\", \"allow\": [\"read\", \"write\"]}, {\"role\": \"Büro\", \"deny\": [\"write\"]}]}}}\n";

#[track_caller]
fn assert_same_decisions(name: &str, content: impl AsRef<[u8]>) {
    let policy = Policy::load(Files::with(name, content).path("")).unwrap_or_else(|error| panic!("{error}"));
    assert_eq!(
        ["read", "write", "delete"]
            .map(|right| decide(&policy, &format!("{{principal: 渡辺, resource: café, rights: {right}}}"))),
        ["GRANTED", "DENIED", "NO_GRANT"]
    );
}

fn refusal(name: &str, content: impl Into<Vec<u8>>) -> String {
    Policy::from_files([SourceFile::new(name, content)]).unwrap_err().to_string()
}

#[test]
fn encodings_and_line_endings_change_nothing() {
    for (name, clean) in [("POLICY.YML", YAML), ("Policy.Json", JSON)] {
        for text in [
            clean.to_owned(),
            format!("\u{feff}{clean}"),
            clean.replace('\n', "\r\n"),
            clean.replace('\n', "\r"),
            clean.replace('\n', "  \n"),
            clean.trim_end().to_owned(),
        ] {
            assert_same_decisions(name, &text);
            assert_same_decisions(name, Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes)));
            assert_same_decisions(name, Vec::from_iter(text.encode_utf16().flat_map(u16::to_be_bytes)));
        }
    }
}

#[test]
fn what_is_not_text_is_named() {
    assert_has(
        &refusal("p.yaml", b"roles:\n  B\xfcro: {}\n"),
        "p.yaml:2:4: the file is not UTF-8: its encoding looks like a legacy code page",
    );
    assert_has(&refusal("p.yaml", b"\xff\xfea\0:"), "cut-off UTF-16");
    assert_has(&refusal("p.yaml", b"roles: {}\n\0\0\0"), "NUL");
}

#[test]
fn looser_forms_mean_the_same() {
    assert_same_decisions(
        "p.yaml",
        YAML.replace("[Büro]", "Büro").replace("[write]", "WRITE").replace(" {}", "")
            + "rules:\nviews:\nsettings:\npermissions:\nrights:\nroutes:\n",
    );
    assert_same_decisions(
        "p.yaml",
        YAML.replace("\nroles:", "\n---\n# nothing\n---\nroles:")
            .replace("\nobjects:", "\n...\n---\nobjects:"),
    );
    assert_same_decisions("p.json", format!("// exported\n{}", JSON.replace("]}", ",] /* end */,}")));
    let anchored =
        "x-office: &office {role: Büro, allow: [delete]}\nx-role: &role {role: Büro}\n".to_owned() + YAML;
    assert_same_decisions(
        "p.yaml",
        anchored
            .replace("- role: Büro\n        allow", "- <<: *office\n        allow")
            .replace("- role: Büro\n        deny", "- <<: [*role]\n        deny"),
    );
}

#[test]
fn names_stay_as_typed() {
    let names = [
        "NO",
        "on",
        "007",
        "7",
        "1.10",
        "1.1",
        "1e3",
        "1000",
        "1042",
        "true",
        "0x10",
        "2024-01-01",
        "12345678901234567890123",
    ];
    let each = |write: &dyn Fn(&str) -> String| String::from_iter(names.map(write));
    let text = format!(
        "rights: [{{name: p, parameters: [{{name: v, type: text}}]}}]\ntypes: {{t: {{rights: p}}}}\nroles:\n{}users:\n{}objects:\n{}",
        each(&|name| format!("  {name}: {{}}\n")),
        each(&|name| format!("  {name}: {{roles: [{name}]}}\n")),
        each(&|name| format!("  {name}: {{type: t, acl: {{role: {name}, allow: {{p: {{v: {name}}}}}}}}}\n")),
    );
    let policy = policy(&text);
    for (user, object) in names.iter().flat_map(|user| names.map(|object| (*user, object))) {
        let reason = decide(
            &policy,
            &format!("{{principal: '{user}', resource: '{object}', rights_spec: {{p: {{v: '{user}'}}}}}}"),
        );
        assert_eq!(reason, if user == object { "GRANTED" } else { "NO_GRANT" }, "{user} on {object}");
    }
    let numeric = r#"{"types": {"t": {"acl": {"role": "system:owner", "allow": "read"}}}, "objects": {"1.10": {"type": "t"}, "2": {"type": "t", "parent": 1.10, "owners": [9007199254740993]}}}"#;
    let policy = Policy::from_files([SourceFile::new("p.json", numeric)]).unwrap();
    assert_eq!(
        decide(&policy, "{principal: '9007199254740993', resource: {id: '2', parent: '1.10'}, rights: read}"),
        "GRANTED"
    );
}

#[test]
fn a_repeated_key_is_an_error() {
    assert_has(
        &refusal("p.yaml", "objects:\n  o:\n    acl: []\n    'acl': []\n"),
        "p.yaml:4:6: the key `acl` is defined twice; first defined here at p.yaml:3",
    );
    assert_has(&refusal("p.json", r#"{"roles": {}, "r\u006fles": {}}"#), "the key `roles` is defined twice");
    assert_has(&refusal("p.json", r#"{"roles": {}} {"users": {}}"#), "expected the end of the file");
}

#[test]
fn only_policy_files_are_read_and_links_cause_no_hang() {
    let files = Files::with("deep/er/policy.yaml", YAML);
    for ignored in [
        ".hidden.yaml",
        ".git/config.yaml",
        "a.test.yaml",
        "a.TEST.json",
        "notes.txt",
        "policy.yaml~",
        "policy.yaml.swp",
    ] {
        files.write(ignored, "not: a policy");
    }
    for (target, link) in [("..", "deep/up"), (".", "self"), ("loop", "loop"), ("deep", "again")] {
        symlink(target, files.path(link)).unwrap();
    }
    assert!(Command::new("mkfifo").arg(files.path("pipe")).status().unwrap().success());
    assert_has(&files.run("validate .").out, "valid: 1 file");

    std::fs::rename(files.path("pipe"), files.path("pipe.yaml")).unwrap();
    assert_has(&files.run("validate .").err, "not a regular file");
    std::fs::remove_file(files.path("pipe.yaml")).unwrap();
    for (dangling, code) in [("denies.yaml", 1), ("denies.d", 1), ("denies", 1), ("README.md", 0)] {
        symlink("gone", files.path(dangling)).unwrap();
        assert_eq!(files.run("validate .").code, code, "{dangling}");
        std::fs::remove_file(files.path(dangling)).unwrap();
    }
    assert_has(&Files::new().run("validate .").err, "there is no policy file here");
}

/// Runs `validate` with 500 MB of data at most. The limit on address space would also count the allocator's reserves.
fn validate_capped(files: &Files) -> Ran {
    Ran::of(
        Command::new("sh")
            .args(["-c", "ulimit -d 500000; exec \"$0\" validate \"$1\"", env!("CARGO_BIN_EXE_rightsd")])
            .arg(files.path("")),
    )
}

#[test]
fn limits_refuse_under_a_memory_cap() {
    let laughs = (1..12).fold("x-0: &a0 [ha, ha]\n".to_owned(), |text, level| {
        text + &format!("x-{level}: &a{level} [{}]\n", format!("*a{}, ", level - 1).repeat(9))
    });
    let merges = (1..200).fold("x-0: &a0 {a: 1}\n".to_owned(), |text, level| {
        text + &format!("x-{level}: &a{level} {{<<: *a{}}}\n", level - 1)
    });
    for (name, content, message) in [
        ("p.yaml", laughs, "aliases expand past the limit"),
        ("p.yaml", merges, "nesting is over the limit of 64"),
        ("p.yaml", "a: &a [*a]".into(), "inside its own anchor"),
        ("p.yaml", "[".repeat(1_000_000), "nesting is over the limit of 64"),
        ("p.yaml", "- ".repeat(1_000_000), "nesting is over the limit of 64"),
        ("p.json", "{\"a\":".repeat(1_000_000), "nesting is over the limit of 64"),
    ] {
        let ran = validate_capped(&Files::with(name, content));
        assert_eq!(ran.code, 1, "{}", ran.err);
        assert_has(&ran.err, message);
    }
    for (sizes, message) in [
        (&[600][..], "the file is over the limit of 536,870,912 bytes"),
        (&[400, 400, 400], "the policy is over the limit of 1,073,741,824 bytes"),
    ] {
        let files = Files::new();
        for (number, megabytes) in sizes.iter().enumerate() {
            std::fs::File::create(files.path(&format!("{number}.json")))
                .unwrap()
                .set_len(megabytes << 20)
                .unwrap();
        }
        assert_has(&validate_capped(&files).err, message);
    }
}
