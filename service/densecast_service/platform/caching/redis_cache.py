"""The shared cache. Redis may vanish, hang, or lose or regain content without making an answer wrong.

What it holds never changes: each name includes a model's stamp, and only Postgres says which is the latest.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from importlib.metadata import version
from typing import Any

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import RedisError

from densecast_service.platform.caching.coalescing import BatchedLookup

_BLOB_SECONDS = 3600
_LARGEST_BLOB = 32 * 2**20
_LARGEST_BATCHED = 2**16
_TIMEOUT_SECONDS = 0.5
# After a failure, readers leave Redis alone for a while, so that a hung one does not slow each of them.
_BACKOFF_SECONDS = 2.0
_RELEASE = version("densecast")
_FORMAT = 3  # Raise it when the bytes of a cached forecast or answer change.

_RENEW = """
local held = {}
for index, key in ipairs(KEYS) do held[index] = redis.call('EXPIRE', key, ARGV[1]) end
return held
"""

_PUT = """
for index, key in ipairs(KEYS) do redis.call('SET', key, ARGV[index + 1], 'EX', ARGV[1]) end
"""

_log = logging.getLogger(__name__)


class RedisCache:
    """A cache of immutable blobs with a timeout and a circuit breaker. Any failure counts as a miss."""

    def __init__(self, url: str) -> None:
        # One retry replaces a pooled connection that a restart of Redis has broken.
        retry = Retry(NoBackoff(), 1, supported_errors=(RedisConnectionError,))
        self._redis = Redis.from_url(url, retry=retry, protocol=2, socket_timeout=None)
        self._retry_at = 0.0
        self._renewals = BatchedLookup(self._renew)
        # A command costs this process as much as a cheap answer does, so those of one moment go as one.
        self._gets, self._puts = BatchedLookup(self._get_many), BatchedLookup(self._put_many)
        self._unsent: dict[str, bytes] = {}

    async def close(self) -> None:
        await self._redis.aclose()

    async def get(self, name: str) -> bytes | None:
        return await self._gets.ask(name)

    def renew(self, name: str) -> Awaitable[bool | None]:
        """Keep a blob that is in use from being dropped. True if Redis holds it."""
        return self._renewals.ask(name)

    async def put(self, name: str, blob: bytes) -> None:
        if len(blob) <= _LARGEST_BATCHED:
            self._unsent[name] = blob
            await self._puts.ask(name)
        elif len(blob) <= _LARGEST_BLOB:
            await self._try(self._redis.set, _key(name), blob, _BLOB_SECONDS)

    async def reachable(self) -> bool:
        return bool(await self._call(self._redis.ping))

    def would_take(self, size: int) -> bool:
        return self._available and size <= _LARGEST_BLOB

    @property
    def _available(self) -> bool:
        return time.monotonic() >= self._retry_at

    async def _get_many(self, names: list[str]) -> dict[str, bytes]:
        blobs = await self._try(self._redis.mget, [_key(name) for name in names])
        return dict(zip(names, blobs or (), strict=False))

    async def _put_many(self, _: list[str]) -> dict[str, None]:
        blobs, self._unsent = self._unsent, {}
        await self._try(self._redis.eval, _PUT, len(blobs), *map(_key, blobs), _BLOB_SECONDS, *blobs.values())
        return {}

    async def _renew(self, names: list[str]) -> dict[str, bool]:
        held = await self._try(self._redis.eval, _RENEW, len(names), *map(_key, names), _BLOB_SECONDS)
        return dict(zip(names, map(bool, held or ()), strict=False))

    async def _try(self, command: Callable[..., Any], *arguments: Any) -> Any:
        return await self._call(command, *arguments) if self._available else None

    async def _call(self, command: Callable[..., Any], *arguments: Any) -> Any:
        """The command's reply, or None if Redis failed."""
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                return await command(*arguments)
        except (RedisError, OSError) as error:
            if self._available:
                _log.warning("Redis failed, so Postgres answers: %r", error)
            self._retry_at = time.monotonic() + _BACKOFF_SECONDS
            return None


def _key(name: str) -> str:
    # Answers change shape between releases, which may share one Redis during an upgrade.
    return f"densecast:{_RELEASE}:{_FORMAT}:{name}"
