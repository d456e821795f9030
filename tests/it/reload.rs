//! Reloads against the built binary, with files changed as operators' tools change them.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::symlink;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::Duration;

use rustix::fs::{AtFlags, CWD, Timespec, Timestamps, UTIME_OMIT, utimensat};
use rustix::process::Signal;
use serde_json::json;
use sha2::{Digest, Sha256};

use crate::support::bundle::{may_read, version};
use crate::support::{Client, Files, Server, assert_has, eventually, text};

/// So long that only the watcher can have found a change.
const WATCH_ONLY: &str = "--poll-interval 1h";
/// Long enough for a reload that should not happen to have happened.
const LULL: Duration = Duration::from_millis(900);

fn reload_error(client: &Client) -> String {
    text(&client.status()["reload_error"]).to_owned()
}

fn relink(files: &Files, target: &str, link: &str) {
    symlink(target, files.path(".link")).unwrap();
    fs::rename(files.path(".link"), files.path(link)).unwrap();
}

/// `publish` puts a version at `directory/policy.yaml`. Each must be loaded once, for a directory path and a file path.
fn assert_follows(directory: &str, arguments: &str, publish: impl Fn(&Files, usize)) {
    let files = Files::new();
    publish(&files, 0);
    let servers = ["", "/policy.yaml"]
        .map(|file| Server::start(&files, &format!("--policy {directory}{file} {arguments}")));
    let clients = servers.each_ref().map(Server::client);
    for number in 1..=4 {
        publish(&files, number);
        clients.iter().for_each(|client| eventually("the edit is in force", || may_read(client, number)));
    }
    sleep(LULL);
    for client in &clients {
        assert_eq!((client.status()["loads"].as_u64(), reload_error(client)), (Some(5), String::new()));
    }
}

fn config_map(files: &Files, number: usize) {
    files.write(&format!("volume/..{number}/policy.yaml"), version(number));
    relink(files, &format!("..{number}"), "volume/..data");
    match number.checked_sub(1) {
        None => symlink("..data/policy.yaml", files.path("volume/policy.yaml")).unwrap(),
        Some(last) => fs::remove_dir_all(files.path(&format!("volume/..{last}"))).unwrap(),
    }
}

#[test]
fn a_config_map_volume() {
    assert_follows("volume", WATCH_ONLY, config_map);
}

#[test]
fn git_sync_repointing_a_link_above_the_policy() {
    assert_follows("git/current/deep/policies", WATCH_ONLY, |files, number| {
        files.write(&format!("git/.worktrees/{number}/deep/policies/policy.yaml"), version(number));
        relink(files, &format!(".worktrees/{number}"), "git/current");
    });
}

#[test]
fn an_editor_that_saves_by_rename_and_leaves_swap_files() {
    assert_follows("p", WATCH_ONLY, |files, number| {
        files.write("p/.policy.yaml.swp", "\0junk");
        files.write("p/#policy.yaml#", "junk: [");
        let _ = symlink("someone@host.1", files.path("p/.#policy.yaml"));
        let _ = fs::rename(files.path("p/policy.yaml"), files.path("p/policy.yaml~"));
        files.write("p/policy.yaml", version(number));
    });
}

#[test]
fn the_directory_removed_and_made_again() {
    assert_follows("p", WATCH_ONLY, |files, number| {
        let _ = fs::remove_dir_all(files.path("p"));
        sleep(if number % 2 == 1 { LULL } else { Duration::ZERO });
        files.write("p/policy.yaml", version(number));
    });
}

#[test]
fn polling_alone() {
    assert_follows("volume", "--no-watch --poll-interval 100ms", config_map);
}

#[test]
fn new_subdirectories_and_deleted_files() {
    let files = Files::with("policy.yaml", version(0));
    let server = Server::start(&files, &format!("--policy . {WATCH_ONLY}"));
    let client = server.client();
    for number in [1, 3, 5] {
        files.write("new/deep/extra.yaml", version(number));
        eventually("the new file is in force", || may_read(&client, number));
        files.write("new/deep/extra.yaml", version(number + 1));
        eventually("its edit is in force", || may_read(&client, number + 1));
        fs::remove_dir_all(files.path("new")).unwrap();
        eventually("it is gone", || !may_read(&client, number + 1));
    }
}

