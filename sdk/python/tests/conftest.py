"""The tests run against the built server, through the package's own fixtures. `.ci/run python_client` sets them up."""

import asyncio
import contextvars
import inspect
import os
import re
import signal
import time
import urllib.request
import uuid
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest
import rightsd
from rightsd.testing import Server

ROOT = Path(__file__).resolve().parents[3]

POLICY = {
    "settings": {"user_entries": True},
    "rights": [{"name": "upload", "parameters": [{"name": "max_bytes", "type": "integer"}]}],
    "types": {
        "doc": {
            "caller_acl": True,
            "rights": ["upload"],
            "acl": [{"role": "system:owner", "allow": ["read"]}, {"role": "staff", "allow": ["write"], "scope": "self"}],
        },
    },
    "permissions": ["/reports/read", "/reports/write"],
    "roles": {"staff": {"system_rights": ["read"], "permissions": ["/reports/read"], "content": {"doc": ["Read"]}}},
    "users": {"ann": {"roles": ["staff"]}},
    "objects": {"handbook": {"type": "doc", "acl": [{"role": "staff", "allow": ["read"]}]}},
    "rules": {"same": {"when": "resource.attributes.value == env.value"}},
}


def owned_by(user):
    return {"type": "doc", "owners": [user]}


@pytest.fixture(scope="session")
def rightsd_policy():
    return POLICY


class Awaited:
    """Gives an AsyncClient the interface of a Client, so that one test covers both."""

    def __init__(self, runner, client):
        self.runner, self.client = runner, client

    def __getattr__(self, name):
        def method(*arguments, **options):
            result = getattr(self.client, name)(*arguments, **options)
            assert inspect.isawaitable(result)
            return self.runner.run(result, context=contextvars.copy_context())

        return method


@pytest.fixture(params=["blocking", "asyncio"])
def connect(request):
    clients = []
    with asyncio.Runner() as runner:

        def make(*arguments, **options):
            if request.param == "blocking":
                clients.append(rightsd.Client(*arguments, **options))
            else:
                clients.append(Awaited(runner, rightsd.AsyncClient(*arguments, **options)))
            return clients[-1]

        yield make
        for client in clients:
            client.close()


@pytest.fixture
def client(connect, rightsd_server):
    return connect(rightsd_server.address)


def eventually(holds):
    deadline = time.monotonic() + 30
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def paused(server):
    """While the server is stopped, calls stay under way."""
    server.process.send_signal(signal.SIGSTOP)
    os.waitpid(server.process.pid, os.WUNTRACED)
    try:
        yield
    finally:
        server.process.send_signal(signal.SIGCONT)


class CountingServer(Server):
    def __init__(self, *flags):
        super().__init__(POLICY, "--metrics-listen=127.0.0.1:0", *flags)

    def calls(self):
        """How many Check calls the server has answered, by its own metrics."""
        [address] = re.findall(r'"protocol":"metrics","address":"([^"]+)"', self.log)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://{address}/metrics") as response:
            counts = re.findall(
                r'^rightsd_calls_total\{.*method="[\w./]*Check".*\} (\d+)', response.read().decode(), re.MULTILINE
            )
        return sum(map(int, counts))


@pytest.fixture
def server():
    with CountingServer() as started:
        yield started


@contextmanager
def empty_database():
    url = os.environ.get("RIGHTSD_TEST_POSTGRES") or pytest.skip("RIGHTSD_TEST_POSTGRES names no server; see tests/postgres")
    name = f"test_{uuid.uuid4().hex}"
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
        yield f"{url.rsplit('/', 1)[0]}/{name}"
        connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def postgres():
    with empty_database() as url:
        yield url
