"""Tests with other projects' real tools. `.ci/run` installs them and runs this directory."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import threading
from http.server import ThreadingHTTPServer
from pathlib import Path

import jwt
import pytest
from gateways import KEY, App, eventually

ROOT = Path(__file__).resolve().parents[2]
BINARY = ROOT / "target/debug/rightsd"
# Below the range that the system hands out, so that a server which asks for any port cannot take one meant for a gateway.
PORTS = iter(range(12_000, 20_000))


def free_port():
    for port in PORTS:
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("no port is free")


def run(*command, **options):
    done = subprocess.run([str(part) for part in command], capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def relink(link, target):
    link.with_name(".link").symlink_to(target)
    link.with_name(".link").rename(link)


def certificates(directory, names="IP:127.0.0.1"):
    """One self-signed certificate serves as the server's, the client's and the authority."""
    key, certificate = directory / "tls.key", directory / "tls.crt"
    extensions = ["-addext", f"subjectAltName={names}", "-addext", "basicConstraints=critical,CA:FALSE"]
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=rightsd"
    run(*request.split(), *extensions, "-keyout", key, "-out", certificate)
    return {"tls.key": key.read_text(), "tls.crt": certificate.read_text(), "ca.crt": certificate.read_text()}


class Server:
    def __init__(self, process, log):
        self.process, self.log = process, log

    def events(self, message):
        assert self.process.poll() is None, self.log.read_text()
        lines = self.log.read_text().split("\n")[:-1]
        return [event for event in map(json.loads, lines) if event["message"] == message]

    def addresses(self, protocol="grpc"):
        return [event["address"] for event in self.events("listening") if event["protocol"] == protocol]


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture
def spawn(tmp_path):
    """Starts programs, and kills them after the test."""
    started = []

    def start(*command):
        log = tmp_path / f"process-{len(started)}.log"
        with log.open("w") as file:
            started.append(subprocess.Popen([str(part) for part in command], stdout=file, stderr=file))
        return Server(started[-1], log)

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def serve(spawn):
    def start(*arguments, binary=BINARY):
        server = spawn(binary, "serve", "--log-format=json", "--listen=127.0.0.1:0", *arguments)
        eventually(lambda: server.events("ready"), "the server is ready")
        return server

    return start


@pytest.fixture
def public_data():
    """Other projects' test data, which is not kept in this repository."""
    if named := os.environ.get("RIGHTSD_INTEROP_DATA"):
        return Path(named)
    directory = ROOT.parent / "shared/interop"
    if not directory.is_dir():
        pytest.skip("the public test data is not here")
    return directory


@pytest.fixture
def policy(tmp_path):
    (tmp_path / "policy").mkdir()
    shutil.copy(ROOT / "deploy/sidecar/policy.yaml", tmp_path / "policy")
    return tmp_path / "policy"


@pytest.fixture
def keys(tmp_path):
    path = tmp_path / "jwks.json"
    path.write_text(json.dumps({"keys": [jwt.algorithms.RSAAlgorithm.to_jwk(KEY.public_key(), as_dict=True)]}))
    return path


@pytest.fixture
def unstarted_app():
    with ThreadingHTTPServer(("127.0.0.1", 0), App) as server:
        server.seen, server.documents = [], {}
        server.start = threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start
        yield server
        server.shutdown()


@pytest.fixture
def app(unstarted_app):
    unstarted_app.start()
    return unstarted_app