#[test]
#[cfg(target_os = "linux")]
fn half_a_file_is_not_loaded_while_its_writer_has_it_open() {
    const ALLOW: &str = "types:\n  t:\n    acl:\n      - {role: 'system:authenticated', allow: [read]}\n";
    for (name, arguments) in [("p.yaml", ""), ("new/p.yaml", ""), ("p.yaml", "--no-watch")] {
        let files = Files::with("p.yaml", "{}");
        let server = Server::start(&files, &format!("--policy . --poll-interval 50ms {arguments}"));
        let client = server.client();
        let read = || {
            client
                .reasons(&[json!({"principal": "u", "resource": {"type": "t"}, "rights": "read"})])
                .remove(0)
        };
        fs::create_dir_all(files.path(name).parent().unwrap()).unwrap();
        let mut writer = File::create(files.path(name)).unwrap();
        writer.write_all(ALLOW.as_bytes()).unwrap();
        server.signal(Signal::HUP);
        // Somebody else's opening and closing does not finish the file.
        drop(File::options().append(true).open(files.path(name)).unwrap());
        eventually("the status says why", || {
            assert_eq!(read(), "UNKNOWN_TYPE");
            reload_error(&client).contains("still open for writing")
        });
        writer.write_all(b"      - {role: 'system:everyone', deny: [read]}\n").unwrap();
        drop(writer);
        eventually("the whole file is in force", || read() == "DENIED");
        assert_eq!((client.status()["loads"].as_u64(), reload_error(&client)), (Some(2), String::new()));
    }
}

#[test]
#[cfg(target_os = "linux")]
fn start_up_waits_for_a_writer_too() {
    let files = Files::new();
    let mut writer = File::create(files.path("p.yaml")).unwrap();
    writer.write_all(b"roles: {}\n").unwrap();
    let server = Server::spawn(&mut Server::command(&files, "--policy ."));
    eventually("it waits", || !server.events("open for writing").is_empty());
    writer.write_all(version(1).as_bytes()).unwrap();
    drop(writer);
    let server = server.ready();
    let client = server.client();
    assert!(may_read(&client, 1) && client.status()["loads"] == 1);
}

#[test]
fn setting_a_files_time_holds_nothing_up() {
    let files = Files::with("a.yaml", version(0));
    let server = Server::start(&files, "--policy .");
    let only_modified = Timestamps {
        last_access: Timespec { tv_sec: 0, tv_nsec: UTIME_OMIT },
        last_modification: Timespec { tv_sec: 1, tv_nsec: 0 },
    };
    utimensat(CWD, files.path("a.yaml"), &only_modified, AtFlags::empty()).unwrap();
    files.write("b.yaml", version(1));
    eventually("the edit is in force", || may_read(&server.client(), 1));
}

#[test]
fn the_working_directory_may_be_replaced() {
    let files = Files::with("p/a.yaml", version(0));
    let server = Server::spawn(Server::command(&files, "--policy .").current_dir(files.path("p"))).ready();
    fs::rename(files.path("p"), files.path("old")).unwrap();
    files.write("p/a.yaml", version(1));
    eventually("the edit is in force", || may_read(&server.client(), 1));
}

#[test]
fn with_checksums_only_an_exact_set_is_loaded() {
    let line = |name: &str, number| {
        format!(
            "{}  ./{name}\n",
            String::from_iter(Sha256::digest(version(number)).iter().map(|byte| format!("{byte:02x}")))
        )
    };
    let files = Files::with("a.yaml", version(0));
    files.write("SHA256SUMS", line("a.yaml", 0) + &line("README.md", 9));
    let server = Server::start(&files, "--policy . --require-checksums");
    let client = server.client();
    let assert_waits = |cause: &str| {
        eventually(cause, || reload_error(&client).contains(cause));
        assert_eq!(client.status()["loads"], 1);
    };
    files.write("b.yaml", version(2));
    assert_waits("`b.yaml` is not listed");
    fs::remove_file(files.path("SHA256SUMS")).unwrap();
    assert_waits("--require-checksums");
    files.write("SHA256SUMS", line("a.yaml", 1) + &line("b.yaml", 2) + &line("c.yaml", 3));
    assert_waits("`a.yaml` does not match its hash");
    files.write("a.yaml", version(1));
    assert_waits("`c.yaml` is listed, but missing");
    files.write("c.yaml", version(3));
    eventually("the set is in force", || (1..=3).all(|number| may_read(&client, number)));
    assert_eq!(client.status()["loads"], 2);
}

