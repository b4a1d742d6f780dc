"""A page of runs over HTTP, from 1,000,000 stored beside 10,000, on SQLite as it is installed.

The records and their index terms are written straight into the tables, with 1 kB of details each
and no results. Each filter's page is checked against the rule that made the records.
"""

import json
import sqlite3
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import islice

from benchmarks.measure import agree, peak_megabytes, scratch_database, seconds, show
from sojourn.store.database import Database
from sojourn.store.identifiers import first_id, timestamp
from tests.support import server

SIZES, PAGE = (10_000, 1_000_000), 50
START, HASH = datetime(2026, 1, 1, tzinfo=UTC), "sha256:" + "0" * 64
TERMS = (
    *("'set basis'", "'set basis@' || (n / 1000 + 1)", "'tag batch'", "'tag batch:' || (n / 200)"),
    *("'tag team'", "'tag team:' || (n % 2)"),
)
DETAILS = json.dumps({"request": "x" * 1_000})


def moment(number: int) -> datetime:
    return START + timedelta(seconds=number)


# Rare values belong to the oldest runs, which a scan from the newest would reach last.
FILTERS = {
    "": lambda n: True,
    "kind=valuations": lambda n: n % 3 == 1,
    "status=failed": lambda n: n % 101 == 0,
    "label=study 1": lambda n: n // 100 == 1,
    "created_by=key2": lambda n: n % 7 == 2,
    "tag=batch:1": lambda n: n // 200 == 1,
    "parameter_set=basis@2": lambda n: n // 1_000 == 1,
    f"created_before={timestamp(moment(5_000))}": lambda n: n < 5_000,
    f"kind=valuations&cursor={first_id(moment(5_000))}": lambda n: n % 3 == 1 and n < 5_000,
    "kind=valuations&status=failed": lambda n: n % 3 == 1 and n % 101 == 0,
    "kind=valuations&label=study 1": lambda n: n % 3 == 1 and n // 100 == 1,
    "status=succeeded&label=study 1": lambda n: n % 101 and n // 100 == 1,
    "status=succeeded&created_by=former": lambda n: n % 101 and n < 100 and n % 7 == 0,
    "kind=valuations&tag=batch:1": lambda n: n % 3 == 1 and n // 200 == 1,
    "tag=team:1&label=study 1": lambda n: n % 2 and n // 100 == 1,
    "tag=team:1&tag=batch:1": lambda n: n % 2 and n // 200 == 1,
    "tag=batch:1&tag=team:1": lambda n: n % 2 and n // 200 == 1,
    "tag=batch:1&parameter_set=basis": lambda n: n // 200 == 1,
    "q=dy 0": lambda n: n < 100,
    "where=premium>3000": lambda n: premium(n) > 3_000,
    "where=premium>9900": lambda n: premium(n) > 9_900,
    "where=reserve<200": lambda n: premium(n) > 0 and n < 200,
    "where=premium>3000&where=reserve<2000": lambda n: premium(n) > 3_000 and n < 2_000,
    "where=premium>3000&tag=batch:1": lambda n: premium(n) > 3_000 and n // 200 == 1,
    "kind=valuations&where=premium>=3000&where=premium<4000": lambda n: 3_000 <= premium(n) < 4_000,
    "sort=-premium": lambda n: premium(n) > 0,
    "sort=-premium&where=premium<3000&tag=team:1": lambda n: 0 < premium(n) < 3_000 and n % 2,
    "sort=-premium&label=study 1": lambda n: premium(n) > 0 and n // 100 == 1,
}


def premium(number: int) -> int:
    """From 1 to 10,000, in no order; 0 for a run that has none. Its reserve is its number."""
    return number * 7_919 % 10_000 + 1 if number % 3 == 1 and number % 101 else 0


def expected(query: str, size: int) -> list[int]:
    numbers = filter(FILTERS[query], reversed(range(size)))
    if "sort=" in query:
        numbers = iter(sorted(numbers, key=lambda number: -premium(number)))
    return list(islice(numbers, PAGE))


def fill(url: str, count: int) -> None:
    database = Database(url, 600)
    database.migrate()
    database.close()
    terms = "".join(f"INSERT INTO run_terms SELECT {term}, id FROM made;" for term in TERMS)
    script = f"""
        PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -200000;
        CREATE TEMP TABLE numbers AS
          WITH RECURSIVE counted(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM counted LIMIT {count})
          SELECT n, {START.timestamp():.0f} + n AS second FROM counted;
        CREATE TEMP VIEW made AS
          SELECT *, printf('%012x70008000000000000000', 1000 * second) AS id FROM numbers;
        {terms}
        CREATE TEMP VIEW valued AS SELECT * FROM made WHERE n % 3 = 1 AND n % 101;
        INSERT INTO run_headlines SELECT 'premium', id, n * 7919 % 10000 + 1 FROM valued;
        INSERT INTO run_headlines SELECT 'reserve', id, n FROM valued;
        INSERT INTO run_headlines SELECT 'life_expectancy', id, 20 FROM made WHERE n % 3 != 1;
        INSERT INTO runs (id, kind, status, created_at, created_by, label, tags, input_hash,
                          result_hash, details, engine_version, progress, takeovers)
          SELECT id, CASE n % 3 WHEN 1 THEN 'valuations' ELSE 'life-tables' END,
            iif(n % 101, 'succeeded', 'failed'),
            strftime('%Y-%m-%dT%H:%M:%S.000000Z', second, 'unixepoch'),
            iif(n < 100 AND n % 7 = 0, 'former', 'key' || (n % 7)), 'study ' || (n / 100),
            printf('{{"batch":"%d","team":"%d"}}', n / 200, n % 2),
            '{HASH}', '{HASH}', '{DETAILS}', '1', 1, 0 FROM made;
    """
    with closing(sqlite3.connect(database.url.database)) as connection:
        connection.executescript(script)


if __name__ == "__main__":
    with ExitStack() as stack:
        servers = []
        for size in SIZES:
            fill(url := stack.enter_context(scratch_database()), size)
            servers.append(stack.enter_context(server(url)))
        wrong, ratios = 0, []
        for query in FILTERS:
            newest = [expected(query, size) for size in SIZES]
            limit = min(map(len, newest))  # so that both pages are of one length
            gets = [partial(client.get, f"/v1/runs?limit={limit}&{query}") for _, client in servers]
            for get, numbers in zip(gets, newest, strict=True):
                found = [run["id"] for run in get().raise_for_status().json()["items"]]
                wrong += found != [first_id(moment(number)) for number in numbers[:limit]]
            small, large = seconds(*gets, repeats=15)
            if not query.startswith("q="):  # a part of a label has no index
                ratios.append(large / small)
            show(f"  {query[:56] or 'no filter'}, {large * 1e3:.1f} ms", large / small)
        agree("wrong pages", wrong, 0)
        show("1,000,000 / 10,000 runs, the worst indexed filter", max(ratios), at_most=2)
        show("the larger's server, peak memory, MB", peak_megabytes(servers[-1][0].pid))
