"""The `DENSECAST_*` variables, checked before anything starts. No message repeats a URL, or its password."""

from typing import TYPE_CHECKING

from densecast_service.cli.output import BAD_INPUT, fail

if TYPE_CHECKING:
    from densecast_service.platform.settings import Settings


def read_settings(*required: str) -> "Settings":
    from pydantic import ValidationError

    from densecast_service.platform.settings import Settings

    try:
        settings = Settings()
    except ValidationError as error:
        fail(" ".join(f"{_variable(item['loc'][0])}: {item['msg']}." for item in error.errors()), BAD_INPUT)
    if missing := [_variable(name) for name in required if not getattr(settings, name)]:
        fail(
            f"Set {' and '.join(missing)}, or run `densecast serve`, which starts its own servers.", BAD_INPUT
        )
    _check_urls(settings)
    return settings


def _variable(field: object) -> str:
    return f"DENSECAST_{field}".upper()


def _check_urls(settings: "Settings") -> None:
    import psycopg

    try:
        psycopg.conninfo.conninfo_to_dict(settings.database_url)
    except psycopg.ProgrammingError:
        fail("DENSECAST_DATABASE_URL must look like postgresql://user:password@host:5432/name.", BAD_INPUT)
    if settings.redis_url and not settings.redis_url.startswith(("redis://", "rediss://", "unix://")):
        fail("DENSECAST_REDIS_URL must look like redis://host:6379/0.", BAD_INPUT)
