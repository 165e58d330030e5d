"""Times the match itself: a count of the rows that pass, in a table with no index or summary."""

import time
from collections.abc import Iterator
from statistics import geometric_mean

import duckdb

from benchmarks.columns import Column
from benchmarks.report import Row
from benchmarks.rig import Rig
from scripts.cli import Failure, say
from scripts.harness.session import Session
from scripts.patterns import FAMILIES, Generator

MOST_PATTERNS = 5
SIDES = ("stock", "ours", "scan")
# DuckDB reads these as PostgreSQL does, unless they have a backslash.
FOR_DUCKDB = ("substring", "ilike", "upper")


def run(bench: Rig) -> None:
    rows: list[Row] = []
    beside_duckdb: dict[str, list[list[float]]] = {family: [] for family in FOR_DUCKDB}
    for column in bench.columns:
        say(f"matching: {column.name}")
        generator = Generator(column.values, words=True)
        with bench.database(column) as session, _in_duckdb(column) as other:
            session.execute("LOAD 'pg_like_stats'")
            for family in FAMILIES:
                conditions = generator.draw(family, min(bench.patterns, MOST_PATTERNS))
                timed = [_times(session, c, len(column.values), bench.repeats) for c in conditions]
                stock, ours, scan = map(geometric_mean, zip(*timed, strict=True))
                ratios = {"speed-up": stock / ours, "over scan": ours / scan}
                times = {"stock": stock, "ours": ours, "scan": scan}
                for condition, own in zip(conditions, timed, strict=True):
                    if family in FOR_DUCKDB and "\\" not in condition:
                        least = min(_duckdb_ns(other, condition) for _ in range(bench.repeats))
                        beside_duckdb[family].append([*own[:2], least / len(column.values)])
                rows.append({"column": column.name, "family": family, **times, **ratios})
    caption = "Nanoseconds a row, in geometric mean. The scan has a test that takes no time."
    bench.report.table("matching", caption, rows)
    bench.report.table("matching-families", "The same over all columns.", list(_by_family(rows)))
    means: list[Row] = []
    for family, timed in beside_duckdb.items():
        stock, ours, theirs = map(geometric_mean, zip(*timed, strict=True))
        means.append({"family": family, "stock": stock, "ours": ours, "DuckDB": theirs})
    caption = f"The same beside DuckDB {duckdb.__version__}, in memory and on one thread."
    bench.report.table("matching-duckdb", caption, means)


def _in_duckdb(column: Column) -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(config={"threads": 1})
    # No value of PostgreSQL's holds a NUL.
    create = "CREATE TABLE item AS SELECT unnest(string_split(?, chr(0))) AS value"
    return connection.execute(create, ["\0".join(column.values)])


def _duckdb_ns(connection: duckdb.DuckDBPyConnection, condition: str) -> int:
    start = time.perf_counter_ns()
    connection.execute(f"SELECT count(*) FROM item WHERE {condition}").fetchall()
    return time.perf_counter_ns() - start


def _by_family(rows: list[Row]) -> Iterator[Row]:
    for family in FAMILIES:
        summary: Row = {"family": family}
        for ratio in ("speed-up", "over scan"):
            values = [float(row[ratio]) for row in rows if row["family"] == family]
            summary[ratio] = geometric_mean(values)
            summary[f"least {ratio}"], summary[f"most {ratio}"] = min(values), max(values)
        yield summary


def _times(session: Session, condition: str, rows: int, repeats: int) -> list[float]:
    """The least nanoseconds a row of each of SIDES. The sides take turns."""
    ways = [(condition, "off"), (condition, "on")]
    ways += [("octet_length(value) < 0", "off"), ("octet_length(value) >= 0", "off")]
    rounds = [[_count(session, *way) for way in ways] for _ in range(repeats)]
    (stock, passed), (ours, our_passed), (none, _), (every, _) = map(min, zip(*rounds, strict=True))
    if passed != our_passed:
        raise Failure(f"{our_passed} rows in place of {passed} match {condition}")
    scan = none + (every - none) * passed / rows
    return [1e6 * ms / rows for ms in (stock, ours, scan)]


def _count(session: Session, condition: str, enabled: str) -> tuple[float, float]:
    """The ms that it takes, planning included, and the rows that pass."""
    session.set("like_stats.enabled", enabled)
    query = f"SELECT count(*) FROM item WHERE {condition}"
    result = session.explain(query, options="ANALYZE, TIMING OFF")
    (scan,) = result["Plan"]["Plans"]
    return result["Planning Time"] + result["Execution Time"], scan["Actual Rows"]
