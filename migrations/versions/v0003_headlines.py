"""An index of runs by their headline figures, filled for the runs that are stored."""

import sqlalchemy as sa
from alembic import context, op

revision = "0003"
down_revision = "0002"

_RUNS_AT_ONCE = 1_000
_FINISHED = (
    "EXISTS (SELECT 1 FROM runs WHERE id = NEW.run_id AND status NOT IN ('queued', 'running'))"
)
_GUARDS = {"UPDATE": "TRUE", "DELETE": "TRUE", "INSERT": _FINISHED}
_REFUSAL = "records in run_headlines are immutable"


def upgrade() -> None:
    index = op.create_table(
        "run_headlines",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("run_id", sa.Uuid, primary_key=True),
        sa.Column("value", sa.Double, nullable=False),
        sqlite_with_rowid=False,
    )
    _fill(index)
    op.create_index("run_headlines_by_value", "run_headlines", ["name", "value", "run_id"])
    if op.get_bind().dialect.name == "sqlite":
        for event, condition in _GUARDS.items():
            op.execute(
                f"CREATE TRIGGER run_headlines_{event.lower()} BEFORE {event} ON run_headlines "
                f"WHEN {condition} BEGIN SELECT RAISE(ABORT, '{_REFUSAL}'); END"
            )
        return
    for event, condition in (_GUARDS | {"TRUNCATE": "TRUE"}).items():
        name = f"run_headlines_{event.lower()}"
        op.execute(
            f"CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql SET search_path FROM "
            f"CURRENT AS $$ BEGIN IF {condition} THEN RAISE integrity_constraint_violation "
            f"USING MESSAGE = '{_REFUSAL}'; END IF; RETURN NEW; END $$"
        )
        op.execute(
            f"CREATE TRIGGER {name} BEFORE {event} ON run_headlines FOR EACH "
            f"{'STATEMENT' if event == 'TRUNCATE' else 'ROW'} EXECUTE FUNCTION {name}()"
        )


def _fill(index: sa.Table) -> None:
    """The records themselves are sealed in the audit chain, and stay as they are."""
    connection, headline_of = op.get_bind(), context.config.attributes["headline_of"]
    runs = sa.table(
        "runs", sa.column("id", sa.Uuid), *map(sa.column, ("kind", "status", "details"))
    )
    first = (
        runs.select().where(runs.c.status == "succeeded").order_by(runs.c.id).limit(_RUNS_AT_ONCE)
    )
    query = first
    while page := connection.execute(query).all():
        entries = [
            {"name": name, "run_id": run.id, "value": value}
            for run in page
            for name, value in headline_of(connection, run.kind, run.details).items()
        ]
        if entries:
            connection.execute(index.insert(), entries)
        query = first.where(runs.c.id > page[-1].id)
