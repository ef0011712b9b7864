"""The job queue's tables and functions, as Procrastinate 3.10 has them."""

from alembic import op
from procrastinate.schema import SchemaManager

revision = "0001"
down_revision = None


def upgrade() -> None:
    # This is the installed release's schema. Before moving past 3.10, keep a copy of it for this revision,
    # and apply Procrastinate's newer steps in a newer one.
    op.execute(SchemaManager.get_schema())
