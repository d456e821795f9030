"""The real Envoy, with signed JWTs and the configuration in deploy/. Only its addresses are changed."""

import copy
import http.client
import json
import shutil
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import resources

import jwt
import pytest
import yaml
from conftest import ROOT, eventually, free_port
from cryptography.hazmat.primitives.asymmetric import rsa

KEY, OTHER_KEY = (rsa.generate_private_key(public_exponent=65537, key_size=2048) for _ in range(2))


def token(*roles, key=KEY):
    claims = {"iss": "https://issuer.example.com", "aud": "example-app", "exp": time.time() + 600}
    return jwt.encode({**claims, "sub": "ida", "roles": roles}, key, algorithm="RS256")


class App(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        self.server.seen.append(self.path)
        self.send_response(200)
        self.send_header("content-length", "0")
        self.end_headers()

    do_PUT = do_GET

    def log_message(self, *_):
        pass


class Gateway:
    def __init__(self, port, seen):
        self.port, self.seen = port, seen

    def ask(self, request, bearer=None, **headers):
        method, path = request.split(" ")
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=10)
        connection.request(method, path, headers={**headers, **({"authorization": f"Bearer {bearer}"} if bearer else {})})
        response = connection.getresponse()
        body = response.read().decode()
        connection.close()
        return response.status, body

    def is_up(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0 and self.ask("GET /healthz")[0] == 200


@pytest.fixture
def policy(tmp_path):
    (tmp_path / "policy").mkdir()
    shutil.copy(ROOT / "deploy/sidecar/policy.yaml", tmp_path / "policy")
    return tmp_path / "policy"


@pytest.fixture
def envoy(spawn, tmp_path):
    app = ThreadingHTTPServer(("127.0.0.1", 0), App)
    app.seen = []
    threading.Thread(target=app.serve_forever, daemon=True).start()

    def start(replicas, adjust=lambda manager: None):
        keys = tmp_path / "jwks.json"
        keys.write_text(json.dumps({"keys": [jwt.algorithms.RSAAlgorithm.to_jwk(KEY.public_key(), as_dict=True)]}))
        config = yaml.safe_load((ROOT / "deploy/envoy/envoy.yaml").read_text().replace("/etc/envoy/jwks.json", str(keys)))
        [listener], port = config["static_resources"]["listeners"], free_port()
        listener["address"]["socket_address"] = {"address": "127.0.0.1", "port_value": port}
        adjust(listener["filter_chains"][0]["filters"][0]["typed_config"])
        ports = {"rightsd": [int(replica.addresses()[0].split(":")[1]) for replica in replicas], "app": [app.server_port]}
        for cluster in config["static_resources"]["clusters"]:
            endpoints = cluster["load_assignment"]["endpoints"][0]["lb_endpoints"]
            endpoints[:] = [copy.deepcopy(endpoints[0]) for _ in ports[cluster["name"]]]
            for endpoint, number in zip(endpoints, ports[cluster["name"]], strict=True):
                endpoint["endpoint"]["address"]["socket_address"]["port_value"] = number
        binary = resources.files("envoy") / "_bin/envoy"
        process = spawn(binary, "--concurrency", 1, "--disable-hot-restart", "--config-yaml", json.dumps(config))
        gateway = Gateway(port, app.seen)
        eventually(lambda: process.process.poll() is not None or gateway.is_up(), "Envoy is up")
        assert process.process.poll() is None, process.log.read_text()
        return gateway

    yield start
    app.shutdown()


def test_allow_deny_and_reload(serve, envoy, policy):
    gateway = envoy([serve(f"--policy={policy}")])
    assert gateway.ask("GET /documents/1?page=2", token("readers"))[0] == 200
    assert gateway.ask("PUT /documents/1", token("editors"))[0] == 200
    gateway.seen.clear()
    assert gateway.ask("PUT /documents/1", token("readers")) == (403, "Forbidden\n")
    assert gateway.ask("GET /unrouted", token("editors")) == (403, "Forbidden\n")
    assert gateway.ask("GET /documents/1", **{"x-user": "ida", "x-roles": "editors"}) == (401, "Unauthorized\n")
    assert gateway.ask("GET /documents/1", token("editors", key=OTHER_KEY))[0] == 401
    assert gateway.seen == []

    (policy / "more.yaml").write_text("users: {ida: {roles: [editors]}}")
    eventually(lambda: gateway.ask("PUT /documents/1", token())[0] == 200, "the edit is in force")


def test_odd_paths_never_reach_the_app(serve, envoy, policy):
    (policy / "open.yaml").write_text("routes: [{path: '/{*rest}', public: true}]")
    gateway = envoy([serve(f"--policy={policy}")])
    assert gateway.ask("GET /anything/else")[0] == 200
    gateway.seen.clear()
    for path in [
        "//documents/1",
        "/./documents/1",
        "/x/../documents/1",
        "/x/%2e%2e/documents/1",
        "/documents%2f1",
        "/documents%2F1",
        "/documents\\1",
        "/x/..%5cdocuments/1",
        "/documents;x/1",
        "/x/..;/documents/1",
        "/%64ocuments/1",
        "/%2564ocuments/1",
        "/DOCUMENTS/1",
        "/documents/1/",
        "/documents/1/.",
        "/documents%/1",
    ]:
        assert gateway.ask(f"GET {path}", token())[0] == 403, path
    assert gateway.seen == []


@pytest.mark.parametrize("is_raw", [False, True])
def test_named_headers_and_a_rule_from_the_route(serve, envoy, policy, is_raw):
    def adjust(manager):
        manager["http_filters"][1]["typed_config"]["encode_raw_headers"] = is_raw
        settings = {
            "@type": "type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute",
            "check_settings": {"context_extensions": {"rule": "edit", "resource_type": "document"}},
        }
        route = {"match": {"prefix": "/admin"}, "route": {"cluster": "app"}}
        route["typed_per_filter_config"] = {"envoy.filters.http.ext_authz": settings}
        manager["route_config"]["virtual_hosts"][0]["routes"].insert(0, route)

    (policy / "rule.yaml").write_text("rules: {edit: {rights: write}}")
    gateway = envoy([serve(f"--policy={policy}", "--envoy-principal-header=x-user", "--envoy-roles-header=x-roles")], adjust)
    for roles, status in [("editors", 200), ("readers", 403)]:
        assert gateway.ask("GET /admin/x", **{"x-user": "ida", "x-roles": roles})[0] == status


def test_an_error_is_a_denial_even_when_envoy_fails_open(serve, envoy, policy, tmp_path):
    def adjust(manager):
        manager["http_filters"][1]["typed_config"]["failure_mode_allow"] = True
        service = manager["http_filters"][1]["typed_config"]["grpc_service"]
        service["initial_metadata"] = [{"key": "authorization", "value": "Bearer first"}]

    (tmp_path / "token").write_text("first")
    gateway = envoy([serve(f"--policy={policy}", f"--token-file={tmp_path}/token")], adjust)
    (tmp_path / "token").write_text("second")
    eventually(lambda: gateway.ask("GET /healthz")[0] == 403, "Envoy's old token is refused")


@pytest.mark.parametrize("delay", ["5s", "0s"])
def test_one_of_three_replicas_stops_under_load_with_no_failed_request(serve, envoy, policy, tmp_path, delay):
    logs = [tmp_path / f"decisions-{number}" for number in range(3)]
    replicas = [serve(f"--policy={policy}", f"--shutdown-delay={delay}", f"--decision-log={log}") for log in logs]
    gateway, bearer, is_done = envoy(replicas), token("readers"), threading.Event()

    def load():
        statuses, deadline = [], time.monotonic() + 60
        while not is_done.is_set() and len(statuses) < 20_000 and time.monotonic() < deadline:
            statuses.append(gateway.ask("GET /documents/1", bearer)[0])
        return statuses

    with ThreadPoolExecutor(4) as pool:
        loads = [pool.submit(load) for _ in range(4)]
        try:
            eventually(lambda: all(log.read_text().count("\n") > 20 for log in logs), "every replica answers")
            replicas[0].process.terminate()
            assert replicas[0].process.wait(30) == 0
            served = len(gateway.seen)
            eventually(lambda: len(gateway.seen) > served + 300, "the others go on")
        finally:
            is_done.set()
        assert {status for load in loads for status in load.result()} == {200}


def test_the_decision_log_has_the_id_that_envoy_gave_the_request(serve, envoy, policy, tmp_path):
    log = tmp_path / "decisions"
    gateway = envoy([serve(f"--policy={policy}", f"--decision-log={log}")])
    assert gateway.ask("GET /documents/1", token("readers"), **{"x-request-id": "from-the-client"})[0] == 200
    eventually(lambda: '"request_id":"from-the-client"' in log.read_text(), "the id is logged")
