"""A container's health check: `healthcheck.py api` or `healthcheck.py worker`. Exits 0 if it is healthy."""

import os
import sys

# A worker writes to Postgres every second, even during a fit. Its container has an address of its own.
_RECENT_WORK_FROM_HERE = """
    SELECT EXISTS (
        SELECT FROM pg_stat_activity
        WHERE application_name = 'densecast'
          AND client_addr = inet_client_addr()
          AND state_change > now() - interval '10 seconds'
    )
"""


def api_is_ready() -> bool:
    import httpx

    port = os.environ.get("DENSECAST_PORT", "8000")
    return httpx.get(f"http://127.0.0.1:{port}/readyz", trust_env=False).is_success


def worker_is_beating() -> bool:
    import psycopg

    with psycopg.connect(os.environ["DENSECAST_DATABASE_URL"], connect_timeout=3) as connection:
        return connection.execute(_RECENT_WORK_FROM_HERE).fetchone() == (True,)


if __name__ == "__main__":
    check = {"api": api_is_ready, "worker": worker_is_beating}[sys.argv[1]]
    sys.exit(0 if check() else 1)
