"""The tables as they stand after the last migration, which also holds their triggers."""

import sqlalchemy as sa

REVISION = "0004"

UNFINISHED = ("queued", "running")

_FIXED = ("update", "delete")
GUARDS = {
    "runs": _FIXED,
    "run_terms": (*_FIXED, "insert"),
    "run_headlines": (*_FIXED, "insert"),
    "parameter_sets": _FIXED,
    "audit_chain": _FIXED,
    "erasures": _FIXED,
    "approvals": _FIXED,
    "api_keys": _FIXED,
    "prunings": _FIXED,
    "retired_runs": _FIXED,
    "contents": _FIXED,
    "content_pieces": (*_FIXED, "insert"),
}
"""The events for which each table has a trigger. SQLite also guards every table against replacing
a row, and PostgreSQL against truncation."""

OF_KEYS = sa.text("kind = 'key'")

metadata = sa.MetaData()

contents = sa.Table(
    "contents",
    metadata,
    sa.Column("hash", sa.Text, primary_key=True),
    sa.Column("media_type", sa.Text, nullable=False),
    sa.Column("personal", sa.Boolean, nullable=False),
    sa.Column("size", sa.BigInteger, nullable=False),
    sa.Column("compression", sa.Text),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

content_pieces = sa.Table(
    "content_pieces",
    metadata,
    sa.Column("hash", sa.Text, primary_key=True),
    sa.Column("piece", sa.Integer, primary_key=True),
    sa.Column("data", sa.LargeBinary, nullable=False),
)
"""The data of a large content, whose own `data` is then empty."""

parameter_sets = sa.Table(
    "parameter_sets",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("version", sa.Integer, primary_key=True),
    sa.Column("type", sa.Text, nullable=False),
    sa.Column("content_hash", sa.Text, nullable=False),
    sa.Column("created_at", sa.Text, nullable=False),
    sa.Column("created_by", sa.Text, nullable=False),
    sa.Column("details", sa.Text, nullable=False),
)

runs = sa.Table(
    "runs",
    metadata,
    sa.Column("id", sa.Uuid(as_uuid=False), primary_key=True),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("status", sa.Text, nullable=False),
    sa.Column("created_at", sa.Text, nullable=False),
    sa.Column("created_by", sa.Text, nullable=False),
    sa.Column("label", sa.Text),
    sa.Column("tags", sa.Text, nullable=False),
    sa.Column("engine_version", sa.Text, nullable=False),
    sa.Column("input_hash", sa.Text, nullable=False),
    sa.Column("result_hash", sa.Text),
    sa.Column("idempotency_key", sa.Text),
    sa.Column("body_hash", sa.Text),
    sa.Column("details", sa.Text, nullable=False),
    sa.Column("progress", sa.Double, nullable=False),
    sa.Column("takeovers", sa.Integer, nullable=False),
    sa.Index("runs_by_kind", "kind", "id"),
    sa.Index("runs_by_status", "status", "id"),
    sa.Index("runs_by_creator", "created_by", "id"),
    sa.Index("runs_by_label", "label", "id"),
    sa.Index("runs_by_idempotency_key", "idempotency_key", "created_by", unique=True),
)

run_terms = sa.Table(
    "run_terms",
    metadata,
    sa.Column("term", sa.Text, primary_key=True),
    sa.Column("run_id", sa.Uuid(as_uuid=False), primary_key=True),
)
"""An index of runs by tag and by parameter set, in the order of their ids."""

run_headlines = sa.Table(
    "run_headlines",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("run_id", sa.Uuid(as_uuid=False), primary_key=True),
    sa.Column("value", sa.Double, nullable=False),
    sa.Index("run_headlines_by_value", "name", "value", "run_id"),
)
"""An index of runs by their results."""

audit_chain = sa.Table(
    "audit_chain",
    metadata,
    sa.Column("position", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("subject", sa.Text, nullable=False),
    sa.Column("record_hash", sa.Text, nullable=False),
    sa.Column("hash", sa.Text, nullable=False),
    sa.Index("links_of_keys", "position", sqlite_where=OF_KEYS, postgresql_where=OF_KEYS),
)

erasures = sa.Table(
    "erasures",
    metadata,
    sa.Column("id", sa.Uuid(as_uuid=False), primary_key=True),
    sa.Column("created_at", sa.Text, nullable=False),
    sa.Column("created_by", sa.Text, nullable=False),
    sa.Column("details", sa.Text, nullable=False),
)

prunings = sa.Table(
    "prunings",
    metadata,
    sa.Column("id", sa.Uuid(as_uuid=False), primary_key=True),
    sa.Column("created_at", sa.Text, nullable=False),
    sa.Column("created_by", sa.Text, nullable=False),
    sa.Column("details", sa.Text, nullable=False),
)

retired_runs = sa.Table(
    "retired_runs",
    metadata,
    sa.Column("run_id", sa.Uuid(as_uuid=False), primary_key=True),
    sa.Column("retirement", sa.Uuid(as_uuid=False), nullable=False),
)
"""What is left of a run, beside its link: the pruning or the erasure that removed it."""

released_contents = sa.Table(
    "released_contents", metadata, sa.Column("hash", sa.Text, primary_key=True)
)
"""Empty, except within the transaction that deletes them."""

verifications = sa.Table(
    "verifications",
    metadata,
    sa.Column("seconds", sa.Double, nullable=False),
    sa.Column("faults", sa.Integer, nullable=False),
)
"""The last that was recorded, for the metrics."""

approvals = sa.Table(
    "approvals",
    metadata,
    sa.Column("id", sa.Uuid(as_uuid=False), primary_key=True),
    sa.Column("parameter_set", sa.Text, nullable=False),
    sa.Column("version", sa.Integer, nullable=False),
    sa.Column("effective_from", sa.Text, nullable=False),
    sa.Column("withdraws", sa.Uuid(as_uuid=False)),
    sa.Column("created_at", sa.Text, nullable=False),
    sa.Column("created_by", sa.Text, nullable=False),
    sa.Column("reason", sa.Text, nullable=False),
    sa.Index("approvals_by_set", "parameter_set"),
)
"""A withdrawal is a row too, which names the approval that it ends."""

api_keys = sa.Table(
    "api_keys",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("role", sa.Text, nullable=False),
    sa.Column("key_hash", sa.Text, nullable=False),
    sa.Column("created_at", sa.Text, nullable=False),
    sa.Column("revoked_at", sa.Text),
    sa.Column("expires_at", sa.Text),
)

job_chunks = sa.Table(
    "job_chunks",
    metadata,
    sa.Column("run_id", sa.Uuid(as_uuid=False), primary_key=True),
    sa.Column("chunk", sa.Integer, primary_key=True),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

workers = sa.Table(
    "workers",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("seen", sa.Double, nullable=False),
)
