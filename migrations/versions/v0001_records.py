"""Every table, with the triggers that keep records as written."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_FINISHED = "status NOT IN ('queued', 'running')"

# Table, event, and the condition under which the event is refused.
_GUARDS = [
    ("runs", "UPDATE", f"OLD.{_FINISHED}"),
    ("runs", "DELETE", "TRUE"),
    ("run_terms", "UPDATE", "TRUE"),
    ("run_terms", "DELETE", "TRUE"),
    ("run_terms", "INSERT", f"EXISTS (SELECT 1 FROM runs WHERE id = NEW.run_id AND {_FINISHED})"),
    ("parameter_sets", "UPDATE", "TRUE"),
    ("parameter_sets", "DELETE", "TRUE"),
    ("audit_chain", "UPDATE", "TRUE"),
    ("audit_chain", "DELETE", "TRUE"),
    ("erasures", "UPDATE", "TRUE"),
    ("erasures", "DELETE", "TRUE"),
    ("contents", "UPDATE", "TRUE"),
    ("contents", "DELETE", "NOT OLD.personal"),
]

# SQLite's INSERT OR REPLACE deletes without firing a delete trigger.
_REPLACEMENTS = {
    "runs": "id = NEW.id OR idempotency_key = NEW.idempotency_key AND created_by = NEW.created_by",
    "parameter_sets": "name = NEW.name AND version = NEW.version",
    "audit_chain": "position = NEW.position",
    "erasures": "id = NEW.id",
}


def upgrade() -> None:
    _create_tables()
    _create_audit_and_job_tables()
    if op.get_bind().dialect.name == "sqlite":
        _guard_sqlite()
    else:
        _guard_postgresql()


def _text(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text, nullable=False) for name in names]


def _optional_text(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text) for name in names]


def _create_tables() -> None:
    op.create_table(
        "contents",
        sa.Column("hash", sa.Text, primary_key=True),
        *_text("media_type"),
        sa.Column("personal", sa.Boolean, nullable=False),
        sa.Column("size", sa.BigInteger, nullable=False),
        *_optional_text("compression"),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "parameter_sets",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("version", sa.Integer, primary_key=True),
        *_text("type", "content_hash", "created_at", "created_by", "details"),
    )
    op.create_table(
        "runs",
        sa.Column("id", sa.Uuid, primary_key=True),
        *_text(
            "kind", "status", "created_at", "created_by", "tags", "engine_version", "input_hash"
        ),
        *_optional_text("label", "result_hash", "idempotency_key", "body_hash"),
        *_text("details"),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("takeovers", sa.Integer, nullable=False),
    )
    op.create_index("runs_by_kind", "runs", ["kind", "id"])
    op.create_index("runs_by_status", "runs", ["status", "id"])
    op.create_index("runs_by_creator", "runs", ["created_by", "id"])
    op.create_index("runs_by_label", "runs", ["label", "id"])
    op.create_index(
        "runs_by_idempotency_key", "runs", ["idempotency_key", "created_by"], unique=True
    )
    op.create_table(
        "run_terms",
        sa.Column("term", sa.Text, primary_key=True),
        sa.Column("run_id", sa.Uuid, primary_key=True),
        sqlite_with_rowid=False,
    )


def _create_audit_and_job_tables() -> None:
    op.create_table(
        "audit_chain",
        sa.Column("position", sa.BigInteger, primary_key=True, autoincrement=False),
        *_text("kind", "subject", "record_hash", "hash"),
    )
    op.create_table(
        "erasures",
        sa.Column("id", sa.Uuid, primary_key=True),
        *_text("created_at", "created_by", "details"),
    )
    op.create_table(
        "api_keys",
        sa.Column("name", sa.Text, primary_key=True),
        *_text("role", "key_hash", "created_at"),
        *_optional_text("revoked_at"),
    )
    op.create_table(
        "job_chunks",
        sa.Column("run_id", sa.Uuid, primary_key=True),
        sa.Column("chunk", sa.Integer, primary_key=True),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "workers",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("seen", sa.Double, nullable=False),
    )


def _guard_sqlite() -> None:
    replacements = [
        (table, "INSERT", f"EXISTS (SELECT 1 FROM {table} WHERE {same})")
        for table, same in _REPLACEMENTS.items()
    ]
    for table, event, condition in _GUARDS + replacements:
        op.execute(
            f"CREATE TRIGGER {table}_{event.lower()} BEFORE {event} ON {table} WHEN {condition} "
            f"BEGIN SELECT RAISE(ABORT, 'records in {table} are immutable'); END"
        )
    op.execute(
        "CREATE TRIGGER contents_insert BEFORE INSERT ON contents "
        "WHEN EXISTS (SELECT 1 FROM contents WHERE hash = NEW.hash) BEGIN SELECT RAISE(IGNORE); END"
    )


def _guard_postgresql() -> None:
    truncations = [(table, "TRUNCATE", "TRUE") for table in sorted({guard[0] for guard in _GUARDS})]
    for table, event, condition in _GUARDS + truncations:
        name = f"{table}_{event.lower()}"
        op.execute(
            f"CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN "
            f"IF {condition} THEN RAISE integrity_constraint_violation "
            f"USING MESSAGE = 'records in {table} are immutable'; END IF; "
            f"RETURN {'OLD' if event == 'DELETE' else 'NEW'}; END $$"
        )
        op.execute(
            f"CREATE TRIGGER {name} BEFORE {event} ON {table} FOR EACH "
            f"{'STATEMENT' if event == 'TRUNCATE' else 'ROW'} EXECUTE FUNCTION {name}()"
        )
