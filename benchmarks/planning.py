"""Planning time: of a pattern, of the first plan in a connection, and with no summary to use."""

import os
from contextlib import ExitStack, suppress
from itertools import permutations
from statistics import median

from benchmarks import rig
from benchmarks.columns import budget_filling
from benchmarks.report import Row
from benchmarks.rig import METHODS, STOCK_TARGETS, Rig
from scripts.cli import say
from scripts.harness.session import Session
from scripts.patterns import FAMILIES, Generator

GROUPS = {
    "one literal, LIKE": ("prefix", "suffix", "substring", "typo", "not like"),
    "one literal, ILIKE": ("ilike",),
    "one literal, upper()": ("upper",),
    "long literal": ("long",),
    "wildcards": ("underscore", "gap"),
    "regular expression": ("regex",),
    "combination": ("and", "or"),
    "check of format": ("shape",),
}
NEW_CONNECTIONS = 10
OVERHEAD_ROUNDS = 10
OVERHEAD_PASSES = 15


def run_patterns(bench: Rig) -> None:
    # By method and family: for each pattern, stock's time and the method's.
    pooled: dict[tuple[str, str], list[tuple[float, float]]] = {}
    by_column: list[Row] = []
    for column in bench.columns:
        say(f"planning: {column.name}")
        generator = Generator(column.values)
        # Times vary less between patterns than errors do, and each pattern is planned many times.
        count = max(1, bench.patterns // 2)
        drawn = {family: generator.draw(family, count) for family in FAMILIES}
        with bench.database(column) as session:
            # The part `tracking` times the counting, which is the same for every method.
            session.set("like_stats.track", "off")
            session.execute("CREATE TABLE detailed AS TABLE item")
            rig.analyze(session, STOCK_TARGETS["stock 10,000"], "detailed")
            for method in ("stock 10,000", *METHODS):
                table = "item" if method in METHODS else "detailed"
                if method in METHODS:
                    rig.build(session, method)
                times = {
                    family: [_pair(session, c, table, bench.repeats) for c in conditions]
                    for family, conditions in drawn.items()
                }
                for family, pairs in times.items():
                    pooled.setdefault((method, family), []).extend(pairs)
                if method == "auto":
                    by_column += [
                        {"column": column.name, "patterns": group}
                        | _compare([pair for family in families for pair in times[family]])
                        for group, families in GROUPS.items()
                    ]
    by_method: list[Row] = [
        {"method": method, "patterns": group}
        | _compare([pair for family in families for pair in pooled[method, family]])
        for method in ("stock 10,000", *METHODS)
        for group, families in GROUPS.items()
    ]
    how = "in µs: medians over the patterns, each planned in turn without and with the method."
    bench.report.table("planning", f"Planning time on all columns, {how}", by_method)
    bench.report.table("planning-by-column", f"Planning time with `auto`, {how}", by_column)


def _pair(session: Session, condition: str, table: str, repeats: int) -> tuple[float, float]:
    stock, ours = [], []
    for _ in range(repeats):
        session.set("like_stats.enabled", "off")
        stock.append(rig.planning_us(session, rig.search(condition)))
        session.set("like_stats.enabled", "on")
        ours.append(rig.planning_us(session, rig.search(condition, table)))
    return median(stock), median(ours)


def _compare(pairs: list[tuple[float, float]]) -> Row:
    added = [ours - stock for stock, ours in pairs]
    return {
        "stock": median(stock for stock, _ in pairs),
        "with it": median(ours for _, ours in pairs),
        "ratio": median(ours / stock for stock, ours in pairs),
        "added": median(added),
        "added, p95": rig.percentile(added, 95),
    }


def run_first_plan(bench: Rig) -> None:
    say("first plan")
    column = budget_filling(bench.columns[0], bench.most_rows)
    query = rig.search(Generator(column.values).draw("substring", 1)[0])

    def first_plan_ms(database: str) -> float:
        with Session.open(bench.cluster, database) as session:
            return rig.planning_us(session, query) / 1000

    with bench.database(column, extension=False) as plain, bench.database(column) as summarised:
        rig.build(summarised)
        size = rig.summary_bytes(summarised)
        databases = (plain.info.dbname, summarised.info.dbname)
        plain.close()
        summarised.close()
        cold, warm = [], []
        for _ in range(bench.repeats):
            bench.cluster.restart()
            cold.append([first_plan_ms(name) for name in databases])
            warm += [[first_plan_ms(name) for name in databases] for _ in range(NEW_CONNECTIONS)]
    rows: list[Row] = []
    for label, times in (("a new connection", warm), ("the first since a restart", cold)):
        stock, ours = map(median, zip(*times, strict=True))
        rows.append(
            {
                "in": label,
                "stock": stock,
                "ours": ours,
                "ratio": ours / stock,
                "added": ours - stock,
            }
        )
    caption = (
        f"Median ms for the first plan, loading the library included, with a {size / 1e6:.1f} MB"
        f" summary of {column.name}. Stock is a database without the extension."
    )
    bench.report.table("first-plan", caption, rows)


def run_overhead(bench: Rig) -> None:
    say("overhead")
    column = bench.columns[0]
    condition = Generator(column.values).draw("substring", 1)[0]
    queries = {
        "no pattern": rig.search("id = 7"),
        "no pattern, a join": "SELECT * FROM item JOIN other USING (id) WHERE item.id < 100",
        "a table with no summary": rig.search(condition, "other"),
        "a column with no summary, beside one": rig.search(condition.replace("value", "twin", 1)),
    }
    with ExitStack() as stack:
        # The second database without the extension shows how much is noise.
        owners = [
            stack.enter_context(bench.database(column, extension=e)) for e in (False, False, True)
        ]
        for owner in owners:
            owner.execute("ALTER TABLE item ADD twin text GENERATED ALWAYS AS (value) STORED")
            owner.execute("CREATE TABLE other AS TABLE item")
            owner.execute("VACUUM ANALYZE item, other")
        rig.build(owners[-1])
        names = [owner.info.dbname for owner in owners]
        rounds = [
            _overhead_round(bench, names, rig.search(condition), list(queries.values()))
            for _ in range(OVERHEAD_ROUNDS * bench.repeats)
        ]
    rows: list[Row] = []
    for index, label in enumerate(queries):
        times = [measured[index] for measured in rounds]
        rows.append(
            {
                "query": label,
                "without µs": median(stock for stock, _, _ in times),
                "with µs": median(ours for _, _, ours in times),
                "added %": 100 * median(ours / stock - 1 for stock, _, ours in times),
                "noise %": 100 * median(again / stock - 1 for stock, again, _ in times),
            }
        )
    caption = (
        "Planning time in a database without the extension, and in one where it is loaded and"
        " in use. Noise is the same comparison between two databases without it."
    )
    bench.report.table("overhead", caption, rows)


def _overhead_round(
    bench: Rig, databases: list[str], warm_up: str, queries: list[str]
) -> list[list[float]]:
    """Times by query and database, on new connections: backends differ by a few percent."""
    with ExitStack() as stack:
        # All on one core, or where the scheduler puts a backend would outweigh what is measured.
        cores = os.sched_getaffinity(0)
        stack.callback(os.sched_setaffinity, 0, cores)
        sessions = [stack.enter_context(Session.open(bench.cluster, name)) for name in databases]
        for pid in (0, *(session.info.backend_pid for session in sessions)):
            with suppress(PermissionError):
                os.sched_setaffinity(pid, {min(cores)})
        for session in sessions:
            session.set("like_stats.track", "off")
            session.explain(warm_up)
        return [_in_every_order(sessions, query) for query in queries]


def _in_every_order(sessions: list[Session], query: str) -> list[float]:
    times: dict[Session, list[float]] = {session: [] for session in sessions}
    for order in list(permutations(sessions)) * OVERHEAD_PASSES:
        for session in order:
            times[session].append(rig.planning_us(session, query))
    return [rig.trimmed_mean(own) for own in times.values()]
