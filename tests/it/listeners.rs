//! Sockets, TLS, tokens, and the bounds on connections.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rightsd::proto::policy_service_client::PolicyServiceClient;
use rustix::process::Signal;
use serde_json::json;
use tonic::Code;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};

use crate::grpc::stream_batch;
use crate::support::{Client, Files, Server, assert_has, eventually, http};

const READ: &str = "check --principal wendy --resource acrobat --rights read --server";

#[test]
fn tcp_and_sockets_are_served_at_once_and_a_stale_socket_is_replaced() {
    let files = Files::new();
    let arguments = "--demo --listen unix:a.sock --listen 127.0.0.1:0,unix:b.sock --socket-mode 0600";
    drop(Server::start(&files, arguments));
    assert!(files.path("a.sock").exists(), "a killed server leaves its socket");
    let mut server = Server::start(&files, arguments);
    assert_eq!(server.events("listening").len(), 3);
    for event in server.events("listening") {
        assert_eq!(files.run(&format!("{READ} {}", event["address"].as_str().unwrap())).code, 0);
    }
    assert_eq!(files.path("a.sock").metadata().unwrap().permissions().mode() & 0o777, 0o600);

    assert_has(&files.run("serve --demo --listen unix:a.sock").err, "in use by another server");
    assert_eq!(files.run("health --server unix:a.sock").code, 0);
    files.write("precious", "data");
    assert_has(&files.run("serve --demo --listen unix:precious").err, "not a socket");
    server.signal(Signal::TERM);
    assert_eq!(server.exit_code(), Some(0));
    assert!(!files.path("a.sock").exists() && files.path("precious").exists());
}

#[test]
fn beyond_loopback_needs_authentication() {
    let files = Files::new();
    Authority::new(&files, "ca").issue(&files, "server");
    for arguments in [
        "--listen 0.0.0.0:0",
        "--http-listen [::]:0",
        "--listen 0.0.0.0:0 --tls-cert server.crt --tls-key server.key",
    ] {
        let ran = files.run(&format!("serve --demo {arguments}"));
        assert_eq!(ran.code, 2);
        assert_has(&ran.err, "--allow-unauthenticated");
    }
    // These get past that check, and stop at the first listener's missing directory before anything is bound.
    files.write("token", "secret");
    for arguments in [
        "--allow-unauthenticated",
        "--token-file token",
        "--tls-cert server.crt --tls-key server.key --tls-client-ca ca.crt",
    ] {
        assert_has(
            &files.run(&format!("serve --demo --listen unix:missing/s,0.0.0.0:0 {arguments}")).err,
            "cannot listen on unix:missing/s",
        );
    }
}

struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    fn new(files: &Files, name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(rcgen::DnType::CommonName, name);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        files.replace(&format!("{name}.crt"), issuer.pem());
        Self(issuer)
    }

    fn issue(&self, files: &Files, name: &str) {
        let key = KeyPair::generate().unwrap();
        let certificate =
            CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&key, &self.0).unwrap();
        files.replace(&format!("{name}.crt"), certificate.pem());
        files.replace(&format!("{name}.key"), key.serialize_pem());
    }
}

#[test]
fn mutual_tls_follows_the_rotation_of_certificate_key_and_client_authority() {
    let files = Files::new();
    let (first, second) = (Authority::new(&files, "first"), Authority::new(&files, "second"));
    for (authority, name) in [(&first, "server"), (&first, "old"), (&second, "new")] {
        authority.issue(&files, name);
    }
    files.write("clients.crt", first.0.pem());
    let server = Server::start(
        &files,
        "--demo --tls-cert server.crt --tls-key server.key --tls-client-ca clients.crt --metrics-listen 127.0.0.1:0 --http-listen 127.0.0.1:0",
    );
    let ask = |flags: &str| files.run(&format!("{READ} {} {flags}", server.address("grpc"))).code;
    let as_client = |trusted: &str, name: &str| {
        ask(&format!("--tls-ca {trusted}.crt --tls-cert {name}.crt --tls-key {name}.key"))
    };
    assert_eq!(
        [
            as_client("first", "old"),
            as_client("first", "new"),
            as_client("second", "old"),
            ask("--tls-ca first.crt"),
            ask("")
        ],
        [0, 2, 2, 2, 2]
    );

    let _ = rustls::crypto::CryptoProvider::install_default(provider());
    let identity = reqwest::Identity::from_pem(
        &[std::fs::read(files.path("old.crt")).unwrap(), std::fs::read(files.path("old.key")).unwrap()]
            .concat(),
    )
    .unwrap();
    let https = || {
        reqwest::blocking::Client::builder()
            .no_proxy()
            .tls_certs_only([reqwest::Certificate::from_pem(first.0.pem().as_bytes()).unwrap()])
    };
    let status = format!("https://{}/v1/status", server.address("http"));
    assert_eq!(https().identity(identity).build().unwrap().get(&status).send().unwrap().status(), 200);
    assert!(https().build().unwrap().get(&status).send().is_err());

    files.replace("server.key", KeyPair::generate().unwrap().serialize_pem());
    eventually("the mismatch is counted", || {
        server.metric("rightsd_credentials_reload_failures_total") == 1.0
    });
    assert_eq!(as_client("first", "old"), 0);
    second.issue(&files, "server");
    eventually("the new certificate is served", || as_client("second", "old") == 0);
    let read = |name: &str| std::fs::read(files.path(name)).unwrap();
    let tls = ClientTlsConfig::new()
        .ca_certificate(Certificate::from_pem(read("second.crt")))
        .identity(Identity::from_pem(read("old.crt"), read("old.key")));
    let connected = Client::to(
        Endpoint::from_shared(format!("https://{}", server.address("grpc")))
            .unwrap()
            .tls_config(tls)
            .unwrap(),
    );
    assert_eq!(connected.health(), "SERVING");
    files.replace("clients.crt", second.0.pem());
    eventually("an open connection must pass the new authority", || {
        connected.call("GetStatus", json!({})).is_err()
    });
    eventually("the new authority is trusted", || as_client("second", "new") == 0);
    assert_eq!(as_client("second", "old"), 2);
}

