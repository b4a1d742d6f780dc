"""Approvals of parameter sets."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "approvals",
        sa.Column("id", sa.Uuid, primary_key=True),
        sa.Column("parameter_set", sa.Text, nullable=False),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("effective_from", sa.Text, nullable=False),
        sa.Column("withdraws", sa.Uuid),
        *(
            sa.Column(name, sa.Text, nullable=False)
            for name in ("created_at", "created_by", "reason")
        ),
    )
    op.create_index("approvals_by_set", "approvals", ["parameter_set"])
    _fix("approvals", "id = NEW.id")


def _fix(table: str, same_row: str) -> None:
    """Its rows can be added to, and nothing else."""
    for event in ("UPDATE", "DELETE"):
        _guard(table, event, "TRUE")
    if op.get_bind().dialect.name == "sqlite":
        _guard(table, "INSERT", f"EXISTS (SELECT 1 FROM {table} WHERE {same_row})")
    else:
        _guard(table, "TRUNCATE", "TRUE")


def _guard(table: str, event: str, condition: str) -> None:
    name, refusal = f"{table}_{event.lower()}", f"records in {table} are immutable"
    if op.get_bind().dialect.name == "sqlite":
        op.execute(
            f"CREATE TRIGGER {name} BEFORE {event} ON {table} WHEN {condition} "
            f"BEGIN SELECT RAISE(ABORT, '{refusal}'); END"
        )
        return
    op.execute(
        f"CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql SET search_path FROM "
        f"CURRENT AS $$ BEGIN IF {condition} THEN RAISE integrity_constraint_violation "
        f"USING MESSAGE = '{refusal}'; END IF; "
        f"RETURN {'OLD' if event == 'DELETE' else 'NEW'}; END $$"
    )
    op.execute(
        f"CREATE TRIGGER {name} BEFORE {event} ON {table} FOR EACH "
        f"{'STATEMENT' if event == 'TRUNCATE' else 'ROW'} EXECUTE FUNCTION {name}()"
    )
