"""A connection to Postgres for quick queries from the event loop."""

import asyncio
import contextlib
import socket
from typing import Any

import psycopg

_TIMEOUT_SECONDS = 2.5

_Connection = psycopg.AsyncConnection[tuple[Any, ...]]


class AsyncConnection:
    """One asynchronous connection that reconnects, and raises in seconds if Postgres is down or hung.

    It is outside the pool, which writes may fill.
    """

    def __init__(self, conninfo: str) -> None:
        self._conninfo = conninfo
        self._connection: _Connection | None = None
        self._gave_up = False

    async def fetch(self, query: str, *values: object) -> list[tuple[Any, ...]]:
        """For one caller at a time."""
        if self._connection is not None:
            try:
                return await self._query(self._connection, query, values)
            except psycopg.OperationalError:
                await self.close()
                # Otherwise Postgres may only have been restarted since the last query.
                if self._gave_up:
                    raise
        self._connection = await _Connection.connect(self._conninfo, autocommit=True)
        return await self._query(self._connection, query, values)

    async def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            await connection.close()

    async def _query(
        self, connection: _Connection, query: str, values: tuple[object, ...]
    ) -> list[tuple[Any, ...]]:
        self._gave_up = False
        timer = asyncio.get_running_loop().call_later(_TIMEOUT_SECONDS, self._give_up, connection)
        try:
            cursor = await connection.execute(query, values, prepare=True)
            return await cursor.fetchall()
        finally:
            timer.cancel()

    def _give_up(self, connection: _Connection) -> None:
        """Shut the socket, for psycopg would wait for the server to confirm a cancellation."""
        with (
            contextlib.suppress(OSError, psycopg.OperationalError),
            socket.socket(fileno=socket.dup(connection.fileno())) as duplicate,
        ):
            self._gave_up = True
            # An answer that has come can still be read, if the delay was this process's own.
            duplicate.shutdown(socket.SHUT_RDWR)
