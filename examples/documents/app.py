"""A document service with many tenants. README.md says how to run it.

The handlers hold no rules about access. They load what the database knows, and rightsd decides.
"""

import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated, Any, Literal

import store
from fastapi import Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from psycopg import DataError
from psycopg.errors import CheckViolation, ForeignKeyViolation
from psycopg.rows import dict_row
from psycopg_pool import AsyncConnectionPool
from pydantic import AwareDatetime, BaseModel
from rightsd import AsyncClient, CallFailed, Denied, Principal, Resource
from rightsd.fastapi import Guard

client = AsyncClient()
pool: AsyncConnectionPool[store.Database] = AsyncConnectionPool(
    os.environ["DATABASE_URL"],
    open=False,
    # PostgreSQL overrates the cost of a filter, and would spend seconds compiling it. The best plan also depends on who asks,
    # so statements are not prepared.
    kwargs={"row_factory": dict_row, "autocommit": True, "options": "-c jit=off", "prepare_threshold": None},
)


@asynccontextmanager
async def lifespan(_: FastAPI) -> AsyncIterator[None]:
    async with pool, client:
        yield


app = FastAPI(title="Documents", lifespan=lifespan)

STATUSES: dict[type[Exception], tuple[int, str]] = {
    Denied: (403, "Forbidden"),
    CallFailed: (503, "Service Unavailable"),
    ForeignKeyViolation: (404, "Not Found"),
    CheckViolation: (422, "The database cannot store this value"),
    DataError: (422, "The database cannot store this value"),
}


async def error_response(_: Request, error: Exception) -> Response:
    status, detail = next(answer for kind, answer in STATUSES.items() if isinstance(error, kind))
    return JSONResponse({"detail": detail}, status)


for error_kind in STATUSES:
    app.add_exception_handler(error_kind, error_response)


async def connection() -> AsyncIterator[store.Database]:
    async with pool.connection() as database:
        yield database


Database = Annotated[store.Database, Depends(connection)]


async def current_user(database: Database, bearer: Annotated[HTTPAuthorizationCredentials, Depends(HTTPBearer())]) -> Principal:
    if user := await store.principal(database, bearer.credentials):
        return user
    raise HTTPException(401, headers={"WWW-Authenticate": "Bearer"})


User = Annotated[Principal, Depends(current_user)]
Kind = Literal["document", "folder"]
guard = Guard(client, current_user)


async def document(database: Database, id: int) -> Resource | None:
    return await store.resource(database, "document", id)


async def document_or_folder(database: Database, kind: Kind, id: int) -> Resource | None:
    return await store.resource(database, kind, id)


def needs(query: str, resource: Any) -> list[Any]:
    """Whoever is refused gets 404, and so does not learn that the resource exists."""
    return [Depends(guard.require(query, resource, hide=True))]


class Content(BaseModel):
    title: str
    body: str = ""


class NewDocument(Content):
    folder_id: int | None = None


class NewFolder(BaseModel):
    title: str
    folder_id: int | None = None
    inherit: bool = True


# Other keys are refused, because a mistyped `until` would share for ever.
class Share(BaseModel, extra="forbid"):
    level: Literal["viewer", "editor", "manager", "blocked"]
    until: AwareDatetime | None = None


class Member(BaseModel):
    admin: bool = False
    suspended: bool = False
    groups: list[str] = []


@app.get("/tenants/{tenant}/documents", dependencies=needs("read", store.tenant_resource))
async def list_documents(
    database: Database, user: User, tenant: str, after: int = 0, limit: Annotated[int, Query(ge=1, le=200)] = 50
) -> dict[str, Any]:
    visible = await client.filter(user, "read", "document", store.DOCUMENTS_TABLE, placeholders="percent")
    query = f"SELECT id, title FROM documents WHERE tenant = %s AND id > %s AND {visible.sql} ORDER BY id LIMIT %s"
    # One row more than the page tells whether there is a next one.
    rows = await (await database.execute(query, [tenant, after, *visible.parameters, limit + 1])).fetchall()
    return {"documents": rows[:limit], "next": rows[limit - 1]["id"] if len(rows) > limit else None}


async def require_create(database: store.Database, user: Principal, tenant: str, folder_id: int | None) -> None:
    """Creating something is a right on the folder that will hold it, or on the tenant if no folder will."""
    place = store.tenant_resource(tenant) if folder_id is None else await store.resource(database, "folder", folder_id)
    if place is None or (folder_id is not None and place["contexts"] != tenant):
        raise HTTPException(403)
    await client.require(user, "create", place)


