"""Approvals, keys in the audit chain, and runs that can be retired."""

import sqlalchemy as sa
from alembic import op

from sojourn.store import chain

revision = "0004"
down_revision = "0003"

_RETIRED = "NOT EXISTS (SELECT 1 FROM retired_runs WHERE run_id = OLD.{})"
_KEY_FIELDS = ("name", "role", "key_hash", "created_at", "expires_at")


def upgrade() -> None:
    _approvals()
    _keys()
    _retirement()
    op.create_table(
        "verifications",
        sa.Column("seconds", sa.Double, nullable=False),
        sa.Column("faults", sa.Integer, nullable=False),
    )


def _keys() -> None:
    """Those that exist are sealed as they stand. A key can then be revoked, and nothing else."""
    connection, of_keys = op.get_bind(), sa.text("kind = 'key'")
    for key in connection.execute(sa.text("SELECT * FROM api_keys ORDER BY created_at")).all():
        for kind in ("key", "revocation") if key.revoked_at else ("key",):
            chain.append(connection, kind, key._asdict())
    op.create_index(
        "links_of_keys", "audit_chain", ["position"], sqlite_where=of_keys, postgresql_where=of_keys
    )
    edits = (f"COALESCE(NEW.{own}, '') <> COALESCE(OLD.{own}, '')" for own in _KEY_FIELDS)
    _fix("api_keys", "name = NEW.name", " OR ".join(["OLD.revoked_at IS NOT NULL", *edits]))


def _retirement() -> None:
    op.create_table(
        "prunings",
        sa.Column("id", sa.Uuid, primary_key=True),
        *(
            sa.Column(name, sa.Text, nullable=False)
            for name in ("created_at", "created_by", "details")
        ),
    )
    op.create_table(
        "retired_runs",
        sa.Column("run_id", sa.Uuid, primary_key=True),
        sa.Column("retirement", sa.Uuid, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table("released_contents", sa.Column("hash", sa.Text, primary_key=True))
    _fix("prunings", "id = NEW.id")
    _fix("retired_runs", "run_id = NEW.run_id")
    released = "EXISTS (SELECT 1 FROM released_contents WHERE hash = OLD.hash)"
    for table, condition in {
        "runs": _RETIRED.format("id"),
        "run_terms": _RETIRED.format("run_id"),
        "run_headlines": _RETIRED.format("run_id"),
        "contents": f"NOT (OLD.personal OR {released})",
    }.items():
        if op.get_bind().dialect.name == "sqlite":
            op.execute(f"DROP TRIGGER IF EXISTS {table}_delete")
        else:
            op.execute(f"DROP FUNCTION IF EXISTS {table}_delete CASCADE")
        _guard(table, "DELETE", condition)


def _approvals() -> None:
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


def _fix(table: str, same_row: str, refused_update: str = "TRUE") -> None:
    """Its rows can be added to, and never deleted or replaced."""
    _guard(table, "UPDATE", refused_update)
    _guard(table, "DELETE", "TRUE")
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
