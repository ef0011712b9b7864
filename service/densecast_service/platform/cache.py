"""Redis, which may vanish, hang or lose its content at any time without making an answer wrong.

It holds two kinds of key. A blob never changes, for its name includes a model's stamp. A model's pointer
holds its latest stamp, and three rules keep it from being older than an acknowledged write:

1. A reader that finds no pointer takes a lease on it *before* it reads Postgres. It may then put a stamp
   in place of that very lease, which keeps the lease's short life.
2. A writer deletes the pointer, or the lease, after its commit and before its acknowledgement.
3. A writer that cannot reach Redis waits that life out instead.
"""

import asyncio
import logging
import secrets
import time
from collections.abc import Awaitable, Callable, Collection
from importlib.metadata import version
from typing import Any

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import RedisError

POINTER_SECONDS = 1.0
_BLOB_SECONDS = 3600
_LARGEST_BLOB = 32 * 2**20
_TIMEOUT_SECONDS = 0.5
# After a failure, readers leave Redis alone for a while, so that a hung one does not slow each of them.
_REST_SECONDS = 1.0
_LEASE = b"lease:"
_RELEASE = version("densecast")

_TAKE_LEASE = """
redis.call('SET', KEYS[1], ARGV[1], 'NX', 'PX', ARGV[2])
return redis.call('GET', KEYS[1])
"""
_REDEEM_LEASE = """
if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('SET', KEYS[1], ARGV[2], 'KEEPTTL') end
"""

_log = logging.getLogger(__name__)


class Cache:
    def __init__(self, url: str) -> None:
        # One retry replaces a pooled connection that a restart of Redis has broken.
        retry = Retry(NoBackoff(), 1, supported_errors=(RedisConnectionError,))
        self._redis = Redis.from_url(url, retry=retry, protocol=2, socket_timeout=None)
        self._resting_until = 0.0
        self._asked: list[tuple[str, asyncio.Future[bytes | None]]] = []
        self._fetcher: asyncio.Task[None] | None = None

    async def close(self) -> None:
        await self._redis.aclose()

    def pointer(self, model: str) -> Awaitable[bytes | None]:
        """A model's stamp, a lease or None.

        Requests that arrive together share one round trip. None joins a trip that has already left,
        which might have passed a write.
        """
        answer: asyncio.Future[bytes | None] = asyncio.get_running_loop().create_future()
        self._asked.append((model, answer))
        if self._fetcher is None:
            self._fetcher = asyncio.create_task(self._fetch_pointers())
        return answer

    async def _fetch_pointers(self) -> None:
        asked, self._asked, self._fetcher = self._asked, [], None
        names = list({model for model, _ in asked})
        found: dict[str, bytes | None] = {}
        try:
            values = await self._try(self._redis.mget, [_pointer_key(name) for name in names])
            found = dict(zip(names, values or (), strict=False))
        finally:
            for model, answer in asked:
                if not answer.done():
                    answer.set_result(found.get(model))

    async def take_lease(self, model: str) -> bytes | None:
        """Offer a lease. Returns what then stands in the pointer, or None if Redis failed."""
        offer, life = _LEASE + secrets.token_hex(12).encode(), round(POINTER_SECONDS * 1000)
        held: bytes | None = await self._try(
            self._redis.eval, _TAKE_LEASE, 1, _pointer_key(model), offer, life
        )
        return held

    async def redeem_lease(self, model: str, lease: bytes, stamp: str) -> None:
        await self._try(self._redis.eval, _REDEEM_LEASE, 1, _pointer_key(model), lease, stamp)

    async def forget(self, models: Collection[str]) -> None:
        """Call after a commit. On return, no process will serve what these models answered before it."""
        if not models:
            return
        safe_at = time.monotonic() + POINTER_SECONDS * 1.05
        if await self._call(self._redis.delete, *map(_pointer_key, models)) is None:
            await asyncio.sleep(safe_at - time.monotonic())

    async def get(self, name: str) -> bytes | None:
        blob: bytes | None = await self._try(self._redis.get, _blob_key(name))
        return blob

    async def renew(self, name: str) -> bool:
        """Lengthen a blob's life. False if Redis does not hold it."""
        return bool(await self._try(self._redis.expire, _blob_key(name), _BLOB_SECONDS))

    async def put(self, name: str, blob: bytes) -> None:
        if len(blob) <= _LARGEST_BLOB:
            await self._try(self._redis.set, _blob_key(name), blob, _BLOB_SECONDS)

    async def reachable(self) -> bool:
        return bool(await self._call(self._redis.ping))

    @property
    def awake(self) -> bool:
        return time.monotonic() >= self._resting_until

    async def _try(self, command: Callable[..., Any], *arguments: Any) -> Any:
        return await self._call(command, *arguments) if self.awake else None

    async def _call(self, command: Callable[..., Any], *arguments: Any) -> Any:
        """The command's reply, or None if Redis failed."""
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                return await command(*arguments)
        except (RedisError, OSError) as error:
            if self.awake:
                _log.warning("Redis failed, so Postgres answers: %r", error)
            self._resting_until = time.monotonic() + _REST_SECONDS
            return None


def is_lease(pointer: bytes) -> bool:
    return pointer.startswith(_LEASE)


def forget_blocking(url: str, models: Collection[str]) -> None:
    """`Cache.forget` for a thread that has no event loop."""

    async def forget() -> None:
        cache = Cache(url)
        try:
            await cache.forget(models)
        finally:
            await cache.close()

    asyncio.run(forget())


def _pointer_key(model: str) -> str:
    return f"densecast:latest:{model}"


def _blob_key(name: str) -> str:
    # Answers change shape between releases, which may share one Redis during an upgrade.
    return f"densecast:{_RELEASE}:{name}"