@app.post("/tenants/{tenant}/documents", status_code=201)
async def create_document(database: Database, user: User, tenant: str, new: NewDocument) -> Any:
    await require_create(database, user, tenant, new.folder_id)
    insert = "INSERT INTO documents (tenant, folder_id, owner, title, body) VALUES (%s, %s, %s, %s, %s) RETURNING id"
    return await store.one(database, insert, tenant, new.folder_id, user["id"], new.title, new.body)


@app.post("/tenants/{tenant}/folders", status_code=201)
async def create_folder(database: Database, user: User, tenant: str, new: NewFolder) -> Any:
    await require_create(database, user, tenant, new.folder_id)
    # Owners are not inherited. The share gives the folder's creator the same rights on whatever others put in it.
    insert = """
        WITH new AS (
            INSERT INTO folders (tenant, owner, title, inherit) VALUES (%s, %s, %s, %s) RETURNING id, owner
        ), paths AS (
            INSERT INTO folder_paths (folder_id, depth, ancestor_id)
            SELECT id, 0, id FROM new
            UNION ALL SELECT id, depth + 1, ancestor_id FROM new, folder_paths WHERE folder_id = %s
        )
        INSERT INTO folder_shares (folder_id, user_id, level) SELECT id, owner, 'manager' FROM new
        RETURNING folder_id AS id"""
    return await store.one(database, insert, tenant, user["id"], new.title, new.inherit, new.folder_id)


@app.get("/documents/{id}", dependencies=needs("read", document))
async def read_document(database: Database, id: int) -> Any:
    return await store.one(database, "SELECT * FROM documents WHERE id = %s", id)


@app.put("/documents/{id}", dependencies=needs("write", document), status_code=204)
async def write_document(database: Database, id: int, content: Content) -> None:
    await database.execute("UPDATE documents SET title = %s, body = %s WHERE id = %s", [content.title, content.body, id])


@app.delete("/documents/{id}", dependencies=needs("delete", document), status_code=204)
async def delete_document(database: Database, id: int) -> None:
    await database.execute("DELETE FROM documents WHERE id = %s", [id])


@app.get("/{kind}s/{id}/shares")
async def list_shares(
    resource: Annotated[Resource, Depends(guard.require("share", document_or_folder, hide=True))],
) -> list[dict[str, Any]]:
    """The owner and the shares that are in force. `source` is `owner`, `direct`, or a folder above, such as `folder:1`."""
    return [
        {
            "to": "users" if held.user else "groups",
            "name": held.user or held.role.removeprefix(store.GROUP),
            "level": held.local_role,
            "until": held.until or None,
            "source": held.object if held.inherited else "owner" if held.through == "system:owner" else "direct",
        }
        for held in (await client.holders(resource)).holdings
    ]


async def trustee(to: Literal["users", "groups"], name: str) -> tuple[str | None, str | None]:
    """The user and the role of a share, of which one is NULL."""
    return (name, None) if to == "users" else (None, store.GROUP + name)


Trustee = Annotated[tuple[str | None, str | None], Depends(trustee)]
SHARE = "/{kind}s/{id}/shares/{to}/{name}"


@app.put(SHARE, dependencies=needs("share", document_or_folder), status_code=204)
async def share(database: Database, kind: Kind, id: int, who: Trustee, given: Share) -> None:
    if given.level == "manager" and given.until:
        raise HTTPException(422, "A manager's share cannot have an end, because the manager could remove it")
    upsert = f"""
        INSERT INTO {kind}_shares ({kind}_id, user_id, role, level, until) VALUES (%s, %s, %s, %s, %s)
        ON CONFLICT ({kind}_id, user_id, role) DO UPDATE SET level = excluded.level, until = excluded.until"""
    await database.execute(upsert, [id, *who, given.level, given.until])


@app.delete(SHARE, dependencies=needs("share", document_or_folder), status_code=204)
async def unshare(database: Database, kind: Kind, id: int, who: Trustee) -> None:
    await database.execute(f"DELETE FROM {kind}_shares WHERE {kind}_id = %s AND (user_id = %s OR role = %s)", [id, *who])


@app.put("/tenants/{tenant}/members/{user_id}", dependencies=needs("manage", store.tenant_resource), status_code=204)
async def set_member(database: Database, tenant: str, user_id: str, member: Member) -> None:
    upsert = """
        INSERT INTO members (user_id, tenant, admin, suspended, groups) VALUES (%s, %s, %s, %s, %s)
        ON CONFLICT (user_id, tenant) DO UPDATE
        SET admin = excluded.admin, suspended = excluded.suspended, groups = excluded.groups"""
    await database.execute(upsert, [user_id, tenant, member.admin, member.suspended, member.groups])
