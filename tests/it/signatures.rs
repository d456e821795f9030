//! `--trusted-key` and `--cache-dir`, with directories and bundle files.

use std::fs;
use std::io::Write;
use std::process::Stdio;

use crate::support::bundle::{Entries, Key, bundle, entries_of, version};
use crate::support::{Files, Server, assert_has, eventually, text};

fn write_directory(files: &Files, entries: &Entries) {
    entries.iter().for_each(|(name, content)| files.write(&format!("policy/{name}"), content));
}

/// Validates the entries as a directory and as a bundle. Empty `words` mean that both must load.
#[track_caller]
fn assert_judged(keys: impl AsRef<[u8]>, entries: &Entries, words: &str) {
    let files = Files::with("keys", keys);
    files.write("policy.tar.gz", bundle(entries));
    write_directory(&files, entries);
    for path in ["policy", "policy.tar.gz"] {
        let ran = files.run(&format!("validate {path} --trusted-key keys"));
        assert_eq!(ran.code, i32::from(!words.is_empty()), "{words}: {ran:?}");
        assert_has(&ran.err, words);
    }
}

fn with(entries: &Entries, name: &str, content: &str) -> Entries {
    [without(entries, name), entries_of(&[(name, content)])].concat()
}

fn without(entries: &Entries, name: &str) -> Entries {
    entries.iter().filter(|entry| entry.0 != name).cloned().collect()
}

fn content(entries: &Entries, name: &str) -> String {
    String::from_utf8(entries.iter().find(|entry| entry.0 == name).unwrap().1.clone()).unwrap()
}

#[test]
fn only_what_a_trusted_key_signed_is_loaded() {
    const SIGNATURE: &str = "SHA256SUMS.minisig";
    let (key, files) = (Key::new(), entries_of(&[("a.yaml", &version(1)), ("deny.yaml", &version(2))]));
    let signed = key.sign(files.clone(), "timestamp:1000");
    let signature = content(&signed, SIGNATURE);
    let cut_short = Vec::from_iter(signature.lines().take(3).chain(["AAAA"])).join("\n");
    for (entries, words) in [
        (signed.clone(), ""),
        (with(&signed, SIGNATURE, &signature.replace('\n', "\r\n")), ""),
        (files.clone(), "admits only a policy with a signature"),
        (without(&signed, SIGNATURE), "admits only a policy with a signature"),
        (Key::new().sign(files.clone(), "timestamp:1000"), "which is not trusted"),
        (with(&signed, "a.yaml", &version(3)), "`a.yaml` does not match its hash"),
        (with(&signed, "more.yaml", &version(3)), "`more.yaml` is not listed"),
        (without(&signed, "deny.yaml"), "`deny.yaml` is listed, but missing"),
        (with(&signed, ".rightsdignore", "deny.yaml"), "`deny.yaml` is listed, but missing or ignored"),
        (with(&key.version(3, 1000), SIGNATURE, &signature), "does not match SHA256SUMS"),
        (with(&signed, SIGNATURE, &signature.replace("timestamp:1000", "timestamp:2000")), "or was altered"),
        (with(&signed, SIGNATURE, &cut_short), "not a minisign signature"),
        (with(&signed, SIGNATURE, ""), "not a minisign signature"),
        (key.sign(files.clone(), "release 7"), "has no time"),
        (key.sign(files, "timestamp:18446744073709551615"), "has no time"),
    ] {
        assert_judged(key.public(), &entries, words);
    }
}

#[test]
fn changing_the_ignore_files_cannot_bring_in_a_draft_that_was_listed() {
    let key = Key::new();
    let files =
        [("a.yaml", &*version(1)), ("teams/draft.yaml", &version(2)), (".rightsdignore", "draft.yaml")];
    let signed = key.sign(entries_of(&files), "timestamp:1000");
    assert_judged(key.public(), &signed, "");
    assert_judged(
        key.public(),
        &without(&signed, ".rightsdignore"),
        "`.rightsdignore` is listed, but missing",
    );
    assert_judged(
        key.public(),
        &with(&signed, ".rightsdignore", ""),
        "`.rightsdignore` is listed, but missing",
    );
    assert_judged(key.public(), &with(&signed, "teams/.rightsdignore", "!draft.yaml"), "leave it out");
}

#[test]
fn a_key_file_holds_several_keys_however_it_was_saved() {
    let (key, other) = (Key::new(), Key::new().public());
    let (signed, both) = (key.version(1, 1000), format!("# old\n{other}\n\u{feff}{}", key.public()));
    assert_judged(both.replace('\n', " \r\n"), &signed, "");
    assert_judged(Vec::from_iter(both.encode_utf16().flat_map(u16::to_le_bytes)), &signed, "");
    assert_judged(key.public().lines().nth(1).unwrap(), &signed, "");
    assert_judged("# none yet\n", &signed, "it holds no public key");
    assert_judged(key.public() + "RWQ", &signed, "line 3 is not a minisign public key");

    let ran =
        Files::with("keys", key.secret()).run("serve --policy . --trusted-key keys --listen 127.0.0.1:0");
    assert_has(&ran.err, "line 2 is not a minisign public key");
    assert!(ran.code == 2 && !ran.err.contains(&key.secret().lines().nth(1).unwrap()[..20]));
}

