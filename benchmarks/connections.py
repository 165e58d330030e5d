"""Throughput where each query has a new connection, as it has behind no pool."""

from statistics import median

from benchmarks import rig
from benchmarks.report import Row
from benchmarks.rig import Rig
from scripts.cli import say
from scripts.patterns import Generator

ROUNDS = 3
MOST_QUERIES = 100
PRELOAD = "shared_preload_libraries"


def run(bench: Rig) -> None:
    say("connections")
    column = bench.columns[0]
    condition = Generator(column.values, words=True).draw("substring", 1)[0]
    queries = {
        "a search of the table": f"SELECT count(*) FROM item WHERE {condition}",
        "a lookup by key, with a pattern": rig.search(f"id = 7 AND {condition}"),
        "a lookup by key": rig.search("id = 7"),
    }
    options = ["--connect", f"--transactions={min(MOST_QUERIES, 2 * bench.patterns)}"]

    def rates(database: str) -> list[float]:
        bench.cluster.psql(";".join(queries.values()), database)
        return [bench.throughput(database, query, *options) for query in queries.values()]

    with bench.database(column, extension=False) as plain, bench.database(column) as ours:
        names = [session.info.dbname for session in (plain, ours)]
        for session in (plain, ours):
            session.execute("ALTER TABLE item ADD PRIMARY KEY (id)")
        rig.build(ours)
        plain.close()
        ours.close()
        rounds = []
        for _ in range(ROUNDS * bench.repeats):
            bench.cluster.restart({PRELOAD: "pg_like_stats"})
            preloaded = rates(names[1])
            bench.cluster.restart({PRELOAD: ""})
            rounds.append([*map(rates, names), preloaded])
    rows: list[Row] = [
        {
            "query": label,
            "stock, a second": median(stock[place] for stock, _, _ in rounds),
            "ours / stock": median(own[place] / stock[place] for stock, own, _ in rounds),
            "preloaded / stock": median(own[place] / stock[place] for stock, _, own in rounds),
        }
        for place, label in enumerate(queries)
    ]
    caption = (
        f"pgbench with a new connection for each query, on {column.name}, through a socket and with"
        " no password. Stock is a database without the extension."
    )
    bench.report.table("connections", caption, rows)
