"""A table of many partitions beside the same rows in one: its build, its error and its planning."""

from math import inf, prod
from statistics import fmean, median

from benchmarks import rig, watch
from benchmarks.columns import pairs
from benchmarks.report import Row
from benchmarks.rig import Rig
from scripts.cli import say
from scripts.harness.session import Session
from scripts.patterns import Generator, q_error

# The partitions, and the rows of each. Those of the last are so many and so small that they are
# left to stock.
LAYOUTS = ((100, 1000), (500, 2500), (5000, 1000))
SMALLEST_LAYOUT = (2, 1000)
FAMILIES = ("prefix", "suffix", "substring")
# Planning for thousands of partitions is slow, in stock too.
MOST_PATTERNS = 5
NEW_CONNECTIONS = 3


def run(bench: Rig) -> None:
    most = bench.most_rows or inf
    layouts = [layout for layout in LAYOUTS if prod(layout) <= most] or [SMALLEST_LAYOUT]
    builds, plans = zip(*(_measure(bench, *layout) for layout in layouts), strict=True)
    subject = f"pairs of {bench.columns[0].name}"
    caption = (
        f"build_like_stats with no arguments on {subject}. Times are medians of {bench.repeats},"
        " and errors are mean q-errors on the whole partitioned table."
    )
    bench.report.table("partitions", caption, builds)
    caption = (
        f"A search of all partitions, on {subject}: ms to plan it, and the private MB that a"
        " connection then has. Stock is the same database without the extension."
    )
    bench.report.table("partition-planning", caption, plans)


def _measure(bench: Rig, count: int, rows_each: int) -> tuple[Row, Row]:
    say(f"partitions: {count}")
    column = pairs(bench.columns[0], count * rows_each)
    generator, each = Generator(column.values), min(bench.patterns, MOST_PATTERNS)
    conditions = [drawn for family in FAMILIES for drawn in generator.draw(family, each)]
    queries = [rig.search(condition, "parted") for condition in conditions]
    with bench.database(column, extension=False) as session:
        _partition(session, count, rows_each)
        truths = rig.true_counts(session, conditions)

        def error() -> float:
            return fmean(map(q_error, map(session.estimate, queries), truths))

        stock_error, stock = error(), _first_plans(bench, session, queries)
        session.execute("CREATE EXTENSION pg_like_stats")
        rounds = [
            [rig.first_build(session, table).seconds for table in ("item", "parted")]
            for _ in range(bench.repeats)
        ]
        our_error, ours = error(), _first_plans(bench, session, queries)
    one, parted = map(median, zip(*rounds, strict=True))
    layout: Row = {"partitions": count, "rows each": rows_each}
    build = layout | {"one table s": one, "partitioned s": parted}
    build |= {"ratio": parted / one, "stock's error": stock_error, "our error": our_error}
    plan = dict(layout)
    for name, of_stock, of_ours in zip(("first", "later"), stock, ours, strict=False):
        plan |= {f"{name}, stock": of_stock, f"{name}, ours": of_ours}
        plan[f"{name}, ratio"] = of_ours / of_stock
    return build, plan | {"stock MB": stock[-1], "added MB": ours[-1] - stock[-1]}


def _partition(session: Session, count: int, rows_each: int) -> None:
    session.execute("CREATE TABLE parted (LIKE item) PARTITION BY RANGE (id)")
    for number in range(count):
        bounds = f"FROM ({number * rows_each}) TO ({(number + 1) * rows_each})"
        session.execute(f"CREATE TABLE part_{number} PARTITION OF parted FOR VALUES {bounds}")
    session.execute("INSERT INTO parted TABLE item")
    session.execute("VACUUM ANALYZE parted")


def _first_plans(bench: Rig, owner: Session, queries: list[str]) -> list[float]:
    """Medians over new connections: ms for the first plan and for a later one, and then MB."""

    def in_new_connection(query: str) -> tuple[float, float, float]:
        with Session.open(bench.cluster, owner.info.dbname) as session:
            first, later = (rig.planning_us(session, query) / 1000 for _ in range(2))
            return first, later, watch.private_bytes(watch.process_of(session)) / 1e6

    chosen = queries[-NEW_CONNECTIONS * bench.repeats :]
    return [median(own) for own in zip(*map(in_new_connection, chosen), strict=True)]