#[test]
fn an_older_signature_is_refused_also_after_a_restart() {
    const ARGUMENTS: &str = "--policy policy --trusted-key keys --cache-dir cache";
    let key = Key::new();
    let files = Files::with("keys", key.public());
    write_directory(&files, &key.version(1, 1000));
    let server = Server::start(&files, ARGUMENTS);
    write_directory(&files, &key.version(2, 2000));
    server.comes_to_serve(2);
    // The same revision with a newer signature is no new load, but it moves the time.
    write_directory(&files, &key.version(2, 3000));
    eventually("the new time shows", || server.client().status()["signed_at"] == "1970-01-01T00:50:00Z");
    assert_eq!(server.client().status()["loads"], 2);
    write_directory(&files, &key.version(3, 2999));
    server.comes_to_refuse("rollback", "earlier than the last one loaded", 2);
    drop(server);

    Server::start(&files, ARGUMENTS).comes_to_refuse("rollback", "earlier", 2);
    let cached = fs::read_dir(files.path("cache")).unwrap().map(|entry| entry.unwrap().path());
    cached.filter(|path| path.extension().is_some()).for_each(|path| fs::remove_file(path).unwrap());
    let ran = files.run(&format!("serve --listen 127.0.0.1:0 {ARGUMENTS}"));
    assert_eq!(ran.code, 2);
    assert_has(&ran.err, "earlier than the last one loaded");

    write_directory(&files, &key.version(1, 3000));
    Server::start(&files, ARGUMENTS).comes_to_serve(1);
}

#[test]
fn a_broken_policy_does_not_move_the_time() {
    let key = Key::new();
    let files = Files::with("keys", key.public());
    files.write("policy.tgz", bundle(&key.version(1, 1000)));
    let server = Server::start(&files, "--policy policy.tgz --trusted-key keys");
    files.replace("policy.tgz", bundle(&key.sign(entries_of(&[("a.yaml", "users: [")]), "timestamp:3000")));
    server.comes_to_refuse("policy", "a.yaml", 1);
    files.replace("policy.tgz", bundle(&key.version(2, 2000)));
    server.comes_to_serve(2);
}

#[test]
fn keys_rotate_without_a_restart() {
    let (old, new) = (Key::new(), Key::new());
    let files = Files::with("keys", old.public());
    files.write("policy.tgz", bundle(&old.version(1, 4_000_000_000)));
    let server = Server::start(&files, "--policy policy.tgz --trusted-key keys");
    assert_eq!(server.events("dated in the future").len(), 1);
    files.replace("policy.tgz", bundle(&new.version(2, 2000)));
    server.comes_to_refuse("signature", "not trusted", 1);
    files.replace("keys", old.public() + &new.public());
    server.comes_to_refuse("rollback", "earlier", 1);
    files.replace("keys", "");
    server.comes_to_refuse("signature", "holds no public key", 1);
    files.replace("keys", new.public());
    server.comes_to_serve(2);
    assert_has(&new.public(), text(&server.client().status()["signing_key"]));
}

#[test]
fn what_rightsd_signs_it_verifies_and_can_sign_again() {
    let key = Key::new();
    let files = Files::with("policy/a.yaml", version(1));
    files.write("secret", key.secret());
    files.write("public", key.public());
    assert_eq!(files.run("bundle policy --signing-key secret --signed-at 60 --out old.tgz").code, 0);
    assert_eq!(files.run("bundle old.tgz --signing-key secret --signed-at 120 --out new.tgz").code, 0);
    assert_has(&files.run("validate old.tgz --trusted-key public").out, "signed at 1970-01-01T00:01:00Z");
    assert_has(&files.run("validate new.tgz --trusted-key public").out, "signed at 1970-01-01T00:02:00Z");
    assert_has(
        &files.run("validate policy/a.yaml --trusted-key public").err,
        "admits only a policy with a signature",
    );
    assert_has(
        &files.run("serve --demo --trusted-key public --listen 127.0.0.1:0").err,
        "cannot go with --demo",
    );
}

#[test]
fn keys_from_a_pipe_stay_in_force() {
    let key = Key::new();
    let files = Files::with("policy.tgz", bundle(&key.version(1, 1000)));
    let mut command = Server::command(&files, "--policy policy.tgz --trusted-key /dev/stdin");
    let mut server = Server::spawn(command.stdin(Stdio::piped()));
    server.child.stdin.take().unwrap().write_all(key.public().as_bytes()).unwrap();
    let server = server.ready();
    files.replace("policy.tgz", bundle(&key.version(2, 2000)));
    server.comes_to_serve(2);
    files.replace("policy.tgz", bundle(&Key::new().version(3, 3000)));
    server.comes_to_refuse("signature", "not trusted", 2);
}
