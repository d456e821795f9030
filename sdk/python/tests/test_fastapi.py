"""The dependency, in a real application."""

from typing import Annotated

import pytest
import rightsd
from conftest import owned_by
from fastapi import Depends, FastAPI, Header
from fastapi.testclient import TestClient
from rightsd.fastapi import Guard


@pytest.fixture(params=[rightsd.Client, rightsd.AsyncClient])
def get(request, server):
    def user(x_user: Annotated[str, Header()]):
        return x_user

    def document(owner: str):
        return None if owner == "nobody" else owned_by(owner)

    def behalf(behalf: str):
        return behalf

    app, guard, handled = FastAPI(), Guard(request.param(server.address), user), []

    @app.get("/documents/{owner}")
    def read(found: Annotated[dict, Depends(guard.require("read", document))]):
        handled.append(found)
        return found

    for path, dependency in {
        "/hidden/{owner}": guard.require("read", document, hide=True),
        "/reports": guard.require({"paths": "/reports/read"}),
        "/orders/{owner}": guard.require("write", document, target=behalf),
        "/typo": guard.require("raed"),
    }.items():
        app.get(path, dependencies=[Depends(dependency)])(lambda: handled.append(None))

    def send(path, user):
        handled.clear()
        response = http.get(path, headers={"x-user": user})
        assert bool(handled) == response.is_success
        return response

    with TestClient(app) as http:
        yield send


def test_the_handler_gets_the_resource_only_when_it_is_allowed(get):
    assert get("/documents/bo", "bo").json() == owned_by("bo")
    assert get("/documents/bo", "cy").status_code == 403
    assert get("/documents/nobody", "ann").status_code == 404


def test_a_hidden_resource_looks_like_a_missing_one(get):
    hidden, missing = get("/hidden/bo", "cy"), get("/hidden/nobody", "cy")
    assert (hidden.status_code, hidden.text) == (404, missing.text)


def test_no_resource_and_a_target(get):
    assert [get("/reports", user).status_code for user in ("ann", "bo")] == [200, 403]
    assert [get(f"/orders/bo?behalf={target}", "ann").status_code for target in ("ann", "bo")] == [200, 403]


def test_the_cause_goes_to_the_log_and_not_to_the_caller(get, caplog):
    assert get("/typo", "ann").json() == {"detail": "Forbidden"}
    assert "UNKNOWN_RIGHT" in caplog.text


def test_a_failed_call_is_not_an_allow(get, server):
    server.stop()
    assert get("/documents/bo", "bo").status_code == 503
