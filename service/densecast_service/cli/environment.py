"""The `DENSECAST_*` variables, checked before anything starts. No message repeats a URL, or its password."""

import re
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from densecast_service.cli.output import BAD_INPUT, fail

if TYPE_CHECKING:
    from densecast_service.platform.settings import Settings


def read_settings(*required: str) -> "Settings":
    from pydantic import ValidationError

    from densecast_service.platform.settings import Settings

    try:
        settings = Settings()
    except ValidationError as error:
        faults = {
            _variable(item["loc"][0]): item["msg"].removeprefix("Value error, ") for item in error.errors()
        }
        fail(" ".join(f"{variable}: {fault}." for variable, fault in faults.items()), BAD_INPUT)
    if missing := [_variable(name) for name in required if not getattr(settings, name)]:
        fail(
            f"Set {' and '.join(missing)}, or run `densecast serve`, which starts its own servers.", BAD_INPUT
        )
    _check_urls(settings)
    return settings


def _variable(field: object) -> str:
    return f"DENSECAST_{field}".upper()


def _check_urls(settings: "Settings") -> None:
    """A password with a bare `@` or `/` would be read in part as a host or a port, which errors do name."""
    escapes = "In a password, write @ as %40, / as %2F, ? as %3F, # as %23 and % as %25."
    if not _is_database_url(settings.database_url):
        form = "postgresql://user:password@host:5432/name"
        fail(f"DENSECAST_DATABASE_URL must look like {form}. {escapes}", BAD_INPUT)
    if settings.redis_url and not _is_redis_url(settings.redis_url):
        fail(f"DENSECAST_REDIS_URL must look like redis://host:6379/0. {escapes}", BAD_INPUT)


def _is_database_url(url: str) -> bool:
    import psycopg

    try:
        parts = psycopg.conninfo.conninfo_to_dict(url)
    except psycopg.ProgrammingError:
        return False
    host, port, name = (str(parts.get(part, "")) for part in ("host", "port", "dbname"))
    if not re.fullmatch("[0-9,]*", port):
        return False
    return "://" not in url or not ("@" in name or ("@" in host and not host.startswith("/")))


def _is_redis_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        parts.port  # noqa: B018  # It raises unless it is a number.
    except ValueError:
        return False
    if url.startswith("unix://"):
        return True
    return url.startswith(("redis://", "rediss://")) and ("@" in parts.netloc or "@" not in url)
