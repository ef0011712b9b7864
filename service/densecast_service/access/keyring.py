"""An in-process cache of the API keys, so that checking a request's key needs no round trip."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Mapping
from typing import NamedTuple

import psycopg

from densecast_service.access.keys import KeyScope
from densecast_service.platform.caching.coalescing import BatchedLookup
from densecast_service.platform.postgres.async_connection import AsyncConnection

_QUERY = "SELECT digest, id, scope, revoked_at IS NOT NULL FROM api_keys"
_REFRESH_SECONDS = 1.0
# Unknown keys each ask for a refresh. A flood of them gets this pace.
_LEAST_GAP_SECONDS = 0.05

_log = logging.getLogger(__name__)


class Key(NamedTuple):
    """What authorisation needs to know of an API key."""

    id: str
    scope: KeyScope
    revoked: bool


class Keyring:
    """The API keys by digest, read again from Postgres every second, and on demand."""

    def __init__(self, conninfo: str) -> None:
        # By digest. The time that a look-up takes then tells nothing about a secret.
        self.keys: Mapping[str, Key] = {}
        # When the query was sent, for the copy may lack any change since.
        self.read_at = -math.inf
        self._connection = AsyncConnection(conninfo)
        self._refreshes: BatchedLookup[bool] = BatchedLookup(self._read)
        self._tried_at = -math.inf
        self._failing = False

    async def refresh(self) -> bool:
        """Read the keys as they are now. False if Postgres cannot say."""
        with contextlib.suppress(psycopg.Error):
            return bool(await self._refreshes.ask("keys"))
        return False

    async def keep_fresh(self) -> None:
        try:
            while True:
                await self.refresh()
                await asyncio.sleep(_REFRESH_SECONDS)
        finally:
            await self._connection.close()

    async def _read(self, asked: list[str]) -> dict[str, bool]:
        await asyncio.sleep(self._tried_at + _LEAST_GAP_SECONDS - time.monotonic())
        self._tried_at = time.monotonic()
        try:
            rows = await self._connection.fetch(_QUERY)
        except psycopg.Error as error:
            if not self._failing:
                _log.warning("The keys cannot be read, so requests will get 503: %s", error)
            self._failing = True
            raise
        self.keys = {digest: Key(*rest) for digest, *rest in rows}
        self.read_at, self._failing = self._tried_at, False
        return dict.fromkeys(asked, True)
