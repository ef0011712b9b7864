"""The Alembic history of the database's schema."""
