"""Rate limits by key: a token bucket in each process, synchronised with a shared one in Redis.

A request only draws on the local bucket. What was drawn goes to Redis in the background, and what is left
there comes back. Processes that overdraw between two exchanges leave a debt, which the key then waits out.
"""

import asyncio
import math
import time
from dataclasses import dataclass

from redis.asyncio import Redis
from redis.exceptions import RedisError

from densecast_service.platform.problems import Problem

_EXCHANGE_SECONDS = 0.1
_TIMEOUT_SECONDS = 0.5

# ARGV holds the size of a bucket, and then what was drawn from each. Lua's numbers would lose their fractions
# on the way back, so the levels return as text.
_DRAW = """
local size, clock, levels = tonumber(ARGV[1]), redis.call('TIME'), {}
local now = clock[1] + clock[2] / 1e6
for index, key in ipairs(KEYS) do
    local kept = redis.call('HMGET', key, 'level', 'at')
    local level = size
    if kept[1] then level = math.min(size, kept[1] + math.max(now - kept[2], 0) * size / 60) end
    level = level - ARGV[index + 1]
    redis.call('HSET', key, 'level', level, 'at', now)
    redis.call('EXPIRE', key, math.ceil((size - level) / size * 60) + 1)
    levels[index] = tostring(level)
end
return levels
"""


@dataclass(slots=True)
class _Bucket:
    """One key's token bucket: its level at the time `at`, and the draws that Redis has yet to hear of."""

    level: float
    at: float
    unreported: int = 0


class RateLimiter:
    """A token-bucket rate limiter. A bucket holds a minute's requests, and refills evenly."""

    def __init__(self, per_minute: int, redis_url: str) -> None:
        self._size = per_minute
        self._rate = per_minute / 60
        self._redis_url = redis_url
        self._buckets: dict[str, _Bucket] = {}

    def draw(self, key_id: str) -> None:
        bucket = self._buckets.get(key_id)
        if bucket is None:
            bucket = self._buckets[key_id] = _Bucket(self._size, time.monotonic())
        if self._refill(bucket) < 1:
            wait = math.ceil((1 - bucket.level) / self._rate)
            detail = f"This key may make {self._size:,} requests a minute. Try again in {wait} s."
            raise Problem(429, "rate-limited", detail, headers={"Retry-After": str(wait)})
        bucket.level -= 1
        bucket.unreported += 1

    async def keep_in_sync(self) -> None:
        async with Redis.from_url(self._redis_url, protocol=2, socket_timeout=None) as redis:
            while True:
                await asyncio.sleep(_EXCHANGE_SECONDS)
                self._buckets = {
                    key_id: bucket
                    for key_id, bucket in self._buckets.items()
                    if bucket.unreported or self._refill(bucket) < self._size
                }
                if self._buckets:
                    await self.exchange(redis)

    def _refill(self, bucket: _Bucket) -> float:
        now = time.monotonic()
        bucket.level, bucket.at = min(self._size, bucket.level + (now - bucket.at) * self._rate), now
        return bucket.level

    async def exchange(self, redis: Redis) -> None:
        buckets = dict(self._buckets)
        drawn = [bucket.unreported for bucket in buckets.values()]
        for bucket in buckets.values():
            bucket.unreported = 0
        names = [f"densecast:allowance:{key_id}" for key_id in buckets]
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                levels = await redis.eval(_DRAW, len(names), *names, self._size, *drawn)
        except (RedisError, OSError):
            return  # Each process then keeps the limit by itself.
        for bucket, level in zip(buckets.values(), levels, strict=True):
            # Never upwards: a Redis that has lost its content would hand out a full bucket.
            bucket.level = min(self._refill(bucket), float(level) - bucket.unreported)
