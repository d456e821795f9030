"""Addresses, TLS, tokens, retries, replicas, trace context and forks."""

import asyncio
import json
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import rightsd
from conftest import POLICY, eventually, paused
from opentelemetry.sdk.trace import TracerProvider, sampling
from rightsd.testing import Server

READ = ("ann", "read", "handbook")


def code(call, *arguments, **options):
    with pytest.raises(rightsd.CallFailed) as raised:
        call(*arguments, **options)
    return raised.value.code


def test_the_variable_gives_the_address(connect, rightsd_serve, tmp_path, monkeypatch):
    monkeypatch.setenv("RIGHTSD_SERVER", rightsd_serve(POLICY, listen=f"unix:{tmp_path}/s").address)
    assert connect().allowed(*READ)


def test_no_answer_raises(connect, server, tmp_path):
    assert code(connect(f"unix:{tmp_path}/nothing").allowed, *READ) == "UNAVAILABLE"
    with paused(server):
        assert code(connect(server.address, timeout=0.05).allowed, *READ) == "DEADLINE_EXCEEDED"
        assert code(connect(server.address, timeout=600).status, timeout=0.05) == "DEADLINE_EXCEEDED"


def test_a_closed_client_raises(client):
    assert client.allowed(*READ)
    client.close()
    assert code(client.allowed, *READ) == "CANCELLED"


def test_a_call_is_repeated_until_the_server_is_there(connect, tmp_path, rightsd_serve):
    rightsd_serve(POLICY, listen=f"unix:{tmp_path}/hidden")
    client = connect(f"unix:{tmp_path}/s")
    threading.Timer(0.05, (tmp_path / "s").symlink_to, [tmp_path / "hidden"]).start()
    assert client.allowed(*READ)


def test_calls_go_round_the_replicas_and_outlive_one(connect, rightsd_serve):
    replicas = [rightsd_serve({**POLICY, "permissions": ["/reports/read", f"/{name}"]}) for name in "ab"]
    client, revisions = connect("ipv4:" + ",".join(replica.address for replica in replicas)), set()
    eventually(lambda: revisions.add(client.check(*READ).revision) or len(revisions) == 2)
    replicas[0].stop()
    assert all(client.allowed(*READ) for _ in range(20))


def test_tokens_and_their_rotation(connect, rightsd_serve, tmp_path):
    old, new = "o" * 32, "n" * 32
    (tmp_path / "accepted").write_text(new)
    (tmp_path / "sent").write_text(f"# a comment\n{old}\n")
    address = rightsd_serve(POLICY, f"--token-file={tmp_path}/accepted").address
    assert connect(address, token=new).allowed(*READ)
    rotating = connect(address, token_file=tmp_path / "sent")
    assert code(connect(address).allowed, *READ) == code(rotating.allowed, *READ) == "UNAUTHENTICATED"
    (tmp_path / "sent").write_text(new)

    def is_accepted():
        try:
            return rotating.allowed(*READ)
        except rightsd.CallFailed:
            return False

    eventually(is_accepted)


def test_mutual_tls(connect, rightsd_serve, tmp_path):
    key, cert = tmp_path / "key", tmp_path / "cert"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=rightsd"
    extensions = "-addext subjectAltName=DNS:rightsd.test -addext basicConstraints=critical,CA:FALSE"
    subprocess.run([*request.split(), *extensions.split(), "-keyout", key, "-out", cert], check=True, capture_output=True)
    address = rightsd_serve(POLICY, f"--tls-cert={cert}", f"--tls-key={key}", f"--tls-client-ca={cert}").address
    options = {"tls_ca": cert, "tls_cert": cert, "tls_key": key, "tls_server_name": "rightsd.test"}
    assert connect(address, **options).allowed(*READ)
    assert connect(f"https://{address}", **options).allowed(*READ)
    for left_out in [["tls_ca"], ["tls_server_name"], ["tls_cert", "tls_key"]]:
        assert code(connect(address, **options | dict.fromkeys(left_out)).allowed, *READ) == "UNAVAILABLE"


def test_https_never_falls_back_to_plain_text(connect, rightsd_server):
    assert connect(f"http://{rightsd_server.address}").allowed(*READ)
    assert code(connect(f"https://{rightsd_server.address}").allowed, *READ) == "UNAVAILABLE"


@pytest.mark.parametrize("options", [{"timeout": 0}, {"token": "a\nb"}, {"token": "a", "token_file": "b"}, {"tls_cert": "a"}])
def test_wrong_options_raise_at_once(options):
    with pytest.raises(ValueError):
        rightsd.Client(**options)


def traces_by_principal(log, count):
    eventually(lambda: log.read_text().count("\n") == count)
    return {line["principal"]["id"]: line["trace_id"] for line in map(json.loads, log.read_text().splitlines())}


def test_a_check_joins_the_callers_trace(connect, rightsd_serve, tmp_path):
    address = rightsd_serve(POLICY, f"--decision-log={tmp_path}/log").address
    with TracerProvider().get_tracer("test").start_as_current_span("request") as span:
        connect(address).allowed("traced", "read")
        connect(address, trace=False).allowed("untraced", "read")
    assert traces_by_principal(tmp_path / "log", 2) == {"traced": f"{span.get_span_context().trace_id:032x}", "untraced": ""}


@pytest.mark.parametrize("sampler", [sampling.ALWAYS_ON, sampling.ALWAYS_OFF])
async def test_a_shared_call_puts_no_check_into_anothers_trace(rightsd_serve, tmp_path, sampler):
    tracer = TracerProvider(sampler).get_tracer("test")

    async def request(name):
        with tracer.start_as_current_span(name) as span:
            await client.allowed(name, "read")
        return f"{span.get_span_context().trace_id:032x}"

    async with rightsd.AsyncClient(rightsd_serve(POLICY, f"--decision-log={tmp_path}/log").address) as client:
        own = dict(zip("abcd", await asyncio.gather(*map(request, "abcd")), strict=True))
    logged = traces_by_principal(tmp_path / "log", 4)
    assert logged == own if sampler is sampling.ALWAYS_ON else all(logged[name] in (own[name], "") for name in own)


def test_an_asyncio_client_outlives_its_loop(rightsd_server):
    client = rightsd.AsyncClient(rightsd_server.address)
    assert all(asyncio.run(client.allowed(*READ)) for _ in range(3))
    assert len(client._channels) == 1


@pytest.mark.parametrize("parent", ["idle", "used", "busy"])
def test_a_client_survives_a_fork(rightsd_server, parent):
    script = Path(__file__).with_name("forking.py")
    done = subprocess.run([sys.executable, script, rightsd_server.address, parent], capture_output=True, timeout=120, check=False)
    assert done.returncode == 0, done.stderr.decode()


def test_a_policy_that_does_not_load_says_why():
    with pytest.raises(rightsd.RightsdError, match="nobody"):
        Server({"users": {"ann": {"roles": ["nobody"]}}})
