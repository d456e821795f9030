"""A FastAPI dependency that checks a request before its handler runs.

guard = Guard(client, current_user)

@app.get("/documents/{id}")
def read(document: Annotated[Document, Depends(guard.require("read", load_document))]): ...
"""

import logging
from collections.abc import Awaitable, Callable
from typing import Annotated, Any

from fastapi import Depends, HTTPException
from fastapi.concurrency import run_in_threadpool

from ._answers import printable
from ._async_client import AsyncClient
from ._client import Client
from ._errors import CallFailed
from ._values import OMITTED, Omitted, QueryLike

__all__ = ["Guard"]

Dependency = Callable[..., Any]

_log = logging.getLogger("rightsd")


async def _nothing() -> None:
    return None


async def _no_resource() -> Omitted:
    return OMITTED


class Guard:
    """Makes dependencies that check a query. `principal` is the application's dependency that authenticates the caller."""

    def __init__(self, client: Client | AsyncClient, principal: Dependency) -> None:
        self._client, self._principal = client, principal

    def require(
        self,
        query: QueryLike,
        resource: Dependency = _no_resource,
        *,
        target: Dependency = _nothing,
        env: Dependency = _nothing,
        hide: bool = False,
    ) -> Callable[..., Awaitable[Any]]:
        """Returns a dependency whose value is that of `resource`, if the query passes on it.

        A denial gets the status 403, or 404 with `hide`. A resource of `None` gets 404, and a failed call 503. The response
        never says why, because that would reveal the policy. The logger `rightsd` does.
        """
        client = self._client

        async def dependency(
            checked_principal: Annotated[Any, Depends(self._principal)],
            checked_resource: Annotated[Any, Depends(resource)],
            checked_target: Annotated[Any, Depends(target)],
            checked_env: Annotated[Any, Depends(env)],
        ) -> Any:
            if checked_resource is None:
                raise HTTPException(404)
            question = (checked_principal, query, checked_resource)
            try:
                if isinstance(client, AsyncClient):
                    decision = await client.check(*question, target=checked_target, env=checked_env)
                else:
                    decision = await run_in_threadpool(client.check, *question, target=checked_target, env=checked_env)
            except CallFailed as error:
                _log.error("the check of %r failed: %s", query, printable(str(error)))
                raise HTTPException(503) from error
            if not decision:
                # Only an undecided check has a message, and that is usually a mistake in the application.
                _log.log(logging.WARNING if decision.message else logging.DEBUG, "the check of %r gave %s", query, decision)
                raise HTTPException(404 if hide else 403)
            return None if checked_resource is OMITTED else checked_resource

        return dependency
