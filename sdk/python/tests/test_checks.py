"""Checks, batches and explanations, and the values that they take."""

import enum
import inspect
import pickle
import subprocess
import uuid
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
import rightsd
from conftest import owned_by
from rightsd import _encode
from rightsd.testing import find_binary
from rightsd.v1 import policy_pb2


def test_allowed_is_a_bool(client):
    assert client.allowed("ann", "read", "handbook") is True
    assert client.allowed("bo", "read", "handbook") is False


def test_a_decision_is_false_unless_it_allows(client):
    granted, refused, undecided = (client.check("ann", right, "handbook") for right in ["read", "delete", "raed"])
    assert granted and not refused and not undecided
    assert [granted.reason, refused.reason, undecided.reason] == ["GRANTED", "NO_GRANT", "UNKNOWN_RIGHT"]
    assert "raed" in undecided.message
    assert granted.revision == client.status().revision != ""


def test_require_raises_with_the_decision(client):
    assert client.require("ann", "read", "handbook") is None
    with pytest.raises(rightsd.Denied, match=r"DENY \(NO_GRANT\)") as raised:
        client.require("bo", "read", "handbook")
    assert pickle.loads(pickle.dumps(raised.value)).decision.reason == "NO_GRANT"


@pytest.mark.parametrize(
    "passing, failing",
    [
        ({"rights": "read"}, {"rights": "read;delete"}),
        ({"paths": ["/reports/write", "/reports/read"]}, {"paths": "/reports/write"}),
        ({"content": "Read"}, {"content": "Update"}),
        ({"rights_spec": {"upload": {"max_bytes": 5}}}, {"rights_spec": {"upload": {"max_bytes": 6}}}),
        ({"all": ["read", {"none": ["delete"]}]}, {"any": ["delete", {"content": "Delete"}]}),
    ],
)
def test_each_kind_of_query(client, passing, failing):
    doc = {**owned_by("ann"), "acl": [{"user": "ann", "allow": {"upload": {"max_bytes": 5}}}]}
    assert [client.check("ann", query, doc).reason for query in (passing, failing)] == ["GRANTED", "NO_GRANT"]


def test_roles_contexts_and_targets(client):
    doc, member = {"type": "doc", "contexts": [7]}, {"id": "bo", "contexts": {7: {"staff"}, "7": []}}
    assert client.allowed(member, "write", doc, target="bo")
    assert not client.allowed(member, "write", doc, target="cy")
    assert not client.allowed(member, "write", {**doc, "contexts": [8]}, target="bo")
    assert not client.allowed(None, "read", "handbook")


def test_brought_entries_and_breaks(client):
    outer = {"id": "outer", "acl": [{"user": "bo", "allow": "full_control", "deny": None}]}
    for inherit, expected in [(None, True), (True, True), (False, False), (0, False)]:
        assert client.allowed("bo", "read", {"type": "doc", "ancestors": [{"inherit": inherit}, outer]}) is expected
    denied = {"type": "doc", "acl": [{"user": "bo", "deny": "read"}], "ancestors": [outer]}
    assert client.check("bo", "read", denied).reason == "DENIED"


def test_a_single_name_is_not_a_list_of_letters(client):
    assert client.allowed("bo", "read", {"type": "doc", "owners": "bo"})
    assert not client.allowed("b", "read", {"type": "doc", "owners": "bo"})


def test_objects_describe_themselves(client):
    key = uuid.uuid4()

    class Row:
        def __rightsd_principal__(self):
            return {"id": key}

        def __rightsd_resource__(self):
            return owned_by(str(key))

    assert client.allowed(Row(), "read", Row())
    assert not client.allowed(7, "read", Row())


class Colour(enum.Enum):
    RED = "red"


@pytest.mark.parametrize(
    "native, plain",
    [
        (Colour.RED, "red"),
        (Decimal("2.5"), 2.5),
        (date(2030, 1, 2), "2030-01-02"),
        (datetime(2030, 1, 2, tzinfo=UTC), "2030-01-02T00:00:00+00:00"),
        ({1: ({"a"}, None, True, {}, [])}, {"1": [["a"], None, True, {}, []]}),
    ],
)
def test_attributes_are_native_values(client, native, plain):
    doc = {"type": "doc", "attributes": {"value": native}}
    assert client.allowed("bo", {"rule": "same"}, doc, env={"value": plain})
    assert client.check("bo", {"rule": "same"}, doc, env={"value": "other"}).reason == "NO_GRANT"


