"""Widens a column that a rule uses, and changes the ON DELETE of a foreign key that a rule follows."""

from alembic import op
from sqlalchemy import BigInteger

revision = "widen"
down_revision = None


def upgrade():
    op.drop_constraint("fk", "note")
    op.alter_column("note", "author_id", type_=BigInteger)
    op.create_foreign_key("fk", "note", "person", ["author_id"], ["id"], ondelete="CASCADE")
