"""Runs examples/documents end to end: uvicorn, PostgreSQL and rightsd, each in a process of its own."""

import itertools
import os
import socket
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta

import httpx
import psycopg
import pytest
from conftest import ROOT, empty_database
from rightsd.testing import Server

EXAMPLE = ROOT / "examples/documents"
PAST, FUTURE = "2001-01-01T00:00:00Z", "2999-01-01T00:00:00Z"


class User:
    def __init__(self, http, token):
        self.http, self.headers = http, {"authorization": f"Bearer {token}"}

    def __call__(self, method, path, **body):
        return self.http.request(method, path, headers=self.headers, json=body or None)

    def status(self, method, path, **body):
        return self(method, path, **body).status_code

    def does(self, method, path, **body):
        return self(method, path, **body).raise_for_status()

    def create(self, kind, **body):
        return self.does("POST", f"/tenants/acme/{kind}", title="Plans", **body).json()["id"]

    def sees(self, document):
        """Whether the user can read the document, on which the list and the check must agree."""
        page = self("GET", f"/tenants/acme/documents?after={document - 1}&limit=1")
        is_listed = page.is_success and [row["id"] for row in page.json()["documents"]] == [document]
        assert self.status("GET", f"/documents/{document}") == (200 if is_listed else 404)
        return is_listed

    def dialog(self, path):
        rows = self.does("GET", f"{path}/shares").json()
        return [(row["to"], row["name"], row["level"], row["until"], row["source"]) for row in rows]


@pytest.fixture(scope="module")
def policy_server():
    with Server(EXAMPLE / "policy") as server:
        yield server


@pytest.fixture(scope="module")
def users(policy_server):
    with empty_database() as url, socket.create_server(("127.0.0.1", 0)) as listener:
        options = {"cwd": EXAMPLE, "env": os.environ | {"DATABASE_URL": url, "RIGHTSD_SERVER": policy_server.address}}
        tokens = dict(
            line.split("=") for line in subprocess.check_output([sys.executable, "seed.py"], text=True, **options).split()
        )
        command = [sys.executable, "-m", "uvicorn", "app:app", "--fd", str(listener.fileno()), "--log-level=warning"]
        base_url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        with (
            subprocess.Popen(command, pass_fds=[listener.fileno()], **options) as service,
            httpx.Client(base_url=base_url, timeout=60, trust_env=False) as http,
        ):
            try:
                yield [User(http, tokens[name]) for name in ["ANN", "BO", "CY", "SAM", "GIL"]]
            finally:
                service.kill()


def test_share_see_it_at_once_unshare_lose_it(users):
    ann, bo, *_ = users
    document = ann.create("documents")
    path = f"/documents/{document}"
    assert ann.sees(document) and not bo.sees(document)
    assert bo.status("PUT", f"{path}/shares/users/bo", level="manager") == 404

    ann.does("PUT", f"{path}/shares/users/bo", level="viewer")
    assert bo.sees(document)
    assert bo.status("PUT", path, title="Mine") == bo.status("PUT", f"{path}/shares/users/bo", level="editor") == 404

    ann.does("PUT", f"{path}/shares/users/bo", level="editor")
    bo.does("PUT", path, title="Ours")
    assert ann("GET", path).json()["title"] == "Ours"
    assert bo.status("DELETE", path) == 404

    ann.does("DELETE", f"{path}/shares/users/bo")
    assert not bo.sees(document)
    ann.does("DELETE", path)
    assert not ann.sees(document)


def test_folders_groups_breaks_and_blocks(users):
    ann, bo, admin, *_ = users
    top = ann.create("folders")
    inner, private = ann.create("folders", folder_id=top), ann.create("folders", folder_id=top, inherit=False)
    shared, hidden = ann.create("documents", folder_id=inner), ann.create("documents", folder_id=private)
    assert bo.status("POST", "/tenants/acme/documents", title="Mine", folder_id=inner) == 403

    ann.does("PUT", f"/folders/{top}/shares/groups/sales", level="editor")
    assert bo.sees(shared) and not bo.sees(hidden) and admin.sees(hidden)
    assert ann.sees(bo.create("documents", folder_id=inner))

    ann.does("PUT", f"/folders/{inner}/shares/users/bo", level="blocked")
    assert not bo.sees(shared)
    ann.does("DELETE", f"/folders/{inner}/shares/users/bo")
    assert bo.sees(shared)

    admin.does("PUT", "/tenants/acme/members/bo", groups=[])
    assert not bo.sees(shared)
    admin.does("PUT", "/tenants/acme/members/bo", groups=["sales"])