def test_only_an_omitted_resource_asks_for_a_system_right(client):
    assert client.allowed("ann", "read")
    assert not client.allowed("ann", "read", {})
    assert not client.allowed("ann", "read", "")
    with pytest.raises(TypeError, match="found NoneType"):
        client.allowed("ann", "read", None)


CYCLE = []
CYCLE.append(CYCLE)


@pytest.mark.parametrize(
    "query, resource, cause",
    [
        ("read", {"acl": [{"user": "bo", "denny": ["read"]}]}, "an entry has no key 'denny'"),
        ("read", {"inherit": "false"}, "'inherit' of a resource: expected True or False"),
        ("read", {"owners": [None]}, "'owners' of a resource"),
        ("read", {"owners": b"bo"}, "expected a list"),
        ("read", {"id": True}, "found bool"),
        ("read", {"acl": {"user": "bo"}}, "expected a list"),
        ("read", {"attributes": {"a": float("nan")}}, "not a finite number"),
        ("read", {"attributes": {"a": datetime.fromisoformat("2030-01-02")}}, "needs a time zone"),
        ("read", {"attributes": {"a": object()}}, "cannot be sent"),
        ("read", {"attributes": {"a": CYCLE}}, "nested over 32 levels"),
        ({"rights": "read", "rule": "same"}, "handbook", "exactly one of"),
        ({"all": "read"}, "handbook", "expected a list"),
    ],
)
def test_a_value_that_cannot_be_sent_raises(client, query, resource, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        client.allowed("bo", query, resource)


@pytest.mark.parametrize(
    "keys, readers, message",
    [
        (rightsd.Principal, _encode.PRINCIPAL, policy_pb2.Principal),
        (rightsd.Resource, _encode.RESOURCE, policy_pb2.Resource),
        (rightsd.Ancestor, _encode.ANCESTOR, policy_pb2.Ancestor),
        (rightsd.Entry, _encode.ENTRY, policy_pb2.BroughtEntry),
    ],
)
def test_every_field_of_the_api_can_be_given(keys, readers, message):
    assert keys.__optional_keys__ == set(readers) == set(message.DESCRIPTOR.fields_by_name) - {"allow_spec"}


def test_a_batch_keeps_its_order_and_each_items_principal(client):
    checks = [("read", "handbook"), ("raed", "handbook"), *(rightsd.Check("read", "handbook", principal=p) for p in ("bo", None))]
    found = client.check_many("ann", checks)
    assert [decision.reason for decision in found] == ["GRANTED", "UNKNOWN_RIGHT", "NO_GRANT", "NO_GRANT"]
    assert list(client.check_many("ann", [])) == []
    with pytest.raises(TypeError, match="neither true nor false"):
        bool(found)


@pytest.mark.parametrize("count, padding", [(10_001, 0), (50, 100_000)])
def test_a_batch_over_the_servers_limits_is_split(client, count, padding):
    def describe(number):
        return {**owned_by(number % 3), "view": "x" * padding}

    assert client.keep_allowed(1, "read", iter(range(count)), resource=describe) == list(range(1, count, 3))


def test_an_explanation_prints_as_the_command_does(client, rightsd_server):
    query = '{any: [{all: [{rights: read}, {rights: delete}]}, {rights: "wri\\u001bte"}]}'
    resource = ["--type=doc", "--ancestor={acl: [{user: ann, allow: [read]}]}"]
    command = [find_binary(), "explain", "--server", rightsd_server.address, "--principal=ann", "--query", query, *resource]
    doc = {"type": "doc", "ancestors": [{"acl": [{"user": "ann", "allow": "read"}]}]}
    explanation = client.explain("ann", {"any": [{"all": ["read", "delete"]}, "wri\x1bte"]}, doc)
    assert f"{explanation}\n" == subprocess.run(command, capture_output=True, text=True, check=False).stdout
    assert not explanation
    assert client.explain("ann", "read", doc)


def test_both_clients_have_the_same_methods():
    def methods(kind):
        return {name: list(inspect.signature(it).parameters) for name, it in vars(kind).items() if not name.startswith("_")}

    assert methods(rightsd.Client) == methods(rightsd.AsyncClient)


async def test_a_forgotten_await_is_not_an_allow(rightsd_server):
    async with rightsd.AsyncClient(rightsd_server.address) as client:
        for method in (client.allowed, client.check, client.explain):
            with pytest.raises(TypeError, match="await"):
                bool(method("bo", "read", "handbook"))
