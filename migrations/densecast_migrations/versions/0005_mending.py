"""The list of corrections, confirmed values, and what the checks have found in each model's rows."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("models", sa.Column("review", sa.LargeBinary))
    op.add_column("models", sa.Column("row_warnings", sa.JSON(none_as_null=True)))
    # Answers now carry more warnings, so what Redis holds under the old stamps must not be served.
    op.execute("UPDATE models SET stamp = md5(stamp || random()::text)")
    op.create_table(
        "corrections",
        sa.Column(
            "edition_id", sa.BigInteger, sa.ForeignKey("editions.id", ondelete="CASCADE"), primary_key=True
        ),
        sa.Column("revision", sa.BigInteger, primary_key=True),
        sa.Column("first_key", sa.BigInteger, nullable=False),
        sa.Column("last_key", sa.BigInteger, nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), server_default=sa.func.now()),
    )
    # A write was a correction if it reached back to a row that an earlier one had stored.
    op.execute(
        """
        INSERT INTO corrections (edition_id, revision, first_key, last_key, created_at)
        SELECT edition_id, revision, first_key, least(last_key, last_before), NULL FROM (
            SELECT edition_id, added_revision AS revision,
                min(first_key) AS first_key, max(last_key) AS last_key,
                max(max(last_key)) OVER (
                    PARTITION BY edition_id ORDER BY added_revision
                    ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
                ) AS last_before
            FROM chunks GROUP BY edition_id, added_revision
        ) AS writes WHERE first_key <= last_before
        """
    )
    op.create_table(
        "confirmations",
        sa.Column("id", sa.BigInteger, sa.Identity(), primary_key=True),
        sa.Column(
            "dataset_id",
            sa.BigInteger,
            sa.ForeignKey("datasets.id", ondelete="CASCADE"),
            nullable=False,
            index=True,
        ),
        sa.Column("asset", sa.Text),
        sa.Column("key", sa.BigInteger),
        sa.Column("move", sa.Double),
        sa.Column("since_key", sa.BigInteger, nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False, server_default=sa.func.now()),
        sa.Column("lapsed_at", sa.DateTime(timezone=True)),
    )
