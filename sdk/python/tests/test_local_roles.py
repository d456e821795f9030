"""Local roles, entries that end, and declared attributes."""

import enum
import itertools
import subprocess
from datetime import UTC, date, datetime, timedelta, timezone

import pytest
import rightsd
import sqlalchemy as sa
from rightsd import _lookups
from rightsd.sqlalchemy import describe, where
from rightsd.testing import Server, find_binary
from rightsd.v1 import lookup_pb2

PAST, FUTURE = "2001-01-01T00:00:00Z", "2101-01-01T00:00:00Z"
POLICY = {
    "settings": {"user_entries": True},
    "attributes": {"env": {"incident": "bool", "since": "timestamp"}},
    "roles": {
        "staff": {},
        "viewer": {"local": True},
        "editor": {"local": True, "includes": ["viewer"]},
        "blocked": {"local": True},
    },
    "types": {
        "doc": {
            "caller_acl": True,
            "attributes": {"due": "timestamp"},
            "acl": [
                {"role": "viewer", "allow": ["read"]},
                {"role": "editor", "allow": ["write"]},
                {"role": "blocked", "deny": "full_control"},
            ],
        }
    },
    "objects": {
        "plan": {
            "type": "doc",
            "acl": [
                {"user": "ann", "give": "editor", "until": FUTURE},
                {"user": "bo", "give": "viewer", "until": PAST},
                {"user": "cy", "give": ["blocked", "viewer"]},
                {"role": "staff", "give": "viewer", "when": "env.incident"},
            ],
        },
        "open": {"type": "doc", "acl": [{"role": "system:authenticated", "give": "viewer", "when": "principal.id == 'eve'"}]},
    },
    "rules": {
        "same": {"when": "timestamp(resource.attributes.due) == timestamp(env.since)"},
        "undated": {"when": "!has(resource.attributes.due) && !has(env.since)"},
    },
}
NOW, HOUR = datetime.now(UTC), timedelta(hours=1)
EAST, WEST, ODD = timezone(9 * HOUR), timezone(-9 * HOUR), timezone(timedelta(minutes=19, seconds=32))


@pytest.fixture(scope="module")
def address():
    with Server(POLICY) as server:
        yield server.address


@pytest.fixture
def client(connect, address, monkeypatch):
    monkeypatch.setattr(_lookups, "PAGE_SIZE", 1)
    return connect(address)


def shared(**entry):
    return {"type": "doc", "acl": [{"user": "ann", **entry}]}


def test_a_brought_entry_gives_local_roles(client):
    assert client.list_access("ann", shared(give="editor")).local_roles == ["editor", "viewer"]
    assert client.list_access("ann", shared(give={"viewer", "blocked"})).local_roles == ["blocked", "viewer"]
    assert client.list_access("ann", shared(give=None, allow="read")).local_roles == []


def test_a_brought_entry_ends(client):
    def reasons(*times):
        return {client.check("ann", "read", shared(give="viewer", until=until)).reason for until in times}

    assert reasons(None, FUTURE, (NOW + HOUR).astimezone(WEST), datetime.max.replace(tzinfo=UTC)) == {"GRANTED"}
    assert reasons(PAST, (NOW - HOUR).astimezone(EAST), (NOW - HOUR).astimezone(ODD)) == {"NO_GRANT"}
    assert reasons("", "2101-01-01", "2101-01-01T00:00:00") == {"INVALID_CHECK"}
    with pytest.raises(ValueError, match="'until' of an entry: a datetime needs a time zone"):
        reasons(NOW.replace(tzinfo=None))
    for until in (date(2101, 1, 1), 0, NOW.timestamp(), False, HOUR):
        with pytest.raises(TypeError, match="'until' of an entry"):
            reasons(until)


def test_a_datetime_is_a_declared_timestamp_and_none_is_an_absent_one(client):
    def check(rule, due, since):
        return client.check("ann", {"rule": rule}, {"type": "doc", "attributes": {"due": due}}, env={"since": since})

    assert check("same", NOW.astimezone(EAST), NOW)
    assert check("same", NOW, NOW.astimezone(ODD))
    assert check("undated", None, None)
    assert check("same", NOW.date(), NOW).reason == "INVALID_CHECK"


