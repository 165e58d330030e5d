"""What a summary costs: its bytes, and the time to build it."""

from statistics import median

from scripts.bench import rig
from scripts.bench.rig import METHODS, STOCK_TARGETS, Rig
from scripts.cli import say
from scripts.report import Row

STOCK_BYTES = """
    SELECT pg_column_size(ROW(s.*)) FROM pg_statistic s
    WHERE starelid = 'item'::regclass AND staattnum = 2"""
TRIGRAM_INDEX = "CREATE INDEX trigrams ON item USING gin (value gin_trgm_ops)"


def run_size(bench: Rig) -> None:
    sizes, times = [], []
    for column in bench.columns:
        say(f"size: {column.name}")
        size: Row = {"column": column.name, "rows": len(column.values)}
        size["text"] = column.text_bytes / 1000
        time: Row = {"column": column.name}
        with bench.database(column) as session:
            for name, target in STOCK_TARGETS.items():
                time[name] = rig.analyze(session, target)
                size[name] = session.value(STOCK_BYTES) / 1000
            for method in METHODS:
                time[method] = rig.build(session, method)
                size[method] = rig.summary_bytes(session) / 1000
        sizes.append(size)
        times.append(time)
    caption = "In kB of 1,000 bytes. Stock's is its row of pg_statistic."
    bench.report.table("size", caption, sizes)
    bench.report.table("build-by-method", "Seconds for one build; for stock, ANALYZE.", times)


def run_build(bench: Rig) -> None:
    rows: list[Row] = []
    for column in bench.columns:
        say(f"build: {column.name}")
        rounds = []
        with bench.database(column) as session:
            session.execute("CREATE EXTENSION pg_trgm")
            for _ in range(bench.repeats):
                times = [rig.seconds(session, TRIGRAM_INDEX)]
                session.execute("DROP INDEX trigrams")
                times.append(rig.build(session))
                for workers in (0, 1):
                    session.set("max_parallel_maintenance_workers", workers)
                    times.append(rig.build(session))
                session.execute("RESET max_parallel_maintenance_workers")
                rounds.append(times)
        index, ours, one, two = map(median, zip(*rounds, strict=True))
        rows.append(
            {
                "column": column.name,
                "trigram index s": index,
                "build s": ours,
                "build / index": ours / index,
                "one thread s": one,
                "two threads s": two,
                "one / two": one / two,
            }
        )
    caption = (
        "build_like_stats with no arguments beside CREATE INDEX with gin_trgm_ops, both at the"
        f" default settings, and on one and two threads. Medians of {bench.repeats}, interleaved."
    )
    bench.report.table("build", caption, rows)
