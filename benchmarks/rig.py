"""What the parts of the benchmark share: a server, the columns, and ways to measure."""

import itertools
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from statistics import fmean

from benchmarks.columns import Column
from benchmarks.report import Report
from benchmarks.watch import Usage, watch
from scripts.harness.cluster import Cluster
from scripts.harness.session import Session

# Each method as the further arguments of build_like_stats.
METHODS = {
    "auto": "",
    "learnt": ", method => 'learnt'",
    "sscard ε=0": ", method => 'sscard', epsilon => 0",
    "sscard ε=32": ", method => 'sscard', epsilon => 32",
}
# Stock PostgreSQL at its default statistics target and at the greatest.
STOCK_TARGETS = {"stock": 100, "stock 10,000": 10_000}
COUNTS_A_SCAN = 50

_serial = itertools.count(1)


@dataclass(frozen=True)
class Rig:
    cluster: Cluster
    columns: Sequence[Column]
    report: Report
    most_rows: int | None
    patterns: int
    repeats: int
    soak_seconds: int

    @contextmanager
    def new_database(self, *, extension: bool, template: str = "template1") -> Iterator[Session]:
        """A database for the while."""
        name = f"bench_{next(_serial)}"
        self.cluster.psql(f"CREATE DATABASE {name} TEMPLATE {template}")
        with Session.open(self.cluster, name) as session:
            if extension:
                session.execute("CREATE EXTENSION pg_like_stats")
            yield session
        self.cluster.psql(f"DROP DATABASE {name} WITH (FORCE)")

    @contextmanager
    def database(self, column: Column, *, extension: bool = True) -> Iterator[Session]:
        """One with the column as `item.value`."""
        with self.new_database(extension=extension) as session:
            session.execute("CREATE TABLE item (id int, value text)")
            session.copy_rows("item", enumerate(column.values))
            session.execute("VACUUM ANALYZE item")
            yield session

    def throughput(self, database: str, script: str, *options: str) -> float:
        """Transactions a second, by pgbench."""
        report = self.cluster.run("pgbench", "-n", "-f", "-", *options, database, stdin=script)
        return float(re.findall(r"tps = ([\d.]+)", report)[-1])


def search(condition: str, table: str = "item") -> str:
    return f"SELECT * FROM {table} WHERE {condition}"


def seconds(session: Session, statement: str) -> float:
    start = time.perf_counter()
    session.execute(statement)
    return time.perf_counter() - start


def build(session: Session, method: str = "auto", table: str = "item") -> float:
    """Build a table's summary, and return the seconds that it took."""
    return seconds(session, f"SELECT build_like_stats('{table}', 'value'{METHODS[method]})")


def first_build(session: Session, table: str = "item") -> Usage:
    """What it takes to build a table's summary and profile, in a new connection, from nothing."""
    session.execute(f"SELECT drop_like_stats('{table}')")
    with Session.open(session.cluster, session.info.dbname) as builder:
        return watch(builder, f"SELECT build_like_stats('{table}', 'value')")


def analyze(session: Session, target: int, table: str = "item") -> float:
    session.execute(f"ALTER TABLE {table} ALTER value SET STATISTICS {target}")
    return seconds(session, f"ANALYZE {table}")


def summary_bytes(session: Session) -> int:
    return int(session.value("SELECT sum(size_bytes) FROM like_stats"))


def true_counts(session: Session, conditions: Sequence[str]) -> list[int]:
    counts: list[int] = []
    with session.transaction():
        session.execute("SET LOCAL max_parallel_workers_per_gather = 8")
        for start in range(0, len(conditions), COUNTS_A_SCAN):
            batch = conditions[start : start + COUNTS_A_SCAN]
            filters = ", ".join(f"count(*) FILTER (WHERE {condition})" for condition in batch)
            counts += session.rows(f"SELECT {filters} FROM item")[0]
    return counts


def planning_us(session: Session, query: str) -> float:
    """By the server's own clock, so without parsing or the round trip."""
    return 1000 * float(session.explain(query, options="SUMMARY")["Planning Time"])


def backend_kb(session: Session, file: str, *names: str) -> int:
    """The sum of some lines of a file in /proc/self, as the connection's backend reads it."""
    text = session.value("SELECT pg_read_file(%s, 0, 65536)", [f"/proc/self/{file}"])
    return sum(int(kb) for name, kb in re.findall(r"(\w+):\s+(\d+) kB", text) if name in names)


def percentile(values: Sequence[float], percent: int) -> float:
    """By nearest rank: the least value that at least `percent` of the values do not exceed."""
    return sorted(values)[-(-len(values) * percent // 100) - 1]


def trimmed_mean(values: Sequence[float]) -> float:
    """Less the slowest tenth, which is noise. A median would be as coarse as the clock's tick."""
    return fmean(sorted(values)[: len(values) - len(values) // 10])
