"""What it costs to count searches and uses: in planning time, and in throughput."""

from statistics import median

from benchmarks import rig
from benchmarks.report import Row
from benchmarks.rig import Rig
from scripts.cli import say
from scripts.harness.session import Session

# Each with the number of its pattern conditions. Only `value` has a summary.
SEARCHES = {
    "a summarized column": ("value LIKE '%the%'", 1),
    "a column with no summary": ("twin LIKE '%the%'", 1),
    "upper() of one": ("upper(value::text) LIKE upper('%the%')", 1),
    "two words in either column": (
        "(value LIKE '%the%' OR twin LIKE '%the%') AND (value LIKE '%ing%' OR twin LIKE '%ing%')",
        4,
    ),
}
# The setting changes between runs of plannings, for on a real server it stays as it is.
RUNS = 20
PLANNINGS = 50
CONNECTIONS = 50
THROUGHPUT_ROUNDS = 3
MOST_QUERIES = 20_000
# All connections count in the same records, and planning is most of the query's time.
LOOKUP = """
    \\set id random(0, {last})
    SELECT value FROM item WHERE id = :id AND value LIKE '%the%';
"""


def run(bench: Rig) -> None:
    say("tracking")
    column = bench.columns[0]
    with bench.database(column) as session:
        session.execute("ALTER TABLE item ADD twin text GENERATED ALWAYS AS (value) STORED")
        session.execute("ALTER TABLE item ADD PRIMARY KEY (id); ANALYZE item")
        rig.build(session)
        rows = [_planning(bench, session, name, *search) for name, search in SEARCHES.items()]
        throughput = _throughput(bench, session, len(column.values))
    bench.report.table("tracking", "Planning time with like_stats.track off and on.", rows)
    caption = (
        f"Queries a second from {CONNECTIONS} connections, each query a lookup by key with a"
        " pattern beside it. Noise is the same comparison between two runs with it off."
    )
    bench.report.table("tracking-throughput", caption, [throughput])


def _planning(bench: Rig, session: Session, name: str, condition: str, conditions: int) -> Row:
    times: dict[str, list[float]] = {"off": [], "on": []}
    for _ in range(RUNS * bench.repeats):
        for setting, own in times.items():
            session.set("like_stats.track", setting)
            own += [rig.planning_us(session, rig.search(condition)) for _ in range(PLANNINGS)]
    off, on = (rig.trimmed_mean(own) for own in times.values())
    return {"search": name, "off µs": off, "on µs": on, "µs a condition": (on - off) / conditions}


def _throughput(bench: Rig, session: Session, rows: int) -> Row:
    database = session.info.dbname

    def rate(setting: str) -> float:
        session.execute(f"ALTER DATABASE {database} SET like_stats.track = {setting}")
        each = max(1, min(rows, MOST_QUERIES) // CONNECTIONS)
        options = [f"--client={CONNECTIONS}", f"--transactions={each}"]
        return bench.throughput(database, LOOKUP.format(last=rows - 1), *options)

    rounds = [
        (rate("off"), rate("on"), rate("off")) for _ in range(THROUGHPUT_ROUNDS * bench.repeats)
    ]
    return {
        "off": median(first for first, _, _ in rounds),
        "on": median(on for _, on, _ in rounds),
        "ratio": median(2 * on / (first + again) for first, on, again in rounds),
        "noise": median(abs(again / first - 1) for first, _, again in rounds),
    }
