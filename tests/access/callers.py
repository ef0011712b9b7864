"""Keys, further API processes, and what they write, for the tests of access and monitoring."""

import contextlib
import json
import re

from prometheus_client.parser import text_string_to_metric_families
from psycopg.conninfo import make_conninfo

from densecast_service.access.keys import create_key, revoke_key
from densecast_service.platform.postgres.database import open_engine
from densecast_service.platform.postgres.migrate import migrate
from densecast_service.platform.settings import Settings
from tests.service.calls import new_name, sql


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


@contextlib.contextmanager
def transaction(database_url):
    engine = open_engine(Settings(database_url=database_url))
    try:
        with engine.begin() as connection:
            yield connection
    finally:
        engine.dispose()


def new_key(server, scope, name=None):
    with transaction(server.database_url) as connection:
        return create_key(connection, scope, name)[1]


def revoke(server, key):
    with transaction(server.database_url) as connection:
        revoke_key(connection, key)


def new_database(service):
    """An empty one, with the schema, beside the service's own."""
    name = f"test_{new_name()}"
    sql(service, f"CREATE DATABASE {name}")
    url = make_conninfo(service.database_url, dbname=name)
    migrate(Settings(database_url=url))
    return url


def logged(output, **fields):
    """The JSON lines that have all these fields."""
    lines = [json.loads(line) for line in output.splitlines(keepends=True) if re.match(r"{.*\n", line)]
    return [line for line in lines if fields.items() <= line.items()]


class Scrape:
    def __init__(self, answer):
        families = text_string_to_metric_families(answer.raise_for_status().text)
        self.samples = [sample for family in families for sample in family.samples]

    def find(self, name, **labels):
        named = [sample for sample in self.samples if sample.name == f"densecast_{name}"]
        return [sample for sample in named if labels.items() <= sample.labels.items()]

    def total(self, name, **labels):
        return sum(sample.value for sample in self.find(name, **labels))