#[expect(deprecated, reason = "the provider that the product uses")]
fn provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

#[test]
fn a_bearer_token_guards_all_but_health_and_is_rotated() {
    let files = Files::with("token", "#old\r\nfirst\r\n");
    let server = Server::start(&files, "--demo --token-file token --http-listen 127.0.0.1:0");
    let with = |token: &str| Client {
        headers: vec![("authorization", format!("Bearer {token}"))],
        ..server.client()
    };
    for client in [server.client(), with("firs"), with("#old"), with("")] {
        for method in ["Check", "Explain", "GetStatus", "ListRoles", "CheckStream"] {
            assert_eq!(client.call(method, json!({})).unwrap_err().code(), Code::Unauthenticated);
        }
        assert_eq!(
            client
                .raw("/grpc.reflection.v1.ServerReflection/ServerReflectionInfo", Vec::new())
                .unwrap_err()
                .code(),
            Code::Unauthenticated
        );
        assert_eq!(client.health(), "SERVING");
    }
    assert_eq!(files.run(&format!("{READ} {} --token-file token", server.address("grpc"))).code, 0);
    let status = |headers: &[&str]| http(&server.address("http"), "GET /v1/status", headers, "").status;
    assert_eq!([status(&[]), status(&["authorization: bearer first"])], [401, 200]);

    files.write("token", "");
    eventually("an empty file is refused", || !server.events("not reloaded").is_empty());
    assert!(with("first").call("GetStatus", json!({})).is_ok());
    files.write("token", "second\nthird\n");
    eventually("the new tokens are in force", || with("third").call("GetStatus", json!({})).is_ok());
    assert!(with("first").call("GetStatus", json!({})).is_err());
    assert!(!server.log().contains("third"));
}

fn assert_closed_by_server(mut socket: TcpStream) {
    socket.set_read_timeout(Some(std::time::Duration::from_secs(30))).unwrap();
    let ended = socket.read_to_end(&mut Vec::new());
    assert!(
        ended.as_ref().map_or_else(|error| error.kind() == std::io::ErrorKind::ConnectionReset, |_| true),
        "{ended:?}"
    );
}

#[test]
fn a_silent_connection_is_closed_at_the_handshake_timeout() {
    let files = Files::new();
    Authority::new(&files, "ca").issue(&files, "server");
    for tls in ["", "--tls-cert server.crt --tls-key server.key"] {
        let server = Server::start(
            &files,
            &format!(
                "--demo --handshake-timeout 200ms --http-listen 127.0.0.1:0 --metrics-listen 127.0.0.1:0 {tls}"
            ),
        );
        ["grpc", "http", "metrics"]
            .map(|protocol| TcpStream::connect(server.address(protocol)).unwrap())
            .into_iter()
            .for_each(assert_closed_by_server);
        for (protocol, start) in [
            ("grpc", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"),
            ("http", "POST /access/v1/evaluations HTTP/1.1\r\nHost"),
        ] {
            let mut socket = TcpStream::connect(server.address(protocol)).unwrap();
            socket.write_all(start.as_bytes()).unwrap();
            assert_closed_by_server(socket);
        }
    }
}

#[test]
fn connections_and_streams_are_bounded() {
    let (server, _files) = Server::demo(
        "--max-connections 2 --max-streams 1 --handshake-timeout 1h --metrics-listen 127.0.0.1:0",
    );
    let (first, second) = (server.client(), server.client());
    assert_eq!([first.health(), second.health()], ["SERVING"; 2]);
    assert_closed_by_server(TcpStream::connect(server.address("grpc")).unwrap());
    assert_eq!(server.metric("rightsd_connections_refused_total{cause=\"limit\""), 1.0);
    drop(second);
    eventually("its place is free", || server.client().call("GetStatus", json!({})).is_ok());

    let mut service = PolicyServiceClient::new(first.channel.clone());
    first.runtime.block_on(async {
        let (send, batches) = tokio::sync::mpsc::channel(1);
        send.send(stream_batch("acrobat", 1)).await.unwrap();
        let open = service.check_stream(tokio_stream::wrappers::ReceiverStream::new(batches)).await.unwrap();
        let mut waiting = std::pin::pin!(service.get_status(rightsd::proto::GetStatusRequest {}));
        assert!(tokio::time::timeout(std::time::Duration::from_millis(300), &mut waiting).await.is_err());
        drop((send, open));
        waiting.await.unwrap();
    });
}