#[test]
fn reading_touching_and_equal_content_make_no_revision() {
    let files = Files::with("p.yaml", version(0));
    let server = Server::start(&files, "--policy .");
    let before = server.client().status();
    fs::read(files.path("p.yaml")).unwrap();
    files.write("p.yaml", version(0));
    files.replace("p.yaml", version(0));
    server.signal(Signal::HUP);
    sleep(LULL);
    assert_eq!(server.client().status(), before);
}

#[test]
fn sighup_reloads() {
    let files = Files::with("p.yaml", version(0));
    let server = Server::start(&files, &format!("--policy . --no-watch {WATCH_ONLY}"));
    files.write("p.yaml", version(1));
    sleep(LULL);
    assert!(may_read(&server.client(), 0));
    server.signal(Signal::HUP);
    eventually("the edit is in force", || may_read(&server.client(), 1));
}

#[test]
fn constant_writes_do_not_put_reloads_off_and_callers_see_no_gap_or_mixture() {
    for write in [Files::replace, Files::write] as [fn(&Files, &str, String); 2] {
        let (files, is_done) = (Files::with("p.yaml", version(0)), AtomicBool::new(false));
        let server = Server::start(&files, "--policy .");
        let client = server.client();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for number in (0..6_000).take_while(|_| !is_done.load(Ordering::Relaxed)) {
                    write(&files, "p.yaml", format!("{}# {number}\n", version(number % 2)));
                    sleep(Duration::from_millis(5));
                }
            });
            let both = Vec::from_iter(
                (0..200).map(|number| json!({"principal": format!("u{}", number % 2), "rights": "read"})),
            );
            eventually("several reloads", || {
                let reasons = client.reasons(&both);
                assert!(
                    reasons[0] != reasons[1] && reasons.chunks(2).all(|pair| pair == &reasons[..2]),
                    "{reasons:?}"
                );
                client.status()["loads"].as_u64() > Some(4)
            });
            is_done.store(true, Ordering::Relaxed);
        });
        assert!(server.events("not reloaded").is_empty(), "{}", server.log());
    }
}

#[test]
fn a_failure_shows_everywhere_and_clears_when_mended() {
    let files = Files::with("p.yaml", version(0));
    let server = Server::start(&files, "--policy . --metrics-listen 127.0.0.1:0");
    let client = server.client();
    for (mended, loads) in [(0, 1), (1, 2)] {
        files.write("p.yaml", "roles: {}\nusers: {u0: {roles: [nobody]}}\n");
        eventually("the failure is in the status", || {
            reload_error(&client).contains("p.yaml:2:22: unknown role `nobody`")
        });
        eventually("the failure is in the log", || server.events("not reloaded").len() == mended + 1);
        assert!(may_read(&client, 0) && client.health() == "SERVING");
        assert!(
            server.metric("rightsd_policy_reload_error") == 1.0
                && server.metric("rightsd_policy_staleness_seconds") > 0.0
        );
        assert_eq!(server.metric("rightsd_policy_reloads_total{result=\"failure\""), mended as f64 + 1.0);

        files.write("p.yaml", version(mended));
        eventually("it clears", || reload_error(&client).is_empty());
        assert_eq!(client.status()["loads"], loads);
        assert_eq!(
            server.metric("rightsd_policy_reload_error") + server.metric("rightsd_policy_staleness_seconds"),
            0.0
        );
    }
    let metrics = crate::support::http(&server.address("metrics"), "GET /metrics", &[], "").body;
    assert_eq!(metrics.matches("rightsd_policy_info{").count(), 1);
    assert_has(&metrics, text(&client.status()["revision"]));
}

/// A user namespace of its own lets the test set the limit on inotify instances to zero.
#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs user namespaces"]
fn polling_replaces_a_watcher_that_cannot_start() {
    const WITHOUT_INOTIFY: &str = r#"echo 0 > /proc/sys/user/max_inotify_instances && exec "$0" "$@""#;
    let files = Files::with("p.yaml", version(0));
    let usual = Server::command(&files, "--policy .");
    let mut command = std::process::Command::new("unshare");
    command.args(["--user", "--map-root-user", "sh", "-c", WITHOUT_INOTIFY]);
    command.arg(usual.get_program()).args(usual.get_args()).current_dir(files.path(""));
    let server = Server::spawn(&mut command).ready();
    assert_eq!(server.events("found by polling")[0]["level"], "WARN");
    files.write("p.yaml", version(1));
    eventually("the edit is in force", || may_read(&server.client(), 1));
}
