"""Fixtures that start a real server. pytest finds them by itself once the package is installed."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import pytest

from ._client import Client
from .testing import Policy, Server


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addini("rightsd_policy", "the policy that the rightsd fixtures serve, relative to pytest's root directory")


@pytest.fixture(scope="session")
def rightsd_policy(pytestconfig: pytest.Config) -> Policy:
    """The policy of `rightsd_server`. Set the option `rightsd_policy`, or override this fixture."""
    path: str = pytestconfig.getini("rightsd_policy")
    if not path:
        pytest.fail("set `rightsd_policy` in pytest's configuration, or define a fixture of that name", pytrace=False)
    return pytestconfig.rootpath / path


@pytest.fixture(scope="session")
def rightsd_server(rightsd_policy: Policy) -> Iterator[Server]:
    """One server for the whole session."""
    with Server(rightsd_policy) as server:
        yield server


@pytest.fixture
def rightsd_client(rightsd_server: Server, monkeypatch: pytest.MonkeyPatch) -> Iterator[Client]:
    """A client of `rightsd_server`. During the test, RIGHTSD_SERVER names that server too."""
    monkeypatch.setenv("RIGHTSD_SERVER", rightsd_server.address)
    with Client() as client:
        yield client


@pytest.fixture
def rightsd_serve() -> Iterator[Callable[..., Server]]:
    """A function that takes the arguments of `Server`, and starts one that lasts until the test ends."""
    with ExitStack() as servers:

        def serve(policy: Policy, *flags: str, **options: Any) -> Server:
            return servers.enter_context(Server(policy, *flags, **options))

        yield serve
