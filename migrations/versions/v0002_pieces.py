"""Large contents in pieces, keys that expire, and small groups' tables marked as personal."""

import json
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq
import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_PIECE = 8 * 2**20
_SMALLEST_GROUP = 5
_HELD = "EXISTS (SELECT 1 FROM contents WHERE hash = {row}.hash)"
# A content's pieces are written before it, and deleted after it.
_GUARDS = {"UPDATE": "TRUE", "DELETE": _HELD.format(row="OLD"), "INSERT": _HELD.format(row="NEW")}


def upgrade() -> None:
    sqlite = op.get_bind().dialect.name == "sqlite"
    op.add_column("api_keys", sa.Column("expires_at", sa.Text))
    op.create_table(
        "content_pieces",
        sa.Column("hash", sa.Text, primary_key=True),
        sa.Column("piece", sa.Integer, primary_key=True),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    if sqlite:
        op.execute("DROP TRIGGER IF EXISTS contents_update")
    else:
        op.execute("ALTER TABLE contents DISABLE TRIGGER USER")
    _mark_small_groups()
    _split_large_contents(sqlite)
    if sqlite:
        _guard_sqlite("contents", "UPDATE", "TRUE")
        for event, condition in _GUARDS.items():
            _guard_sqlite("content_pieces", event, condition)
    else:
        op.execute("ALTER TABLE contents ENABLE TRIGGER USER")
        for event, condition in (_GUARDS | {"TRUNCATE": "TRUE"}).items():
            _guard_postgresql("content_pieces", event, condition)


def _split_large_contents(sqlite: bool) -> None:
    connection = op.get_bind()
    large = sa.text("SELECT hash, length(data) FROM contents WHERE length(data) > :piece")
    insert = sa.text("INSERT INTO content_pieces VALUES (:hash, :piece, :data)")
    for content_hash, length in connection.execute(large, {"piece": _PIECE}).all():
        for piece, data in enumerate(_pieces(content_hash, length, sqlite)):
            connection.execute(insert, {"hash": content_hash, "piece": piece, "data": data})
        emptied = sa.text("UPDATE contents SET data = :none WHERE hash = :hash")
        connection.execute(emptied, {"none": b"", "hash": content_hash})


def _pieces(content_hash: str, length: int, sqlite: bool) -> Iterator[bytes]:
    """PostgreSQL cannot send a value of over 512 MB whole. SQLite reads it whole for each slice."""
    connection, named = op.get_bind(), {"hash": content_hash}
    if sqlite:
        data = connection.scalar(sa.text("SELECT data FROM contents WHERE hash = :hash"), named)
        yield from (data[first : first + _PIECE] for first in range(0, length, _PIECE))
        return
    piece = sa.text("SELECT substr(data, :first, :count) FROM contents WHERE hash = :hash")
    for first in range(0, length, _PIECE):
        yield connection.scalar(piece, named | {"first": first + 1, "count": _PIECE})


def _mark_small_groups() -> None:
    connection = op.get_bind()
    portfolios = sa.text("SELECT details FROM runs WHERE kind = 'portfolio-valuations'")
    mark = sa.text("UPDATE contents SET personal = TRUE WHERE hash = :hash")
    for text in connection.scalars(portfolios).all():
        details = json.loads(text)
        tables = {entry["name"]: entry for entry in details["tables"] if entry["rows"]}
        grouped = details["request"].get("group_by") or "group_by" in details["request_parts"]
        # Without the table of groups, nothing shows that they are large.
        if grouped and ("groups" not in tables or _smallest(tables["groups"]) < _SMALLEST_GROUP):
            for name in {"groups", "cash_flows"} & set(tables):
                connection.execute(mark, {"hash": tables[name]["content_hash"]})


def _smallest(entry: dict[str, str]) -> int:
    query = sa.text("SELECT size, compression, data FROM contents WHERE hash = :hash")
    try:
        size, compression, data = (
            op.get_bind().execute(query, {"hash": entry["content_hash"]}).one()
        )
        if compression:
            rows = json.loads(pa.decompress(data, size, compression, True))
            return int(min(row["policies"] for row in rows))
        return int(min(pq.read_table(pa.BufferReader(data))["policies"].to_pylist()))
    except (sa.exc.NoResultFound, OSError, ValueError):
        return _SMALLEST_GROUP  # it is damaged, which `audit verify` reports


def _guard_sqlite(table: str, event: str, condition: str) -> None:
    op.execute(
        f"CREATE TRIGGER {table}_{event.lower()} BEFORE {event} ON {table} WHEN {condition} "
        f"BEGIN SELECT RAISE(ABORT, 'records in {table} are immutable'); END"
    )


def _guard_postgresql(table: str, event: str, condition: str) -> None:
    name = f"{table}_{event.lower()}"
    op.execute(
        f"CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT "
        f"AS $$ BEGIN IF {condition} THEN RAISE integrity_constraint_violation "
        f"USING MESSAGE = 'records in {table} are immutable'; END IF; "
        f"RETURN {'OLD' if event == 'DELETE' else 'NEW'}; END $$"
    )
    op.execute(
        f"CREATE TRIGGER {name} BEFORE {event} ON {table} FOR EACH "
        f"{'STATEMENT' if event == 'TRUNCATE' else 'ROW'} EXECUTE FUNCTION {name}()"
    )
