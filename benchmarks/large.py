"""One build on a very large table: its time, memory, temporary files and error."""

from statistics import fmean

from benchmarks import rig
from benchmarks.columns import pairs
from benchmarks.report import Row
from benchmarks.rig import Rig
from scripts.cli import say
from scripts.patterns import Generator, q_error

ROWS = 50_000_000
# Those that are quick to count.
FAMILIES = ("prefix", "suffix", "substring", "gap")
SAMPLED_ROWS = 10_000
# Random pairs of the column's rows, as `pairs` makes them, but in the server.
FILL = """
    SELECT setseed(0);
    CREATE TABLE large AS
    SELECT drawn.id, first.value || ' ' || second.value AS value
    FROM (SELECT generate_series(1, {rows}), floor(random() * {source})::int,
                 floor(random() * {source})::int OFFSET 0) drawn (id, one, other)
    JOIN item first ON first.id = one JOIN item second ON second.id = other"""


def run(bench: Rig) -> None:
    say("large")
    source, rows = bench.columns[0], bench.most_rows or ROWS
    generator = Generator(pairs(source, SAMPLED_ROWS).values)
    conditions = [c for family in FAMILIES for c in generator.draw(family, bench.patterns)]
    with bench.database(source) as session:
        session.set("work_mem", "256MB")
        session.execute(FILL.format(source=len(source.values), rows=rows))
        session.execute("DROP TABLE item; ALTER TABLE large RENAME TO item")
        session.execute("VACUUM ANALYZE item")
        truths = rig.true_counts(session, conditions)

        def errors(name: str) -> Row:
            estimates = [session.estimate(rig.search(condition)) for condition in conditions]
            each = list(map(q_error, estimates, truths))
            percentiles = {f"p{percent}": rig.percentile(each, percent) for percent in (50, 95)}
            return {"estimator": name, "mean": fmean(each), **percentiles}

        stock = errors("stock")
        usage, ours = rig.first_build(session), errors("auto")
        text = int(session.value("SELECT sum(octet_length(value)) FROM item"))
        guarantee = session.value("SELECT guarantee FROM like_stats")
    figures: Row = {
        "rows": rows,
        "text MB": text / 1e6,
        "seconds": usage.seconds,
        "CPU s": usage.cpu_seconds,
        "memory MB": usage.memory_bytes / 1e6,
        "files MB": usage.file_bytes / 1e6,
    }
    caption = f"build_like_stats with no arguments, on pairs of {source.name}: {guarantee}."
    bench.report.table("large", caption, [figures])
    caption = f"The q-error of {len(conditions)} patterns: {', '.join(FAMILIES)}."
    bench.report.table("large-error", caption, [stock, ours])
