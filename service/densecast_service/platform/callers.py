"""Waiting that ends when the request's caller hangs up."""

import asyncio
from contextvars import ContextVar
from typing import Any, TypeVar

from starlette.types import Receive

from densecast_service.platform.problems import Problem

T = TypeVar("T")

# The request's channel. It is None in work that several requests share.
CALLER: ContextVar[Receive | None] = ContextVar("caller", default=None)


async def while_caller_waits(future: asyncio.Future[T]) -> T:
    """The future's result, which is never cancelled from here. The request's body must have been read."""
    if (receive := CALLER.get()) is None:
        return await asyncio.shield(future)
    leaving: asyncio.Future[Any] = asyncio.create_task(_until_disconnect(receive))
    try:
        await asyncio.wait([future, leaving], return_when=asyncio.FIRST_COMPLETED)
    finally:
        leaving.cancel()
    if not future.done():
        # Only the log and the metrics see this.
        raise Problem(499, "caller-left", "The connection closed before the answer was ready.")
    return future.result()


async def _until_disconnect(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
