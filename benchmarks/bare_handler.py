"""The least that a FastAPI service could do to store a life table, or a quote. It shares no code
with Sojourn.

Usage: python -m benchmarks.bare_handler DATABASE_URL PORT
"""

import hashlib
import sqlite3
import sys
import threading
import uuid
import zlib
from datetime import date
from math import prod

import numpy as np
import psycopg
import uvicorn
from fastapi import FastAPI, Response
from pydantic import BaseModel, Field
from pydantic_core import to_json

from tests.pricing.manuals import FACTORS, MODES, RATES


class Move(BaseModel):
    age: float
    origin: str = Field(alias="from")
    to: str
    value: float = Field(ge=0, le=1)


class Table(BaseModel):
    type: str
    states: list[str]
    measure: str
    rows: list[Move]


class Body(BaseModel):
    model: Table


class Application(BaseModel):
    manual: str
    date: date
    mode: str
    applicant: dict[str, bool | float | str]


def life_table(table: Table) -> dict[str, list[dict]]:
    """Yearly probabilities, with moves at mid-year. The last age's hold for ever."""
    states, ages = table.states, sorted({row.age for row in table.rows})
    living, place = states[:-1], {age: index for index, age in enumerate(ages)}
    moves = np.zeros((len(ages), len(states), len(states)))
    for row in table.rows:
        moves[place[row.age], states.index(row.origin), states.index(row.to)] = row.value
    moves += np.eye(len(states)) * (1 - moves.sum(axis=2))[:, None]
    staying, unit = moves[:, :-1, :-1], np.eye(len(living))
    lived = (unit + staying) / 2
    years = [np.linalg.solve(unit - staying[-1], lived[-1])]
    for step in reversed(range(len(ages) - 1)):
        years.append(lived[step] + staying[step] @ years[-1])
    held = [np.eye(len(states))[0]]
    for step in moves:
        held.append(held[-1] @ step)
    expected, shares = np.array(years[::-1]), np.array(held)[:-1, :-1]
    mixed = np.einsum("ai,aij->aj", shares / shares.sum(axis=1, keepdims=True), expected)
    return {
        "population_expectancies": [
            {"scenario": "base", "age": age, "state": state, "years": own, "share": own / sum(row)}
            for age, row in zip(ages, mixed.tolist(), strict=True)
            for state, own in zip(living, row, strict=True)
        ],
        "expectancies": [
            {"scenario": "base", "age": age, "from_state": origin, "state": state, "years": own}
            for age, matrix in zip(ages, expected.tolist(), strict=True)
            for origin, row in zip(living, matrix, strict=True)
            for state, own in zip(living, row, strict=True)
        ],
        "life_expectancies": [
            {"scenario": "base", "age": age, "from_state": origin, "years": sum(row)}
            for age, own, matrix in zip(ages, mixed.tolist(), expected.tolist(), strict=True)
            for origin, row in zip([None, *living], [own, *matrix], strict=True)
        ],
        "occupancy": [
            {"scenario": "base", "age": age, "state": state, "probability": own}
            for age, row in zip([*ages, ages[-1] + 1], np.array(held).tolist(), strict=True)
            for state, own in zip(states, row, strict=True)
        ],
    }


def create_app(url: str) -> FastAPI:
    app, local, one_writer = FastAPI(), threading.local(), threading.Lock()
    create = "CREATE TABLE runs (id TEXT PRIMARY KEY, hash TEXT, data BYTEA)"
    if url.startswith("sqlite"):
        file = sqlite3.connect(
            url[len("sqlite:///") :], isolation_level=None, check_same_thread=False
        )
        file.executescript(f"PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; {create}")

        def commit(row: tuple) -> None:
            with one_writer:
                file.execute("INSERT INTO runs VALUES (?, ?, ?)", row)
    else:
        with psycopg.connect(url) as connection:
            connection.execute(create)

        def commit(row: tuple) -> None:
            if not hasattr(local, "connection"):
                local.connection = psycopg.connect(url, autocommit=True)
            local.connection.execute("INSERT INTO runs VALUES (%s, %s, %s)", row)

    @app.post("/v1/life-tables")
    def store(body: Body) -> Response:
        answer = to_json({"result": life_table(body.model)})
        commit((uuid.uuid4().hex, hashlib.sha256(answer).hexdigest(), zlib.compress(answer, 1)))
        return Response(answer, 201, media_type="application/json")

    @app.post("/v1/quotes")
    def quote(body: Application) -> Response:
        person = body.applicant
        days = (body.date - date.fromisoformat(person["birth_date"])).days
        premium = RATES[round(days / 365.25), person["sex"]] * person["daily_benefit"] / 10
        premium = round(premium * prod(own[person[key]] for key, own in FACTORS.items()) + 25, 2)
        figures = {"premium": premium, "instalment": round(premium * MODES[body.mode], 2)}
        answer = to_json({"headline": figures})
        commit((uuid.uuid4().hex, body.manual, answer))
        return Response(answer, 201, media_type="application/json")

    return app


if __name__ == "__main__":
    uvicorn.run(create_app(sys.argv[1]), port=int(sys.argv[2]), log_level="warning")
