"""Reads principals and resources from the database, in the form that a check takes."""

import hashlib
from pathlib import Path
from typing import Any, TypeAlias

import yaml
from psycopg import AsyncConnection
from rightsd import Principal, Resource

Database: TypeAlias = AsyncConnection[dict[str, Any]]

DOCUMENTS_TABLE: dict[str, Any] = yaml.safe_load(Path(__file__).with_name("documents.yaml").read_text())
# A group's role begins with this. Without it, a group named `admin` would be the policy's role of that name.
GROUP = "group:"


def acl_of(kind: str, key: str) -> str:
    """SQL for the shares of a document or a folder, as a JSON list of entries."""
    return f"""(
        SELECT json_agg(json_build_object('user', user_id, 'role', role, 'give', level, 'until', until))
        FROM {kind}_shares WHERE {kind}_id = {key}
    )"""


def ancestors_of(folder: str, first_depth: int) -> str:
    """SQL for a folder's chain to the top, as a JSON list of ancestors, nearest first."""
    return f"""(
        SELECT json_agg(
            json_build_object('id', 'folder:' || f.id, 'inherit', f.inherit, 'acl', {acl_of("folder", "f.id")}) ORDER BY p.depth
        )
        FROM folder_paths p JOIN folders f ON f.id = p.ancestor_id WHERE p.folder_id = {folder} AND p.depth >= {first_depth}
    )"""


# The context is the tenant that is stored with the row. It is never the tenant that the caller names or belongs to.
_RESOURCES = {
    "document": f"""
        SELECT 'document' AS type, id, tenant AS contexts, owner AS owners, {acl_of("document", "documents.id")} AS acl,
            {ancestors_of("documents.folder_id", 0)} AS ancestors
        FROM documents WHERE id = %s""",
    "folder": f"""
        SELECT 'folder' AS type, id, tenant AS contexts, owner AS owners, {acl_of("folder", "folders.id")} AS acl,
            {ancestors_of("folders.id", 1)} AS ancestors, inherit
        FROM folders WHERE id = %s""",
}


async def one(database: Database, query: str, *parameters: object) -> Any:
    """Returns the first row of the query, or `None`."""
    return await (await database.execute(query, parameters)).fetchone()


async def resource(database: Database, kind: str, key: int) -> Resource | None:
    found: Resource | None = await one(database, _RESOURCES[kind], key)
    return found


def tenant_resource(tenant: str) -> Resource:
    return {"type": "tenant", "id": tenant, "contexts": [tenant]}


def token_hash(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()


async def principal(database: Database, token: str) -> Principal | None:
    user = await one(database, "SELECT id FROM users WHERE token_hash = %s", token_hash(token))
    if user is None:
        return None
    # Roles and groups go under the tenant in which they are held. As global roles, they would count in every tenant.
    contexts = {}
    async for member in await database.execute("SELECT * FROM members WHERE user_id = %s", [user["id"]]):
        flags = [role for role in ("admin", "suspended") if member[role]]
        contexts[member["tenant"]] = ["member", *flags, *(GROUP + name for name in member["groups"])]
    return {"id": user["id"], "contexts": contexts}
