"""Tests of bundles with nginx, tar, Git and minisign. `.ci/run fleet` installs them and runs this directory."""

import itertools
from contextlib import ExitStack

import pytest
from fleet import ROOT, Nginx, serving


@pytest.fixture
def rightsd():
    return ROOT / "target/debug/rightsd"


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def start_nginx(tmp_path, cleanup):
    def start(directives=""):
        nginx = Nginx(tmp_path / "nginx", directives)
        cleanup.callback(nginx.stop)
        return nginx

    return start


@pytest.fixture
def follow(rightsd, tmp_path, cleanup):
    """Starts a server, and waits until it is ready."""
    logs = (tmp_path / f"server-{number}.log" for number in itertools.count())

    def start(source, *arguments):
        server = cleanup.enter_context(serving(rightsd, next(logs), "--policy", source, "--poll-interval=100ms", *arguments))
        server.address("grpc")
        return server

    return start
