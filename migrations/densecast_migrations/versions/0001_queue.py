"""The job queue's tables and functions, as Procrastinate 3.10 has them."""

from pathlib import Path

from alembic import op
from procrastinate.schema import SchemaManager

revision = "0001"
down_revision = None

# Replaying Procrastinate's own steps up to a named one gives the same schema under any later release of
# it. Its newer steps belong in newer revisions.
LAST_STEP = "03.04.00_50_post_add_retry_failed_job_procedure.sql"


def upgrade() -> None:
    for step in sorted(Path(SchemaManager.get_migrations_path()).glob("*.sql")):
        if step.name <= LAST_STEP:
            op.execute(step.read_text(encoding="utf-8"))
