"""A filter selects the rows that Check allows, through each driver."""

import random
from datetime import UTC, datetime, timedelta

import asyncpg
import psycopg
import pytest
import rightsd
import sqlalchemy as sa
from rightsd.sqlalchemy import describe, where
from rightsd.testing import Server
from rightsd.v1 import lookup_pb2
from sqlalchemy.ext.asyncio import create_async_engine
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

USERS = ["ann", "o'hara", ":rightsd_1 %s $1 ?"]
POLICY = {
    "settings": {"user_entries": True},
    "roles": {"staff": {}},
    "types": {
        "doc": {
            "caller_acl": True,
            "acl": [
                {"role": "system:owner", "allow": ["read", "write"]},
                {"role": "staff", "allow": ["read"], "when": "resource.attributes.size in [1, 2.5, 3]"},
                {"role": "staff", "allow": ["write"], "when": "timestamp(resource.attributes.due) > now"},
                {"role": "staff", "deny": ["read"], "when": "has(resource.attributes.locked) && resource.attributes.locked"},
                {"role": "staff", "allow": ["delete"], "when": "resource.id.matches('^1+$')"},
            ],
        }
    },
}


class Base(DeclarativeBase):
    pass


class Doc(Base):
    __tablename__ = "My docs"
    id: Mapped[int] = mapped_column(primary_key=True)
    owner: Mapped[str | None] = mapped_column("user")
    tenant: Mapped[str | None]
    size: Mapped[float | None]
    locked: Mapped[bool | None]
    due: Mapped[datetime | None] = mapped_column(sa.DateTime(timezone=True))


class Share(Base):
    __tablename__ = "shares"
    id: Mapped[int] = mapped_column(primary_key=True)
    user: Mapped[str] = mapped_column(primary_key=True)
    right: Mapped[str]
    deny: Mapped[bool]


TABLE = {
    "id": Doc.id,
    "owner": Doc.owner,
    # A colon and a percent sign in the application's own SQL must reach the database unchanged.
    "context": sa.func.replace(Doc.tenant, " :old%", ""),
    "attributes": {
        "size": {"column": Doc.size, "type": "double"},
        "locked": {"column": Doc.locked, "type": "bool"},
        "due": {"column": Doc.due, "type": "timestamp"},
    },
    "acl": {"from": "shares", "key": Share.id, "of": Doc.id, "user": Share.user, "rights": Share.right, "deny": Share.deny},
}

pick, NOW = random.Random(1).choice, datetime.now(UTC)
DOCS = [
    {
        "id": number,
        "user": pick([*USERS, None]),
        "tenant": pick(["acme", "acme :old%", "globex", "initech", None]),
        "size": pick([1, 2, 2.5, None]),
        "locked": pick([True, False, None]),
        "due": pick([NOW - timedelta(1), NOW + timedelta(1), None]),
    }
    for number in range(300)
]
SHARES = [{"id": at, "user": pick(USERS), "right": pick(["read", "write"]), "deny": pick([True, False])} for at in range(150)]
PRINCIPALS = [None, *({"id": user, "contexts": {"acme": "staff", "globex": "staff"}} for user in USERS)]


@pytest.fixture(scope="module")
def client():
    with Server(POLICY) as server, rightsd.Client(server.address) as connected:
        yield connected


def resource(doc):
    shares = [share for share in SHARES if share["id"] == doc["id"]]
    return {
        "type": "doc",
        "id": doc["id"],
        "owners": doc["user"],
        "contexts": doc["tenant"] and doc["tenant"].removesuffix(" :old%"),
        "attributes": {key: doc[key] for key in ("size", "locked", "due") if doc[key] is not None},
        "acl": [{"user": share["user"], "deny" if share["deny"] else "allow": share["right"]} for share in shares],
    }


def checked(client, principal, query):
    found = [doc["id"] for doc in client.keep_allowed(principal, query, DOCS, resource=resource)]
    assert principal is None or 0 < len(found) < len(DOCS)
    return found


