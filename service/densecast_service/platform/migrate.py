"""Bring the database's schema up to date."""

from alembic import command
from alembic.config import Config

from densecast_service.platform.database import lock_name, open_engine
from densecast_service.platform.settings import Settings


def migrate(settings: Settings) -> None:
    """Apply the missing revisions in one transaction. Several processes may call this at once."""
    config = Config()
    config.set_main_option("script_location", "densecast_migrations:.")
    engine = open_engine(settings)
    try:
        with engine.begin() as connection:
            lock_name(connection, "schema", "migration")
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
    finally:
        engine.dispose()
