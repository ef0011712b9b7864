"""Each model's latest stamp, from Postgres.

A stamp is drawn anew in the transaction that changes a model's answers, and all that is cached goes by it.
Every read asks for it here. A copy in Redis would spare Postgres that, but could come back after a write
had deleted it, and nothing would show that it was old.
"""

import asyncio
import contextlib
import socket
from collections.abc import Awaitable

import psycopg

from densecast_service.platform.batches import Batches

_QUERY = "SELECT name, stamp FROM models WHERE name = ANY(string_to_array(%s, ' '))"
_PATIENCE_SECONDS = 2.5

_Connection = psycopg.AsyncConnection[tuple[str, str]]


class Stamps:
    """It has a connection of its own, so cached reads go on while writes hold the whole pool."""

    def __init__(self, conninfo: str) -> None:
        self._conninfo = conninfo
        self._connection: _Connection | None = None
        self._batches = Batches(self._fetch)
        self._gave_up = False

    def latest(self, model: str) -> Awaitable[str | None]:
        return self._batches.ask(model)

    async def check(self) -> None:
        """Raise within seconds if Postgres is down or hung. A thread's connection would wait for ever."""
        await self._batches.ask("")

    async def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            await connection.close()

    async def _fetch(self, models: list[str]) -> dict[str, str]:
        if self._connection is not None:
            try:
                return await self._query(self._connection, models)
            except psycopg.OperationalError:
                await self.close()
                # Otherwise Postgres may only have been restarted since the last read.
                if self._gave_up:
                    raise
        self._connection = await _Connection.connect(self._conninfo, autocommit=True)
        return await self._query(self._connection, models)

    async def _query(self, connection: _Connection, models: list[str]) -> dict[str, str]:
        self._gave_up = False
        timer = asyncio.get_running_loop().call_later(_PATIENCE_SECONDS, self._give_up, connection)
        try:
            cursor = await connection.execute(_QUERY, [" ".join(models)], prepare=True)
            return dict(await cursor.fetchall())
        finally:
            timer.cancel()

    def _give_up(self, connection: _Connection) -> None:
        """Cut the line, for psycopg would wait for the server to confirm a cancellation."""
        with (
            contextlib.suppress(OSError, psycopg.OperationalError),
            socket.socket(fileno=socket.dup(connection.fileno())) as line,
        ):
            self._gave_up = True
            # An answer that has come can still be read, if the delay was this process's own.
            line.shutdown(socket.SHUT_RDWR)
