"""Settings, read from `DENSECAST_*` variables."""

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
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
    # Long reads that may wait their turn in one API process.
    max_waiting_reads: int = Field(default=64, ge=0)
    # Work that would wait behind so many unfinished jobs is refused.
    max_queued_jobs: int = Field(default=1_000, ge=1)
    # A job fails once it has had this much of the workers' time.
    max_job_seconds: float = Field(default=3_600, gt=0)
    # How long finished jobs, with their results, and idempotency keys are kept.
    job_retention_hours: float = Field(default=24, gt=0)