def test_an_owner_who_is_blocked_can_undo_it(users):
    ann = users[0]
    document = ann.create("documents")
    ann.does("PUT", f"/documents/{document}/shares/users/ann", level="blocked")
    assert not ann.sees(document)
    assert ("users", "ann", "blocked", None, "direct") in ann.dialog(f"/documents/{document}")
    ann.does("DELETE", f"/documents/{document}/shares/users/ann")
    assert ann.sees(document)


def test_only_managers_and_admins_share(users):
    ann, bo, admin, *_ = users
    path = f"/documents/{ann.create('documents')}"
    ann.does("PUT", f"{path}/shares/users/bo", level="editor")
    assert bo.status("PUT", f"{path}/shares/groups/sales", level="viewer") == bo.status("GET", f"{path}/shares") == 404
    assert bo.status("DELETE", f"{path}/shares/users/bo") == 404

    assert ann.status("PUT", f"{path}/shares/users/bo", level="manager", until=FUTURE) == 422
    admin.does("PUT", f"{path}/shares/users/bo", level="manager")
    bo.does("PUT", f"{path}/shares/groups/sales", level="manager")
    bo.does("DELETE", path)


@pytest.mark.parametrize("kind", ["documents", "folders"])
def test_shares_and_blocks_count_until_their_end(users, kind):
    ann, bo, *_ = users
    folder = ann.create("folders")
    document = ann.create("documents", folder_id=folder)
    shares = f"/{kind}/{document if kind == 'documents' else folder}/shares"
    for until, is_in_force in [(FUTURE, True), (PAST, False), (None, True)]:
        ann.does("PUT", f"{shares}/groups/sales", level="viewer", until=until)
        assert bo.sees(document) == is_in_force
    for until, is_in_force in [(FUTURE, True), (PAST, False)]:
        ann.does("PUT", f"{shares}/users/bo", level="blocked", until=until)
        assert bo.sees(document) != is_in_force


def test_a_share_ends_with_nothing_written(users):
    ann, bo, *_ = users
    document = ann.create("documents")
    end = datetime.now(UTC) + timedelta(seconds=1)
    ann.does("PUT", f"/documents/{document}/shares/users/bo", level="viewer", until=end.isoformat())
    while bo.status("GET", f"/documents/{document}") == 200:
        assert datetime.now(UTC) < end + timedelta(seconds=30)
        time.sleep(0.05)
    assert datetime.now(UTC) >= end and not bo.sees(document)


def test_the_dialog_lists_the_owner_and_the_shares_in_force(users):
    ann, bo, *_ = users
    top = ann.create("folders")
    ann.does("PUT", f"/folders/{top}/shares/groups/sales", level="editor")
    path = f"/documents/{bo.create('documents', folder_id=top)}"
    bo.does("PUT", f"{path}/shares/users/cy", level="viewer", until="2999-01-01T02:00:00+02:00")
    bo.does("PUT", f"{path}/shares/users/sam", level="viewer", until=PAST)
    assert bo.dialog(path) == [
        ("groups", "sales", "editor", None, f"folder:{top}"),
        ("users", "ann", "manager", None, f"folder:{top}"),
        ("users", "bo", "manager", None, "owner"),
        ("users", "cy", "viewer", FUTURE, "direct"),
    ]
    private = ann.create("folders", folder_id=top, inherit=False)
    assert set(ann.dialog(f"/folders/{private}")) == {("users", "ann", "manager", None, source) for source in ["owner", "direct"]}


