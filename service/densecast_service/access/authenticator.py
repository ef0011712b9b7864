"""Authentication and authorisation of a request, from its method, route and headers alone."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Mapping

from starlette.types import Scope

from densecast_service.access.keyring import Key, Keyring
from densecast_service.access.keys import KEY, digest
from densecast_service.access.origins import OriginGuard
from densecast_service.access.rate_limiter import RateLimiter
from densecast_service.access.scopes import RouteScopes
from densecast_service.platform.http.middleware import KEY_ID, WITHOUT_DATABASE
from densecast_service.platform.postgres.database import connection_info
from densecast_service.platform.problems import Problem, database_unavailable
from densecast_service.platform.settings import Settings

# No request is judged on an older copy of the keys, which bounds the life of a revoked one.
_TRUSTED_SECONDS = 4.0
# But for the metrics, which matter most while Postgres is down, and then hold only counts of requests.
_TRUSTED_FOR_METRICS_SECONDS = 900.0


class Authenticator:
    """Checks a request's bearer key, scope and rate limit; or, while there are no keys, its origin."""

    def __init__(self, settings: Settings, scopes: RouteScopes) -> None:
        self._scopes = scopes
        self._keyring = Keyring(connection_info(settings))
        self._required = settings.require_keys
        self._origins = OriginGuard(settings)
        limit = settings.key_requests_per_minute
        self._rate_limiter = RateLimiter(limit, settings.redis_url) if limit else None

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        tasks = [asyncio.create_task(self._keyring.keep_fresh())]
        if self._rate_limiter:
            tasks.append(asyncio.create_task(self._rate_limiter.keep_in_sync()))
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=1)

    async def admit(self, scope: Scope, route: str | None, headers: Mapping[bytes, bytes]) -> None:
        """Raises the `Problem` to answer with."""
        needed, keyring = self._scopes.of(scope["method"], route), self._keyring
        if needed != "nothing" and time.monotonic() - keyring.read_at > _TRUSTED_SECONDS:
            await self._catch_up(scope, route)
        if not (keyring.keys or self._required):
            self._origins.check(scope, headers)
            return
        if needed == "nothing":
            return
        presented = _bearer(headers)
        key = keyring.keys.get(digest(presented)) or await self._find_new(presented)
        scope[KEY_ID] = key.id
        if key.revoked:
            raise _unauthorized("This key was revoked. Ask for a new one.")
        if self._rate_limiter:
            self._rate_limiter.draw(key.id)
        if needed == "write" and key.scope != "write":
            detail = f"{scope['method']} {route} needs a write key, and this one may only read."
            raise Problem(403, "forbidden", detail)

    async def _catch_up(self, scope: Scope, route: str | None) -> None:
        if await self._keyring.refresh():
            return
        if route != "/metrics" or time.monotonic() - self._keyring.read_at > _TRUSTED_FOR_METRICS_SECONDS:
            raise database_unavailable()
        scope[WITHOUT_DATABASE] = True

    async def _find_new(self, presented: bytes) -> Key:
        """A key that was made a moment ago works at once."""
        if KEY.fullmatch(presented.decode("latin-1")):
            if not await self._keyring.refresh():
                raise database_unavailable()
            if key := self._keyring.keys.get(digest(presented)):
                return key
        raise _unauthorized("This is not one of the service's keys. Check that it was copied whole.")


def _bearer(headers: Mapping[bytes, bytes]) -> bytes:
    scheme, _, presented = headers.get(b"authorization", b"").partition(b" ")
    if scheme.lower() != b"bearer":
        raise _unauthorized(
            "Send a key as `Authorization: Bearer KEY`. `densecast keys create --scope read` makes one."
        )
    return presented.strip()


def _unauthorized(detail: str) -> Problem:
    return Problem(401, "unauthorized", detail, headers={"WWW-Authenticate": "Bearer"})
