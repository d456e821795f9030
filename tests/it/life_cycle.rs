//! Start-up, settings and shutdown.

use std::io::Write;
use std::net::{TcpListener, TcpStream};

use rightsd::proto::policy_service_client::PolicyServiceClient;
use rustix::process::Signal;
use serde_json::{Value, json};
use tonic::Code;

use crate::grpc::stream_batch;
use crate::support::{Files, Ran, Server, assert_has, eventually, http, project, rightsd};

#[test]
fn start_up_stops_with_a_clear_message() {
    let files = Files::with("p.yaml", "roles: {}\nusers: {u: {roles: [nobody]}}");
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    for (arguments, message) in [
        ("".to_owned(), "no policy: give --policy PATH, or --demo"),
        ("--policy p.yaml --listen 127.0.0.1:0".into(), "p.yaml:2:21"),
        ("--policy missing --listen 127.0.0.1:0".into(), "cannot read it"),
        (format!("--demo --listen {}", taken.local_addr().unwrap()), "cannot listen on 127.0.0.1:"),
        ("--demo --max-connection-age-grace 1s".into(), "needs --max-connection-age"),
        ("--demo --token-file missing".into(), "cannot read missing"),
        ("--demo --decision-log missing/log".into(), "cannot open the decision log"),
    ] {
        let ran = files.run(&format!("serve {arguments}"));
        assert_eq!(ran.code, 2, "{ran:?}");
        assert_has(&ran.err, message);
    }
}

fn large_policy() -> Files {
    let objects = Value::from_iter((0..150_000).map(|number| (format!("o{number}"), json!({"type": "t"}))));
    Files::with("p.json", json!({"types": {"t": {}}, "objects": objects}).to_string())
}

#[test]
#[cfg(target_os = "linux")]
fn an_idle_server_gives_back_the_memory_of_its_load() {
    let files = large_policy();
    let server = Server::start(&files, "--policy .");
    eventually("most of the peak is given back", || {
        let status = std::fs::read_to_string(format!("/proc/{}/status", server.child.id())).unwrap();
        let kilobytes = |key| {
            status.split(key).nth(1).unwrap().split_whitespace().next().unwrap().parse::<u64>().unwrap()
        };
        kilobytes("RssAnon:") * 2 < kilobytes("VmHWM:") - kilobytes("RssFile:")
    });
}

#[test]
fn health_is_serving_only_once_the_policy_is_loaded() {
    let files = large_policy();
    let server = Server::spawn(&mut Server::command(&files, "--policy . --metrics-listen 127.0.0.1:0"));
    eventually("it listens", || server.events("listening").len() == 2);
    let (client, probe) = (server.client(), |path: &str| {
        http(&server.address("metrics"), &format!("GET {path}"), &[], "").status
    });
    assert_eq!((client.health().as_str(), probe("/readyz"), probe("/healthz")), ("NOT_SERVING", 503, 200));
    // A call waits for the load, and is not refused.
    assert_eq!(client.status()["loads"], 1);
    eventually("it is serving", || client.health() == "SERVING" && probe("/readyz") == 200);
    assert_eq!(
        Ran::of(rightsd().arg("health").env("RIGHTSD_LISTEN", server.address("grpc"))).out,
        "SERVING\n"
    );
    assert_eq!(
        http(&server.address("metrics"), "POST /v1/check", &["content-type: application/json"], "{}").status,
        404
    );
}

#[test]
fn sigterm_reports_not_serving_and_keeps_answering_for_the_delay() {
    let (mut server, files) = Server::demo("--shutdown-delay 1h");
    let health = format!("health --server {}", server.address("grpc"));
    server.signal(Signal::TERM);
    eventually("it reports not serving", || files.run(&health).out == "NOT_SERVING\n");
    assert_eq!(files.run(&health).code, 1);
    assert_eq!(server.client().status()["loads"], 1);
    server.signal(Signal::INT);
    assert_eq!(server.exit_code(), Some(0));
    assert_eq!(files.run(&health).code, 1);
}

