"""Postgres: connections, the schema and its migration, the queue, and the stamps."""
