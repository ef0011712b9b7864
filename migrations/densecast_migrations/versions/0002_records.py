"""Datasets, models, fits, jobs and backtests."""

from datetime import datetime

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_BINARY = ("chunks.cells", "models.state", "fits.model", "jobs.payload", "jobs.output", "backtests.result")


def upgrade() -> None:
    _create_editions()
    _create_chunks()
    _create_datasets_and_models()
    _create_fits()
    _create_jobs()
    _create_backtests()
    # Compressing doubles takes far longer than writing them, and saves little.
    for name in _BINARY:
        table, column = name.split(".")
        op.execute(f"ALTER TABLE {table} ALTER COLUMN {column} SET STORAGE EXTERNAL")


def _id() -> sa.Column[int]:
    return sa.Column("id", sa.BigInteger, sa.Identity(), primary_key=True)


def _now(name: str) -> sa.Column[datetime]:
    return sa.Column(name, sa.DateTime(timezone=True), nullable=False, server_default=sa.func.now())


def _counts(*names: str) -> list[sa.Column[int]]:
    return [sa.Column(name, sa.BigInteger, nullable=False) for name in names]


def _documents(*names: str) -> list[sa.Column[object]]:
    return [sa.Column(name, sa.JSON, nullable=False) for name in names]


def _owner(name: str, target: str) -> sa.Column[int]:
    return sa.Column(name, sa.BigInteger, sa.ForeignKey(target), nullable=False, index=True)


def _create_editions() -> None:
    op.create_table(
        "editions",
        _id(),
        *_documents("layout", "notes"),
        *_counts("revision", "corrected_revision", "row_count", "first_key", "last_key"),
        _now("updated_at"),
    )


def _create_chunks() -> None:
    op.create_table(
        "chunks",
        _id(),
        sa.Column(
            "edition_id", sa.BigInteger, sa.ForeignKey("editions.id", ondelete="CASCADE"), nullable=False
        ),
        *_counts("first_key", "last_key", "added_revision"),
        sa.Column("superseded_revision", sa.BigInteger),
        sa.Column("keys", sa.LargeBinary, nullable=False),
        sa.Column("cells", sa.LargeBinary, nullable=False),
        sa.Index("chunks_by_key", "edition_id", "last_key"),
    )


def _create_datasets_and_models() -> None:
    op.create_table(
        "datasets",
        _id(),
        sa.Column("name", sa.Text, nullable=False, unique=True),
        _owner("edition_id", "editions.id"),
        _now("created_at"),
    )
    op.create_table(
        "models",
        _id(),
        sa.Column("name", sa.Text, nullable=False, unique=True),
        _owner("dataset_id", "datasets.id"),
        *_documents("definition"),
        sa.Column("job_id", sa.Text),
        sa.Column("fit_version", sa.Integer),
        sa.Column("failure", sa.Text),
        sa.Column("state", sa.LargeBinary),
        sa.Column("stamp", sa.Text, nullable=False),
        _now("created_at"),
    )


def _create_fits() -> None:
    op.create_table(
        "fits",
        sa.Column(
            "model_id", sa.BigInteger, sa.ForeignKey("models.id", ondelete="CASCADE"), primary_key=True
        ),
        sa.Column("version", sa.Integer, primary_key=True),
        *_documents("definition", "summary", "warnings"),
        sa.Column("converged", sa.Boolean, nullable=False),
        sa.Column("corrects", sa.Integer),
        sa.Column("format_version", sa.Integer, nullable=False),
        sa.Column("model", sa.LargeBinary, nullable=False),
        _owner("edition_id", "editions.id"),
        *_counts("revision", "first_key", "window_key", "last_key", "appended"),
        _now("created_at"),
    )


def _create_jobs() -> None:
    op.create_table(
        "jobs",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("model_id", sa.BigInteger, sa.ForeignKey("models.id", ondelete="SET NULL"), index=True),
        *_documents("arguments"),
        sa.Column("payload", sa.LargeBinary),
        sa.Column("whole_id", sa.Text, sa.ForeignKey("jobs.id", ondelete="CASCADE"), index=True),
        sa.Column("output", sa.LargeBinary),
        sa.Column("result", sa.JSON),
        sa.Column("error", sa.JSON),
        _now("created_at"),
        sa.Column("finished_at", sa.DateTime(timezone=True), index=True),
        sa.Index("jobs_pending", "created_at", postgresql_where=sa.text("finished_at IS NULL")),
    )
    op.create_table(
        "idempotency_keys",
        sa.Column("key", sa.Text, primary_key=True),
        sa.Column("fingerprint", sa.Text, nullable=False),
        *_documents("outcome"),
        _now("created_at"),
        sa.Index("idempotency_keys_by_age", "created_at"),
    )


def _create_backtests() -> None:
    op.create_table(
        "backtests",
        sa.Column("id", sa.Text, sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("number", sa.BigInteger, sa.Identity(), nullable=False, unique=True),
        sa.Column("dataset", sa.Text, nullable=False),
        *_documents("request"),
        _owner("edition_id", "editions.id"),
        *_counts("revision"),
        sa.Column("verdict", sa.Text),
        sa.Column("summary", sa.JSON),
        sa.Column("result", sa.LargeBinary),
    )
