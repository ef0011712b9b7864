"""Every table of ours. A change here needs a revision in `densecast_migrations`."""

from datetime import datetime

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Double,
    ForeignKey,
    Identity,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    func,
    text,
)

metadata = MetaData()

# JSON, not JSONB: it keeps the order of keys and the digits of numbers, so an answer repeats byte for byte.
_Document = JSON(none_as_null=True)


def _id() -> Column[int]:
    return Column("id", BigInteger, Identity(), primary_key=True)


def _now(name: str) -> Column[datetime]:
    return Column(name, DateTime(timezone=True), nullable=False, server_default=func.now())


# One upload and the rows appended to it. It outlives its replacement while a fit or backtest stands on it.
editions = Table(
    "editions",
    metadata,
    _id(),
    Column("layout", _Document, nullable=False),
    Column("notes", _Document, nullable=False),
    Column("revision", BigInteger, nullable=False),
    Column("corrected_revision", BigInteger, nullable=False),
    Column("row_count", BigInteger, nullable=False),
    Column("first_key", BigInteger, nullable=False),
    Column("last_key", BigInteger, nullable=False),
    _now("updated_at"),
)

chunks = Table(
    "chunks",
    metadata,
    _id(),
    Column("edition_id", ForeignKey("editions.id", ondelete="CASCADE"), nullable=False),
    Column("first_key", BigInteger, nullable=False),
    Column("last_key", BigInteger, nullable=False),
    Column("added_revision", BigInteger, nullable=False),
    Column("superseded_revision", BigInteger),
    Column("keys", LargeBinary, nullable=False),
    Column("cells", LargeBinary, nullable=False),
    Index("chunks_by_key", "edition_id", "last_key"),
)

# A write that reached back to stored rows, and the keys between which it did. The chunks hold what changed.
corrections = Table(
    "corrections",
    metadata,
    Column("edition_id", ForeignKey("editions.id", ondelete="CASCADE"), primary_key=True),
    Column("revision", BigInteger, primary_key=True),
    Column("first_key", BigInteger, nullable=False),
    Column("last_key", BigInteger, nullable=False),
    # Null for those of a release that kept no such time.
    Column("created_at", DateTime(timezone=True), server_default=func.now()),
)

datasets = Table(
    "datasets",
    metadata,
    _id(),
    Column("name", Text, nullable=False, unique=True),
    Column("edition_id", ForeignKey("editions.id"), nullable=False, index=True),
    _now("created_at"),
)

# A suspect value that is true. It outlasts a replacement of the table, and lapses if its move changes.
confirmations = Table(
    "confirmations",
    metadata,
    _id(),
    Column("dataset_id", ForeignKey("datasets.id", ondelete="CASCADE"), nullable=False, index=True),
    Column("asset", Text),
    Column("key", BigInteger),
    Column("move", Double),
    # The dataset's last row at the time. Replays of earlier rows keep their warning.
    Column("since_key", BigInteger, nullable=False),
    _now("created_at"),
    Column("lapsed_at", DateTime(timezone=True)),
)

models = Table(
    "models",
    metadata,
    _id(),
    Column("name", Text, nullable=False, unique=True),
    Column("dataset_id", ForeignKey("datasets.id"), nullable=False, index=True),
    Column("definition", _Document, nullable=False),
    Column("job_id", Text),
    Column("fit_version", Integer),
    # Why the last fit that ran to an end failed, if it did.
    Column("failure", Text),
    # The serving fit's filter after the last row that it used.
    Column("state", LargeBinary),
    # What the checks have found in its rows, and the warnings that follow. If null, the rows give both.
    Column("review", LargeBinary),
    Column("row_warnings", _Document),
    # Drawn anew whenever the model's answers change. It names them in the cache.
    Column("stamp", Text, nullable=False),
    _now("created_at"),
    _now("updated_at"),
)

# A name's fits go on counting after a deletion, so a name, a version and a date never mean two forecasts.
deleted_models = Table(
    "deleted_models",
    metadata,
    Column("name", Text, primary_key=True),
    Column("last_version", Integer, nullable=False),
)

fits = Table(
    "fits",
    metadata,
    Column("model_id", ForeignKey("models.id", ondelete="CASCADE"), primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("definition", _Document, nullable=False),
    Column("summary", _Document, nullable=False),
    Column("warnings", _Document, nullable=False),
    Column("converged", Boolean, nullable=False),
    Column("corrects", Integer),
    Column("format_version", Integer, nullable=False),
    Column("model", LargeBinary, nullable=False),
    # The rows that the fit has used: its window ends at `window_key`, the appended rows at `last_key`.
    Column("edition_id", ForeignKey("editions.id"), nullable=False, index=True),
    Column("revision", BigInteger, nullable=False),
    Column("first_key", BigInteger, nullable=False),
    Column("window_key", BigInteger, nullable=False),
    Column("last_key", BigInteger, nullable=False),
    Column("appended", BigInteger, nullable=False),
    _now("created_at"),
    # The rows' revision when these parameters began to serve. Null for those of a release that kept none.
    Column("first_revision", BigInteger),
)

jobs = Table(
    "jobs",
    metadata,
    Column("id", Text, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("progress", Double, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("model_id", ForeignKey("models.id", ondelete="SET NULL"), index=True),
    Column("arguments", _Document, nullable=False),
    Column("payload", LargeBinary),
    # For a part of a larger job: that job, and what the part hands to it.
    Column("whole_id", ForeignKey("jobs.id", ondelete="CASCADE"), index=True),
    Column("output", LargeBinary),
    Column("result", _Document),
    Column("error", _Document),
    _now("created_at"),
    Column("finished_at", DateTime(timezone=True), index=True),
    # The time of its last attempt, once it has ended in a worker.
    Column("seconds", Double),
    Index("jobs_pending", "created_at", postgresql_where=text("finished_at IS NULL")),
)

# A backtest has the id of its job, which holds its status.
backtests = Table(
    "backtests",
    metadata,
    Column("id", ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    Column("number", BigInteger, Identity(), nullable=False, unique=True),
    Column("dataset", Text, nullable=False),
    Column("request", _Document, nullable=False),
    # The rows as they stood when it was asked for.
    Column("edition_id", ForeignKey("editions.id"), nullable=False, index=True),
    Column("revision", BigInteger, nullable=False),
    Column("verdict", Text),
    Column("summary", _Document),
    Column("result", LargeBinary),
)

idempotency_keys = Table(
    "idempotency_keys",
    metadata,
    Column("key", Text, primary_key=True),
    Column("fingerprint", Text, nullable=False),
    Column("outcome", _Document, nullable=False),
    _now("created_at"),
    Index("idempotency_keys_by_age", "created_at"),
)

# A revoked key keeps its row, for any row here closes the service to callers without a key.
api_keys = Table(
    "api_keys",
    metadata,
    Column("id", Text, primary_key=True),
    Column("name", Text),
    Column("scope", Text, nullable=False),
    Column("digest", Text, nullable=False, unique=True),
    _now("created_at"),
    Column("revoked_at", DateTime(timezone=True)),
)

# So many jobs ended so, each after at most `within_seconds` of work (null: more), and `seconds` in all.
job_tallies = Table(
    "job_tallies",
    metadata,
    _id(),
    Column("kind", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("within_seconds", Double),
    Column("jobs", BigInteger, nullable=False),
    Column("seconds", Double, nullable=False),
)
