"""Times the first page and the count of what a user may read, on the tables and the policy of examples/documents. See `run`.

Both ways use the Python client, and include the calls to rightsd. Checking a million rows takes over a minute, so each round
checks one slice of the table, and its time is scaled to the whole. Every slice and page must hold the filter's rows.
"""

import argparse
import itertools
import os
import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psycopg
import rightsd
import store
from rightsd.testing import Server

EXAMPLE = Path(store.__file__).parent
PAGE = 50
# A scan's batches double between these sizes, so that it neither overshoots a page nor makes many small calls.
FIRST_BATCH, LARGEST_BATCH = 64, 4096

# Each user's roles, and the part of the table that the slices of all rounds cover.
USERS = {"few": (["member", "group:few"], 1.0), "some": (["member", "group:some"], 0.1), "all": (["admin"], 0.1)}


class Lists:
    def __init__(self, database: psycopg.Connection[Any], client: rightsd.Client, user: rightsd.Principal) -> None:
        self.database, self.client, self.user = database, client, user

    def filtered(self, columns: str, rest: str = "") -> Iterator[int]:
        visible = self.client.filter(self.user, "read", "document", store.DOCUMENTS_TABLE, placeholders="percent")
        query = f"SELECT {columns} FROM documents WHERE tenant = 'acme' AND {visible.sql} {rest}"
        yield from (value for (value,) in self.database.execute(query, visible.parameters))

    def checked(self, after: int, last: int, chains: dict[int, Any]) -> Iterator[int]:
        """Fetches rows in order with their shares, and checks them. `chains` keeps each folder's ancestors once fetched."""

        def resource(row: Any) -> rightsd.Resource:
            key, tenant, owner, acl, folder = row
            return {"type": "document", "id": key, "contexts": tenant, "owners": owner, "acl": acl, "ancestors": chains[folder]}

        documents = f"""
            SELECT id, tenant, owner, {store.acl_of("document", "documents.id")}, folder_id FROM documents
            WHERE tenant = 'acme' AND id > %s AND id <= %s ORDER BY id LIMIT %s"""
        folders = f"SELECT folder, {store.ancestors_of('folder', 0)} FROM unnest(%s::bigint[]) folder"
        size = FIRST_BATCH
        while rows := self.database.execute(documents, [after, last, size]).fetchall():
            if new := list({row[-1] for row in rows} - chains.keys()):
                chains.update(self.database.execute(folders, [new]).fetchall())
            yield from (row[0] for row in self.client.keep_allowed(self.user, "read", rows, resource=resource))
            after, size = rows[-1][0], min(2 * size, LARGEST_BATCH)


def timed(rows: Iterator[int]) -> tuple[list[int], float]:
    """Runs a generator, which has done no work yet, and returns its rows and the milliseconds that they took."""
    start = time.perf_counter()
    return list(rows), (time.perf_counter() - start) * 1000


def row(readable: str, measure: str, rounds: list[tuple[float, float]]) -> str:
    filtering, checking = zip(*rounds, strict=True)
    columns = [(filtering, ",.0f"), (checking, ",.0f"), ([slow / fast for fast, slow in rounds], ",.1f")]
    cells = [f"{statistics.median(values):{form}} ({min(values):{form}} to {max(values):{form}})" for values, form in columns]
    return f"| {' | '.join([readable, measure, *cells])} |"


def compare(lists: Lists, documents: int, rounds: int, coverage: float) -> None:
    expected = list(lists.filtered("id", "ORDER BY id"))
    # A whole scan fetches each chain once. A slice is given them, so that scaling its time does not multiply that cost.
    chains = dict(lists.database.execute(f"SELECT top.id, {store.ancestors_of('top.id', 0)} FROM folders top").fetchall())
    pages, counts, width = [], [], int(documents * coverage / rounds)
    for number in range(rounds):
        page, filtering = timed(lists.filtered("id", f"ORDER BY id LIMIT {PAGE}"))
        checked_page, checking = timed(itertools.islice(lists.checked(0, documents, {}), PAGE))
        pages.append((filtering, checking))

        after = number * documents // rounds
        [count], filtering = timed(lists.filtered("count(*)"))
        checked_slice, checking = timed(lists.checked(after, after + width, chains))
        counts.append((filtering, checking * documents / width))

        if not (page == checked_page == expected[:PAGE] and count == len(expected) > 0):
            raise AssertionError("the filter and the checks give different pages")
        if checked_slice != [key for key in expected if after < key <= after + width]:
            raise AssertionError("the filter and the checks give different rows")
    readable = f"{len(expected):,} ({len(expected) / documents:.1%})"
    print(row(readable, f"First {PAGE} rows", pages), row(readable, "Count", counts), sep="\n", flush=True)


def load(database: psycopg.Connection[Any], documents: int) -> None:
    database.execute((EXAMPLE / "schema.sql").read_bytes())
    # Checking the foreign keys of each row would double the time of loading.
    database.execute(f"SET session_replication_role = replica; SET bench.documents = {documents}")
    database.execute(Path(__file__).with_name("data.sql").read_bytes())
    database.execute("VACUUM ANALYZE")


def main(documents: int, rounds: int) -> None:
    with (
        psycopg.connect(os.environ["DATABASE_URL"], autocommit=True, options="-c jit=off", prepare_threshold=None) as database,
        Server(EXAMPLE / "policy") as server,
        rightsd.Client(server.address, timeout=60) as client,
    ):
        load(database, documents)
        print(
            f"| Readable, of {documents:,} | Measure | Filter, ms | Fetch and check, ms | Times faster |\n|---|---|---|---|---|"
        )
        for name, (roles, coverage) in USERS.items():
            compare(Lists(database, client, {"id": name, "contexts": {"acme": roles}}), documents, rounds, coverage)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--documents", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=5)
    main(**vars(parser.parse_args()))
