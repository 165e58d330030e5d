"""A table of many partitions beside the same rows in one: its build, its error and its planning."""

from statistics import fmean, median

from benchmarks import rig, watch
from benchmarks.columns import pairs
from benchmarks.report import Row
from benchmarks.rig import Rig
from scripts.cli import say
from scripts.harness.session import Session
from scripts.patterns import Generator, q_error

COUNTS = (100, 500, 5000)
ROWS_EACH = 1000
FAMILIES = ("prefix", "suffix", "substring")
# Planning for thousands of partitions is slow, in stock too.
MOST_PATTERNS = 5
NEW_CONNECTIONS = 3


def run(bench: Rig) -> None:
    most = bench.most_rows or max(COUNTS) * ROWS_EACH
    counts = [count for count in COUNTS if count * ROWS_EACH <= most] or [2]
    builds, plans = zip(*(_measure(bench, count) for count in counts), strict=True)
    subject = f"{ROWS_EACH:,} rows a partition, of pairs of {bench.columns[0].name}"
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


def _measure(bench: Rig, count: int) -> tuple[Row, Row]:
    say(f"partitions: {count}")
    column = pairs(bench.columns[0], count * ROWS_EACH)
    generator, each = Generator(column.values), min(bench.patterns, MOST_PATTERNS)
    conditions = [drawn for family in FAMILIES for drawn in generator.draw(family, each)]
    queries = [rig.search(condition, "parted") for condition in conditions]
    with bench.database(column, extension=False) as session:
        _partition(session, count)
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
    build: Row = {"partitions": count, "one table s": one, "partitioned s": parted}
    build |= {"ratio": parted / one, "stock's error": stock_error, "our error": our_error}
    plan: Row = {"partitions": count}
    for name, of_stock, of_ours in zip(("first", "later"), stock, ours, strict=False):
        plan |= {f"{name}, stock": of_stock, f"{name}, ours": of_ours}
        plan[f"{name}, ratio"] = of_ours / of_stock
    return build, plan | {"stock MB": stock[-1], "added MB": ours[-1] - stock[-1]}


def _partition(session: Session, count: int) -> None:
    session.execute("CREATE TABLE parted (LIKE item) PARTITION BY RANGE (id)")
    for number in range(count):
        bounds = f"FROM ({number * ROWS_EACH}) TO ({(number + 1) * ROWS_EACH})"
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