def fill(url):
    engine = sa.create_engine(url, poolclass=sa.NullPool)
    Base.metadata.create_all(engine)
    with engine.begin() as connection:
        connection.execute(sa.insert(Doc.__table__), DOCS)
        connection.execute(sa.insert(Share.__table__), SHARES)
    return engine


def with_driver(url, driver):
    return url.replace("postgresql:", f"postgresql+{driver}:")


@pytest.mark.parametrize("dialect", ["postgres", "sqlite"])
def test_sqlalchemy(client, dialect, request, tmp_path):
    url = with_driver(request.getfixturevalue("postgres"), "psycopg") if dialect == "postgres" else f"sqlite:///{tmp_path}/db"
    with fill(url).connect() as connection:

        def allows(principal, query):
            return where(client.filter(principal, query, "doc", describe(TABLE, dialect), dialect=dialect))

        def selected(*conditions):
            return list(connection.scalars(sa.select(Doc.id).where(*conditions).order_by(Doc.id)))

        for principal in PRINCIPALS:
            for query in ["read", "write", "read|write", {"all": ["write", {"none": ["read"]}]}]:
                assert selected(allows(principal, query)) == checked(client, principal, query)
        # Two filters have parameters of the same names, and an OR inside one must not swallow the other conditions.
        first, second = PRINCIPALS[1:3]
        both = set(checked(client, first, "read|write")) & set(checked(client, second, "write")) & set(range(100))
        assert set(selected(allows(first, "read|write"), allows(second, "write"), Doc.id < 100)) == both != set()


async def test_asyncpg_with_and_without_sqlalchemy(client, postgres):
    fill(with_driver(postgres, "psycopg"))
    principal, query = PRINCIPALS[3], "read|write"
    question, expected = (principal, query, "doc", describe(TABLE)), checked(client, principal, query)
    async with create_async_engine(with_driver(postgres, "asyncpg"), poolclass=sa.NullPool).connect() as session:
        assert sorted(await session.scalars(sa.select(Doc.id).where(where(client.filter(*question))))) == expected
    found, connection = client.filter(*question, placeholders="native", first_parameter=2), await asyncpg.connect(postgres)
    rows = await connection.fetch(f'SELECT id FROM "My docs" WHERE id >= $1 AND {found.sql}', 0, *found.parameters)
    await connection.close()
    assert sorted(row["id"] for row in rows) == expected


def test_psycopg(client, postgres):
    fill(with_driver(postgres, "psycopg"))
    found = client.filter(PRINCIPALS[3], "read|write", "doc", describe(TABLE), placeholders="percent")
    with psycopg.connect(postgres) as connection:
        rows = connection.execute(f'SELECT id FROM "My docs" WHERE {found.sql} ORDER BY id', found.parameters).fetchall()
    assert [number for (number,) in rows] == checked(client, PRINCIPALS[3], "read|write")
    with pytest.raises(ValueError, match="named placeholders"):
        where(found)


def test_an_inexact_filter_must_be_asked_for(client):
    question = (PRINCIPALS[1], "delete", "doc", describe(TABLE))
    with pytest.raises(rightsd.CallFailed, match="FAILED_PRECONDITION"):
        client.filter(*question)
    found = client.filter(*question, allow_inexact=True)
    assert not found.exact and "matches" in found.inexact_parts[0]


def test_the_tree_and_how_much_it_selects(client):
    owned = client.filter_tree("ann", "read", "doc", {"owner": "owner"})
    assert (owned.rows, owned.tree.op, owned.tree.field) == ("some", lookup_pb2.FilterNode.OP_ANY_IN, "owners")
    mistyped = client.filter("ann", "raed", "doc", {"owner": "owner"})
    assert (mistyped.rows, mistyped.sql, len(mistyped.warnings)) == ("none", "FALSE", 1)
