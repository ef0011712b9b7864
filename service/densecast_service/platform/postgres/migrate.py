"""The schema's revisions, and bringing a database up to date."""

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection

from densecast_service.platform.postgres.database import lock_name, open_engine
from densecast_service.platform.settings import Settings


def migrate(settings: Settings) -> None:
    """Apply the missing revisions in one transaction. Several processes may call this at once."""
    engine = open_engine(settings)
    try:
        with engine.begin() as connection:
            lock_schema(connection)
            upgrade(connection)
    finally:
        engine.dispose()


def lock_schema(connection: Connection) -> None:
    lock_name(connection, "schema", "migration")


def upgrade(connection: Connection, revision: str = "head") -> None:
    """In the caller's transaction, which holds `lock_schema`."""
    config = _config()
    config.attributes["connection"] = connection
    command.upgrade(config, revision)


def revision_of(connection: Connection) -> str | None:
    return MigrationContext.configure(connection).get_current_revision()


def is_known_revision(revision: str) -> bool:
    scripts = ScriptDirectory.from_config(_config())
    return any(known.revision == revision for known in scripts.walk_revisions())


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", "densecast_migrations:.")
    return config
