"""Cache validation: each model's latest stamp, from Postgres.

A stamp is drawn anew in the transaction that changes a model's answers, and all that is cached goes by it.
Every read asks for it here. A copy in Redis would spare Postgres that, but could come back after a write
had deleted it, and nothing would show that it was old.
"""

from collections.abc import Awaitable

from densecast_service.platform.caching.coalescing import BatchedLookup
from densecast_service.platform.postgres.async_connection import AsyncConnection

_QUERY = "SELECT name, stamp FROM models WHERE name = ANY(string_to_array(%s, ' '))"


class Stamps:
    """Looks up models' stamps, with one query for all the requests that are waiting."""

    def __init__(self, conninfo: str) -> None:
        self._connection = AsyncConnection(conninfo)
        self._batches = BatchedLookup(self._fetch)

    def latest(self, model: str) -> Awaitable[str | None]:
        return self._batches.ask(model)

    async def check(self) -> None:
        """Raise within seconds if Postgres is down or hung. A thread's connection would wait for ever."""
        await self._batches.ask("")

    async def close(self) -> None:
        await self._connection.close()

    async def _fetch(self, models: list[str]) -> dict[str, str]:
        return dict(await self._connection.fetch(_QUERY, " ".join(models)))