@pytest.mark.parametrize(
    ("user", "word", "gives"),
    [("ann", "gives", ["editor"]), ("bo", "skipped", ["viewer"]), ("cy", "gives", ["blocked", "viewer"])],
)
def test_an_explanation_says_which_entries_give_as_the_command_does(client, address, user, word, gives):
    explanation = client.explain(user, "read", "plan")
    command = [find_binary(), "explain", "--server", address, "--principal", user, "--rights=read", "--resource=plan"]
    assert f"{explanation}\n" == subprocess.run(command, capture_output=True, text=True, check=False).stdout
    [entry] = [it for it in explanation.trace.evidence if it.gives and f"to the user `{user}`" in it.summary]
    assert sorted(entry.gives) == gives
    assert f"─ {word} {entry.file}:{entry.line}: {entry.summary}" in str(explanation)


def test_look_ups_show_who_holds_which_local_role(client):
    def held(found):
        return sorted(f"{it.role or it.user} {it.local_role}" for it in found.holdings)

    found = client.holders("plan", env={"incident": True})
    assert held(found) == ["ann editor", "cy blocked", "cy viewer", "staff viewer"]
    assert (found.roles, found.users, found.undecided) == (["staff"], ["ann", "cy"], None)
    assert (found.holdings[1].includes, found.holdings[1].object, found.holdings[1].until) == (["viewer"], "plan", FUTURE)
    assert held(client.list_principals("read", "plan", env={"incident": True})) == ["ann editor", "staff viewer"]

    undecided = client.holders("plan").undecided
    assert (undecided.items, undecided.first.reason) == (1, "CONDITION_ERROR")
    [reason] = client.holders("open").incomplete
    assert "principal.id == 'eve'" in reason
    with pytest.raises(TypeError, match="a resource"):
        client.holders(None)
    with pytest.raises(TypeError, match="'envv'"):
        client.holders("plan", envv={})


def test_lists_about_the_policy_show_local_roles(client):
    entries = [(entry.give, entry.until, entry.ended) for entry in client.get_acl("plan")]
    assert entries[:2] == [(["editor"], FUTURE, False), (["viewer"], PAST, True)]
    assert [role.name for role in client.list_roles() if not role.local] == ["staff"]


def test_results_can_be_built_without_local_roles():
    assert rightsd.Access({}, [], [], [], None, "revision").local_roles == []
    assert rightsd.Principals([], [], None, [], "revision", ["incomplete"]).holdings == []


def test_a_tree_tests_the_type_of_a_declared_attribute(client):
    def ops(node):
        return {node.op}.union(*map(ops, node.of))

    assert lookup_pb2.FilterNode.OP_MISTYPED in ops(client.filter_tree("ann", "read", "doc").tree)


class Level(enum.Enum):
    VIEWER = "viewer"
    EDITOR = "editor"
    BLOCKED = "blocked"
    RETIRED = "retired"


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("dialect", ["postgres", "sqlite"])
def test_a_filter_over_shares_that_give_and_end_agrees_with_checks(client, dialect, request):
    tables = sa.MetaData()
    docs = sa.Table("docs", tables, sa.Column("id", sa.Integer))
    columns = {"doc": sa.Integer, "user": sa.Text, "give": sa.Enum(Level), "until": sa.DateTime(timezone=True)}
    shares = sa.Table("shares", tables, *itertools.starmap(sa.Column, columns.items()))
    acl = {"from": "shares", "key": shares.c.doc, "of": docs.c.id, **{key: shares.c[key] for key in ("user", "give", "until")}}

    kinds = itertools.product(["ann", "bo"], Level, [None, NOW - HOUR, NOW + HOUR])
    pairs = list(itertools.combinations(({"user": user, "give": give, "until": until} for user, give, until in kinds), 2))
    resources = [{"type": "doc", "id": number, "acl": pair} for number, pair in enumerate(pairs)]

    url = request.getfixturevalue("postgres").replace(":", "+psycopg:", 1) if dialect == "postgres" else "sqlite://"
    with sa.create_engine(url, poolclass=sa.NullPool).begin() as connection:
        tables.create_all(connection)
        connection.execute(docs.insert(), [{"id": doc["id"]} for doc in resources])
        connection.execute(shares.insert(), [{"doc": doc["id"], **entry} for doc in resources for entry in doc["acl"]])
        for query in ["read", "write"]:
            visible = client.filter("ann", query, "doc", describe({"acl": acl}, dialect), dialect=dialect)
            expected = [doc["id"] for doc in client.keep_allowed("ann", query, resources)]
            assert 0 < len(expected) < len(resources)
            assert sorted(connection.scalars(sa.select(docs.c.id).where(where(visible)))) == expected
