"""The revision of the rows at which a fit began to serve."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("fits", sa.Column("first_revision", sa.BigInteger))
