"""The working state of unfinished runs: progress, chunks, and the workers' heartbeats."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from sojourn.store.database import Database
from sojourn.store.tables import UNFINISHED, job_chunks, runs, workers

_OPEN = runs.c.status.in_(UNFINISHED)
_JULIAN_DAY_OF_EPOCH = 2440587.5  # the start of 1970
_SECONDS_A_DAY = 86400


def unfinished(database: Database) -> list[str]:
    with database.reading() as connection:
        return list(connection.scalars(sa.select(runs.c.id).where(_OPEN).order_by(runs.c.id)))


def _update(connection: sa.Connection, run_id: str, **values: Any) -> bool:
    return bool(
        connection.execute(
            runs.update().where(runs.c.id == run_id, _OPEN).values(**values)
        ).rowcount
    )


def advance(database: Database, run_id: str, progress: float) -> bool:
    """Mark the run as running. False if it has finished or been cancelled meanwhile."""
    highest = sa.case((runs.c.progress < progress, progress), else_=runs.c.progress)
    with database.writing() as connection:
        return _update(connection, run_id, status="running", progress=highest)


def count_takeover(database: Database, run_id: str) -> int:
    with database.writing() as connection:
        _update(connection, run_id, takeovers=runs.c.takeovers + 1)
        return connection.scalar(sa.select(runs.c.takeovers).where(runs.c.id == run_id)) or 0


def save_chunk(database: Database, run_id: str, chunk: int, data: bytes) -> int:
    """Returns how many of the run's chunks are now done."""
    mine = job_chunks.c.run_id == run_id
    with database.writing() as connection:
        if _update(connection, run_id, status="running"):
            connection.execute(job_chunks.delete().where(mine, job_chunks.c.chunk == chunk))
            connection.execute(
                job_chunks.insert(), {"run_id": run_id, "chunk": chunk, "data": data}
            )
        return connection.scalar(sa.select(sa.func.count()).where(mine)) or 0


def chunks(database: Database, run_id: str) -> Sequence[bytes]:
    with database.reading() as connection:
        return connection.scalars(
            sa.select(job_chunks.c.data).where(job_chunks.c.run_id == run_id)
        ).all()


def _now(database: Database) -> Any:
    """In seconds, by the database's clock."""
    if database.is_sqlite:
        return (sa.func.julianday("now") - _JULIAN_DAY_OF_EPOCH) * _SECONDS_A_DAY
    return sa.extract("epoch", sa.func.now())


def beat(database: Database, worker: str) -> None:
    """Say that the worker lives."""
    now = _now(database)
    with database.writing() as connection:
        seen = workers.update().where(workers.c.id == worker).values(seen=now)
        if not connection.execute(seen).rowcount:
            connection.execute(workers.insert().values(id=worker, seen=now))


def heard_lately(database: Database, patience: float) -> dict[str, bool]:
    """For each worker that has not retired: whether it has been heard from."""
    query = sa.select(workers.c.id, workers.c.seen > _now(database) - patience)
    with database.reading() as connection:
        return {worker: bool(heard) for worker, heard in connection.execute(query)}


def retire(database: Database, worker: str) -> None:
    with database.writing() as connection:
        connection.execute(workers.delete().where(workers.c.id == worker))


def oldest_queued(database: Database) -> str | None:
    """When the run that has waited longest was made."""
    query = sa.select(runs.c.created_at).where(runs.c.status == "queued").order_by(runs.c.id)
    with database.reading() as connection:
        made: str | None = connection.scalar(query.limit(1))
    return made