def test_a_suspended_user_has_nothing(users):
    ann, _, admin, sam, _ = users
    document = ann.create("documents")
    ann.does("PUT", f"/documents/{document}/shares/users/sam", level="manager")
    assert not sam.sees(document)
    assert sam.status("POST", "/tenants/acme/documents", title="Mine") == 403
    assert sam.status("PUT", "/tenants/acme/members/sam", suspended=False) == 404
    admin.does("PUT", "/tenants/acme/members/sam", suspended=False)
    assert sam.sees(document)


def test_tenants_are_apart(users):
    ann, _, admin, _, gil = users
    folder = ann.create("folders")
    document = ann.create("documents", folder_id=folder)
    ann.does("PUT", f"/folders/{folder}/shares/groups/sales", level="manager")
    ann.does("PUT", f"/documents/{document}/shares/users/gil", level="viewer")
    assert not gil.sees(document)
    assert gil.status("POST", "/tenants/globex/documents", title="Mine", folder_id=folder) == 403
    assert gil.status("PUT", "/tenants/acme/members/gil", admin=True) == 404

    # As a member of both, Gil brings neither the role nor the group from Globex. A group named like a role is only a group.
    admin.does("PUT", "/tenants/acme/members/gil", groups=["admin", "manager"])
    assert gil.sees(document)
    ann.does("DELETE", f"/documents/{document}/shares/users/gil")
    assert not gil.sees(document)


def test_pages_are_full_and_hold_exactly_what_may_be_read(users):
    ann, bo, *_ = users
    documents = [author.create("documents") for author in itertools.islice(itertools.cycle([ann, ann, bo]), 21)]
    pages, after = [], documents[0] - 1
    while after is not None:
        page = bo("GET", f"/tenants/acme/documents?limit=3&after={after}").json()
        pages.append([row["id"] for row in page["documents"]])
        after = page["next"]
    assert pages == [documents[2:9:3], documents[11:18:3], documents[20:]]


def test_bad_requests(users):
    ann = users[0]
    assert User(ann.http, "wrong").status("GET", "/documents/1") == 401
    assert ann.status("GET", f"/documents/{10**30}") == 404
    assert ann.status("PUT", "/tenants/1/shares/users/bo", level="viewer") == 422
    assert ann.status("POST", "/tenants/acme/documents", title="a\0b") == 422
    assert ann.status("PUT", f"/documents/{ann.create('documents')}/shares/users/system:everyone", level="viewer") == 422
    assert users[2].status("PUT", "/tenants/acme/members/nobody", admin=True) == 404


@pytest.mark.parametrize(
    "share",
    [{"level": "admin"}, {"untill": FUTURE}, {"until": "2999-01-01T00:00:00"}, {"until": "9999-12-31T23:00:00-12:00"}],
)
def test_bad_shares(users, share):
    ann = users[0]
    path = f"/documents/{ann.create('documents')}"
    assert ann.status("PUT", f"{path}/shares/users/bo", **{"level": "viewer"} | share) == 422
    assert ann.dialog(path) == [("users", "ann", "manager", None, "owner")]


def test_nothing_is_served_while_rightsd_does_not_answer(users, policy_server):
    ann = users[0]
    document = ann.create("documents")
    policy_server.stop()
    assert ann.status("GET", f"/documents/{document}") == ann.status("POST", "/tenants/acme/folders", title="New") == 503


@pytest.mark.parametrize(
    "share",
    [
        "NULL, NULL, 'viewer'",
        "'bo', 'group:sales', 'viewer'",
        "'', NULL, 'viewer'",
        "NULL, 'system:nobody', 'viewer'",
        "NULL, 'editor', 'viewer'",
        "'bo', NULL, 'admin'",
        "'bo', NULL, 'viewer', 'infinity'",
        "'bo', NULL, 'viewer', '10000-01-01Z'",
        "'bo', NULL, 'viewer', '0001-01-01Z BC'",
    ],
)
def test_the_tables_refuse_invalid_entries_as_the_filter_is_promised(share, postgres):
    with psycopg.connect(postgres, autocommit=True) as database:
        database.execute((EXAMPLE / "schema.sql").read_bytes())
        for table in ["document_shares", "folder_shares"]:
            with pytest.raises(psycopg.errors.CheckViolation):
                database.execute(f"INSERT INTO {table} VALUES (1, {share})")