#[test]
fn idle_connections_and_open_streams_do_not_keep_it_from_exiting() {
    let (mut server, _files) =
        Server::demo("--shutdown-timeout 1h --handshake-timeout 1h --http-listen 127.0.0.1:0");
    let mut silent =
        ["grpc", "grpc", "http"].map(|protocol| TcpStream::connect(server.address(protocol)).unwrap());
    silent[0].write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0").unwrap();
    let client = server.client();
    let batches = futures_util::StreamExt::chain(
        tokio_stream::once(stream_batch("acrobat", 1)),
        tokio_stream::pending(),
    );
    let mut answers = client
        .runtime
        .block_on(PolicyServiceClient::new(client.channel.clone()).check_stream(batches))
        .unwrap()
        .into_inner();
    let mut health = tonic_health::pb::health_client::HealthClient::new(client.channel.clone());
    let _watch =
        client.runtime.block_on(health.watch(tonic_health::pb::HealthCheckRequest::default())).unwrap();
    client.runtime.block_on(answers.message()).unwrap();
    server.signal(Signal::TERM);
    assert_eq!(client.runtime.block_on(answers.message()).unwrap_err().code(), Code::Unavailable);
    assert_eq!(server.exit_code(), Some(0));
}

#[test]
fn a_call_in_flight_finishes_unless_the_deadline_comes_first() {
    for (timeout, is_finished) in [("1h", true), ("300ms", false)] {
        let (mut server, _files) =
            Server::demo(&format!("--shutdown-timeout {timeout} --http-listen 127.0.0.1:0"));
        let mut socket = TcpStream::connect(server.address("http")).unwrap();
        socket.write_all(b"POST /v1/check HTTP/1.1\r\nhost: x\r\ncontent-type: application/json\r\ncontent-length: 2\r\nexpect: 100-continue\r\n\r\n").unwrap();
        // The interim answer shows that the call has begun.
        std::io::Read::read_exact(&mut socket, &mut [0; 25]).unwrap();
        server.signal(Signal::TERM);
        eventually("it stops listening", || TcpStream::connect(server.address("http")).is_err());
        if is_finished {
            std::thread::sleep(std::time::Duration::from_millis(1_200));
            socket.write_all(b"{}").unwrap();
            assert_has(&std::io::read_to_string(&socket).unwrap(), "200 OK");
        }
        assert_eq!(server.exit_code(), Some(0));
    }
}

#[test]
fn a_flag_beats_a_variable_which_beats_the_file() {
    let files = Files::with(
        "etc/settings.yaml",
        "policy: policies\nworkers: 3\nlisten: 127.0.0.1:0\nno_lookups: yes\n",
    );
    files.write("etc/policies/p.yaml", "{}");
    let start = |flags: &str, variables: &[(&str, &str)]| {
        let server = Server::spawn(
            Server::command(&files, &format!("--config etc/settings.yaml {flags}"))
                .envs(variables.iter().copied()),
        )
        .ready();
        (
            server.events("ready")[0]["workers"].as_u64().unwrap(),
            server.client().call("ListRoles", json!({})).is_ok(),
        )
    };
    let variables = [("RIGHTSD_WORKERS", "2"), ("RIGHTSD_NO_LOOKUPS", "false")];
    assert_eq!(
        [start("", &[]), start("", &variables), start("--workers 1 --no-lookups", &variables)],
        [(3, false), (2, true), (1, false)]
    );

    let server = Server::spawn(
        Server::command(&files, "--config etc/settings.yaml --demo").env("RIGHTSD_TOKENFILE", "x"),
    )
    .ready();
    assert_eq!(server.events("not a setting")[0]["hint"], "did you mean `RIGHTSD_TOKEN_FILE`?");

    files.write("bad.yaml", "demo: true\nlisen: x\nworkers: many\ntoken_file:\n");
    let ran = files.run("serve --config bad.yaml");
    ["bad.yaml:2:1", "did you mean `listen`?", "bad.yaml:3:10", "`token_file` has no value"]
        .iter()
        .for_each(|part| assert_has(&ran.err, part));
}

#[test]
fn the_example_settings_serve_and_name_every_key() {
    let path = project("config/rightsd.yaml");
    let server =
        Server::spawn(Server::command(&Files::new(), "").arg("--config").arg(&path).current_dir("/")).ready();
    assert_eq!(server.client().health(), "SERVING");
    let example = std::fs::read_to_string(path).unwrap();
    for key in Files::new().run("schema settings").json()["properties"]
        .as_object()
        .unwrap()
        .keys()
        .filter(|key| *key != "$schema")
    {
        assert_has(&example, &format!("{key}: "));
    }
}
