"""The private memory of many connections that plan against many summaries."""

from contextlib import ExitStack
from statistics import fmean

from benchmarks import rig
from benchmarks.columns import budget_filling
from benchmarks.report import Row
from benchmarks.rig import Rig
from scripts.cli import say
from scripts.harness.session import Session
from scripts.patterns import FAMILIES, Generator

CONNECTIONS = 50
TABLES = [f"item_{number}" for number in range(10)]


def private_mb(bench: Rig, database: str, queries: list[str]) -> list[float]:
    with ExitStack() as stack:
        sessions = [
            stack.enter_context(Session.open(bench.cluster, database)) for _ in range(CONNECTIONS)
        ]
        for session in sessions:
            for query in queries:
                session.explain(query)
        # Read once all have planned: a shared page counts as private while only one has used it.
        private = ("Private_Clean", "Private_Dirty")
        return [rig.backend_kb(session, "smaps_rollup", *private) / 1024 for session in sessions]


def run(bench: Rig) -> None:
    say("memory")
    column = budget_filling(bench.columns[0], bench.most_rows)
    generator = Generator(column.values)
    queries = [rig.search(generator.draw(f, 1)[0], table) for table in TABLES for f in FAMILIES]
    with bench.database(column, extension=False) as session:
        for table in TABLES:
            session.execute(f"CREATE TABLE {table} AS TABLE item")
            session.execute(f"VACUUM ANALYZE {table}")
        stock = private_mb(bench, session.info.dbname, queries)
        session.execute("CREATE EXTENSION pg_like_stats")
        for table in TABLES:
            rig.build(session, table=table)
        ours = private_mb(bench, session.info.dbname, queries)
        size = rig.summary_bytes(session) / len(TABLES) / 2**20
    rows: list[Row] = [
        {"connection": label, "without": of(stock), "with": of(ours), "added": of(ours) - of(stock)}
        for label, of in (("mean", fmean), ("largest", max))
    ]
    caption = (
        f"Private memory in MiB of each of {CONNECTIONS} connections, after {len(queries)} plans on"
        f" {len(TABLES)} tables: without the extension, and with a {size:.1f} MiB summary of each."
    )
    bench.report.table("memory", caption, rows)
