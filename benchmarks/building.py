"""What a summary costs: its bytes, and the time to build it."""

from statistics import geometric_mean, median

from benchmarks import rig
from benchmarks.columns import Column
from benchmarks.report import Row
from benchmarks.rig import METHODS, STOCK_TARGETS, Rig
from scripts.cli import say

STOCK_BYTES = """
    SELECT pg_column_size(ROW(s.*)) FROM pg_statistic s
    WHERE starelid = 'item'::regclass AND staattnum = 2"""
# The least CPU time that Linux reports, in seconds.
CLOCK_TICK = 0.01
TRIGRAM_INDEX = "CREATE INDEX trigrams ON item USING gin (value gin_trgm_ops)"


def run_size(bench: Rig) -> None:
    sizes, times, guarantees = [], [], []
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
                promised = session.value("SELECT guarantee FROM like_stats")
                guarantees.append({"column": column.name, "method": method, "guarantee": promised})
        sizes.append(size)
        times.append(time)
    caption = "In kB of 1,000 bytes. Stock's is its row of pg_statistic."
    bench.report.table("size", caption, sizes)
    bench.report.table("build-by-method", "Seconds for one build; for stock, ANALYZE.", times)
    bench.report.table("guarantees", "As the view like_stats gives them.", guarantees)


def run_build(bench: Rig) -> None:
    rows = [_beside_index(bench, column) for column in bench.columns]
    mean = geometric_mean(float(row["build / index"]) for row in rows)
    caption = (
        "build_like_stats with no arguments beside CREATE INDEX with gin_trgm_ops, both at the"
        f" default settings. Medians of {bench.repeats}, interleaved. Memory and temporary files"
        f" are at their peak. The geometric mean of build / index is {mean:.2f}."
    )
    bench.report.table("build", caption, rows)


def _beside_index(bench: Rig, column: Column) -> Row:
    say(f"build: {column.name}")
    indexes, builds, tenths = [], [], []
    with bench.database(column) as session:
        session.execute("CREATE EXTENSION pg_trgm; CREATE TABLE tenth (LIKE item)")
        tenth = column.sample(max(1, len(column.values) // 10))
        session.copy_rows("tenth", enumerate(tenth.values))
        session.execute("VACUUM ANALYZE tenth")
        for _ in range(bench.repeats):
            indexes.append(rig.seconds(session, TRIGRAM_INDEX))
            session.execute("DROP INDEX trigrams")
            builds.append(rig.first_build(session))
            tenths.append(rig.first_build(session, "tenth"))
    index, ours = median(indexes), median(own.seconds for own in builds)
    cpu, cpu_of_tenth = (median(own.cpu_seconds for own in each) for each in (builds, tenths))
    return {
        "column": column.name,
        "trigram index s": index,
        "build s": ours,
        "build / index": ours / index,
        "CPU s": cpu,
        "CPU / a tenth's": cpu / max(cpu_of_tenth, CLOCK_TICK),
        "memory MB": max(own.memory_bytes for own in builds) / 1e6,
        "files / text": max(own.file_bytes for own in builds) / column.text_bytes,
    }
