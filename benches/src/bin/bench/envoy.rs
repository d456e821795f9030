//! What an ext_authz call to rightsd adds to a request through Envoy.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Instant;

use anyhow::{Result, ensure};
use rightsd_bench::acl::{self, Acl};
use serde_json::{Value, json};

use crate::report::{Report, Samples, alternate, duration};
use crate::servers::{PolicyDirectory, Server, free_port, tool};

fn address(port: u16) -> Value {
    json!({"socket_address": {"address": "127.0.0.1", "port_value": port}})
}

fn typed(name: &str, kind: &str, mut config: Value) -> Value {
    config["@type"] = format!("type.googleapis.com/envoy.extensions.{kind}").into();
    json!({"name": name, "typed_config": config})
}

/// Answers every request itself, so that no upstream adds noise.
fn listener(port: u16, asks_rightsd: bool) -> Value {
    let service = json!({"transport_api_version": "V3", "grpc_service": {"envoy_grpc": {"cluster_name": "rightsd"}, "timeout": "1s"}});
    let filters =
        asks_rightsd.then(|| typed("ext_authz", "filters.http.ext_authz.v3.ExtAuthz", service)).into_iter();
    let manager = json!({
        "stat_prefix": "bench",
        "route_config": {"virtual_hosts": [{"name": "all", "domains": ["*"], "routes": [{"match": {"prefix": "/"}, "direct_response": {"status": 200}}]}]},
        "http_filters": Vec::from_iter(filters.chain([typed("router", "filters.http.router.v3.Router", json!({}))])),
    });
    json!({"address": address(port), "filter_chains": [{"filters": [typed("http", "filters.network.http_connection_manager.v3.HttpConnectionManager", manager)]}]})
}

/// The median time of requests sent one after another.
fn round_trip(port: u16, request: &str) -> Result<f64> {
    let (mut socket, mut answer) = (TcpStream::connect(("127.0.0.1", port))?, [0; 1024]);
    socket.set_nodelay(true)?;
    let once = |_| {
        let started = Instant::now();
        socket.write_all(request.as_bytes())?;
        let length = socket.read(&mut answer)?;
        ensure!(answer[..length].starts_with(b"HTTP/1.1 200"), "Envoy refused the request");
        Ok(started.elapsed().as_nanos() as f64)
    };
    Ok(Samples((0..5_000).map(once).collect::<Result<_>>()?).median())
}

pub fn added_latency(report: &mut Report) -> Result<()> {
    report.heading("Behind Envoy");
    let workload = Acl::new(1);
    let may_read = |it: &&acl::Question| {
        let has_any = |denies| {
            workload
                .effective(it.object, "read", denies)
                .iter()
                .any(|role| workload.users[it.user].contains(role))
        };
        has_any(false) && !has_any(true)
    };
    let asked = *workload.questions(1_000).iter().find(may_read).expect("somebody may read something");
    let mut policy = workload.policy();
    policy["routes"] =
        json!([{"method": "GET", "path": "/documents/{id}", "resource": "{id}", "rights": "read"}]);
    let policy = PolicyDirectory::new(&policy)?;
    let rightsd =
        Server::rightsd_with(&policy, |command| _ = command.args(["--envoy-principal-header", "x-user"]))?;

    let ports = [free_port()?, free_port()?];
    let options = json!({"@type": "type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions", "explicit_http_config": {"http2_protocol_options": {}}});
    let cluster = json!({
        "name": "rightsd",
        "typed_extension_protocol_options": {"envoy.extensions.upstreams.http.v3.HttpProtocolOptions": options},
        "load_assignment": {"cluster_name": "rightsd", "endpoints": [{"lb_endpoints": [{"endpoint": {"address": address(rightsd.port)}}]}]},
    });
    let config = json!({"static_resources": {"listeners": [listener(ports[0], false), listener(ports[1], true)], "clusters": [cluster]}});
    let mut command = Command::new(tool("BENCH_ENVOY")?);
    command.args(["--concurrency", "1", "--disable-hot-restart", "--config-yaml", &config.to_string()]);
    let _envoy = Server::start(command, ports[1])?;

    let request = format!(
        "GET /documents/{} HTTP/1.1\r\nhost: bench\r\nx-user: {}\r\n\r\n",
        acl::object(asked.object),
        acl::user(asked.user)
    );
    let [without, with] = alternate(|side, _| round_trip(ports[side], &request))?;
    report.compare(
        "One request at a time, answered by Envoy itself",
        [("with rightsd", &with), ("without", &without)],
        duration,
    );
    Ok(())
}
