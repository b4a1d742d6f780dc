"""Quotes from an approved manual, on SQLite and on PostgreSQL.

Single quotes come from 16 callers with a quoter's key, each for another applicant. Beside them, a
bare FastAPI handler in one process looks the rate up in a dict, and commits one row. Their size is
the database's growth, with every index. A million applicants then go from upload to download on a
new server, beside pandas reading and writing the same CSV.
"""

import io
import shutil
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager

import httpx2
import numpy as np
import pandas as pd
import sqlalchemy as sa

from benchmarks.measure import agree, scratch_database, scratch_postgresql, seconds, show
from benchmarks.throughput import MARK, bare_handler, in_turns
from tests.pricing.manuals import APPLICANT, DATE, applicants, in_decimals, manual, quote
from tests.support import command, post, server

Scratch = Callable[[], AbstractContextManager]

BODY = quote(applicant=APPLICANT | {"daily_benefit": 150 + MARK})
APPROVAL = {"parameter_set": "care", "version": 1, "effective_from": DATE, "reason": "To be timed"}


def approve(client: httpx2.Client) -> None:
    post(client, "parameter-sets", {"name": "care", "content": manual()})
    post(client, "approvals", APPROVAL)


def size(url: str) -> tuple[int, int]:
    """In bytes, and in runs."""
    engine = sa.create_engine(url, poolclass=sa.NullPool)
    query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    with engine.connect() as connection:
        if engine.name == "postgresql":
            query = "SELECT pg_database_size(current_database())"
        ask = connection.exec_driver_sql
        return ask(query).scalar_one(), ask("SELECT count(*) FROM runs").scalar_one()


def singly(scratch: Scratch) -> None:
    with (
        scratch() as url,
        scratch() as other,
        server(url) as (_, client),
        bare_handler(other) as bare,
    ):
        approve(client)
        key = command(url, "keys", "create", "sales", "--role", "quoter").stdout.split()[-1]
        client.headers["X-API-Key"] = key
        ours, theirs = (post(own, "quotes", BODY)["headline"] for own in (client, bare))
        agree("  difference in the instalment", abs(ours["instalment"] - theirs["instalment"]), 0)
        before = size(url)
        ours, theirs = in_turns(*((own, "quotes", BODY, 16) for own in (client, bare)))
        grown, runs = np.subtract(size(url), before)
    show("  the bare handler's quotes a second", theirs["rate"])
    show("  Sojourn's", ours["rate"])
    show("  Sojourn / bare", ours["rate"] / theirs["rate"], at_least=0.5)
    show("  errors", ours["errors"] + theirs["errors"], at_most=0)
    show("  bytes for each stored quote", grown / runs, at_most=3_000)


def as_a_file(scratch: Scratch, data: bytes) -> tuple[float, bytes]:
    request = {"manual": "care", "date": DATE, "applicants": {"ref": "people"}}
    with scratch() as url, server(url) as (_, client):
        approve(client)
        start = time.perf_counter()
        client.post("/v1/parameter-sets/upload?name=people&type=applicants", content=data)
        uploaded = time.perf_counter()
        run = post(client, "quotes", request)
        quoted = time.perf_counter()
        found = client.get(run["tables"]["quotes"]["url"], params={"format": "csv"}).content
        end = time.perf_counter()
    print(
        f"  upload {uploaded - start:.1f} s, run {quoted - uploaded:.1f}, fetch {end - quoted:.1f}"
    )
    return end - start, found


def a_million(scratch: Scratch) -> None:
    people = applicants(1_000_000)
    data = people.to_csv(index=False).encode()
    turns = []
    for _ in range(3):
        taken, found = as_a_file(scratch, data)
        copy = seconds(
            lambda: pd.read_csv(io.BytesIO(data)).to_csv(index=False), repeats=1, warm=False
        )
        turns.append((taken, *copy))
    whole, pandas = np.median(turns, axis=0)
    show("  pandas, s", pandas)
    show("  1,000,000 applicants / pandas", whole / pandas, at_most=3)
    quoted = pd.read_csv(io.BytesIO(found))
    expected = np.array([*map(in_decimals, people.to_dict("records"))], dtype=float)
    agree(
        "  amounts that differ from decimal's",
        (quoted[["premium", "instalment"]] != expected).sum().sum(),
        0,
    )


if __name__ == "__main__":
    if not shutil.which("wrk"):
        print("Skipped: install wrk.")
        sys.exit()
    for name, scratch in (("SQLite", scratch_database), ("PostgreSQL", scratch_postgresql)):
        with scratch() as url:
            if not url:
                continue
        print(name)
        singly(scratch)
        a_million(scratch)
