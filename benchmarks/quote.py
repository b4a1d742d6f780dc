"""A care quote beside a plain life table: both stored requests, over HTTP, on SQLite."""

from benchmarks.measure import peak_megabytes, scratch_database, seconds, show
from sojourn.calculations.insurance.valuations import EXAMPLE as QUOTE
from tests.support import post, server, table

LIFE_TABLE = {"model": table(measure="probability", ages=range(60, 110))}

if __name__ == "__main__":
    with scratch_database() as url, server(url) as (process, client):
        plain, quote = seconds(
            lambda: post(client, "life-tables", LIFE_TABLE),
            lambda: post(client, "valuations", QUOTE),
            repeats=30,
        )
        show("life table, 3 states by 50 ages, ms", plain * 1e3)
        show("whole-life quote, 90 days and a 3-year pool, all tables, ms", quote * 1e3)
        show("quote / life table", quote / plain, at_most=25)
        show("server's peak memory, MB", peak_megabytes(process.pid), at_most=200)
