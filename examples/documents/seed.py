"""Creates the tables in the empty database DATABASE_URL, adds two tenants and their users, and prints each user's token."""

import os
import secrets
from pathlib import Path

import psycopg
from store import token_hash

# The user, the tenant, whether the user is its admin, whether the user is suspended, and the user's groups.
MEMBERS: list[tuple[str, str, bool, bool, list[str]]] = [
    ("ann", "acme", False, False, []),
    ("bo", "acme", False, False, ["sales"]),
    ("cy", "acme", True, False, []),
    ("sam", "acme", False, True, ["sales"]),
    ("gil", "globex", True, False, ["sales"]),
]


def main() -> None:
    with psycopg.connect(os.environ["DATABASE_URL"]) as database:
        database.execute(Path(__file__).with_name("schema.sql").read_bytes())
        database.execute("INSERT INTO tenants VALUES ('acme'), ('globex')")
        for member in MEMBERS:
            token = secrets.token_urlsafe()
            database.execute("INSERT INTO users VALUES (%s, %s)", [member[0], token_hash(token)])
            database.execute("INSERT INTO members VALUES (%s, %s, %s, %s, %s)", member)
            print(f"{member[0].upper()}={token}")


if __name__ == "__main__":
    main()
