"""Settings, read from `DENSECAST_*` variables."""

import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict


def _list_of(pattern: str, advice: str) -> BeforeValidator:
    def split(given: object) -> object:
        if not isinstance(given, str):
            return given
        items = [item.removesuffix("/") for item in given.lower().replace(",", " ").split()]
        if not all(re.fullmatch(pattern, item) for item in items):
            raise ValueError(advice)
        return items

    return BeforeValidator(split)


_HOSTS = _list_of(
    r"[a-z0-9._-]+|[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]+",
    "Give names or addresses with no port, as in risk.example.com,10.0.0.5",
)
_ORIGINS = _list_of(
    r"\*|https?://([a-z0-9._-]+|\[[0-9a-f:.]+\])(:[0-9]+)?",
    "Give origins with no path, as in https://desk.example.com,http://localhost:3000",
)
_ANY_CASE = BeforeValidator(lambda given: str(given).lower())


class Settings(BaseSettings):
    """The service's configuration. Each field is read from `DENSECAST_` and its name in capitals."""

    model_config = SettingsConfigDict(env_prefix="DENSECAST_", env_ignore_empty=True)

    # Anything that libpq reads: `postgresql://user@host/name` or `host=... dbname=...`.
    database_url: str = Field(default="", repr=False)
    # `redis://host:port/0`, `rediss://...` or `unix:///path/to/socket`.
    redis_url: str = Field(default="", repr=False)
    # Connections to Postgres that one API process may hold.
    database_connections: int = Field(default=10, ge=1)
    # Threads for one fit. 0 shares this machine's cores among the fits that are running.
    fit_threads: int = Field(default=0, ge=0)
    # How long the one-call route waits before it answers with a job.
    one_call_wait_seconds: float = Field(default=30, ge=0)
    max_body_bytes: int = Field(default=200 * 2**20, ge=1)
    # The largest table that one request may send.
    max_rows: int = Field(default=1_000_000, ge=1)
    max_assets: int = Field(default=2_000, ge=1)
    max_cells: int = Field(default=25_000_000, ge=1)
    # What one API process keeps of models: a third for forecasts, and the rest for rows and portfolios.
    model_memory_bytes: int = Field(default=1536 * 2**20, ge=1)
    # Long reads that may wait their turn in one API process.
    max_waiting_reads: int = Field(default=64, ge=0)
    # Work that would wait behind so many unfinished jobs is refused.
    max_queued_jobs: int = Field(default=1_000, ge=1)
    # A job fails once it has had this much of the workers' time.
    max_job_seconds: float = Field(default=3_600, gt=0)
    # How long finished jobs, with their results, and idempotency keys are kept.
    job_retention_hours: float = Field(default=24, gt=0)
    # Ask for a key even before the first is made. Listening beyond loopback turns it on.
    require_keys: bool = False
    # 0 sets no limit.
    key_requests_per_minute: int = Field(default=0, ge=0, le=10**9)
    # What a service with no keys answers to, beside localhost and its own address.
    allowed_hosts: Annotated[tuple[str, ...], NoDecode, _HOSTS] = ()
    # The sites whose pages may call the service.
    cors_origins: Annotated[tuple[str, ...], NoDecode, _ORIGINS] = ()
    # `auto` is text on a terminal, and JSON elsewhere.
    log_format: Annotated[Literal["auto", "json", "text"], _ANY_CASE] = "auto"
    log_level: Annotated[Literal["debug", "info", "warning", "error"], _ANY_CASE] = "info"
    # So many models, the stalest, have a series of their own in `/metrics`.
    metrics_models: int = Field(default=1_000, ge=0)
