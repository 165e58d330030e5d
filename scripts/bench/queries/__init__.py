"""Query times: search pages, prepared statements and joins, beside stock and the best plan."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from statistics import geometric_mean, median
from typing import Protocol

from scripts import package_index
from scripts.bench import rig
from scripts.bench.queries import packages, tickets
from scripts.bench.queries.timing import OURS, STOCK, Stopwatch, Times
from scripts.bench.queries.workload import POSTGRESQL_DEFAULTS, Search, Workload
from scripts.bench.rig import Rig
from scripts.cli import say
from scripts.harness.session import Session
from scripts.patterns import q_error
from scripts.report import Row

# A shape is run with this share of PATTERNS, since each search is timed by many plans.
SHARE_OF_PATTERNS = 0.4
# psycopg prepares a statement at its sixth run, and the server may go generic five runs later.
RUNS_A_CONNECTION = 25
# A query that takes twice as long counts as twice as slow only if that is over so many ms more.
NOTICED_MS = 1


class Dataset(Protocol):
    STATISTICS: str
    TRIGRAM_INDEX: str
    WORKLOADS: list[Workload]

    def load(self, session: Session, most_rows: int | None) -> None: ...

    def searches(self, session: Session, count: int) -> list[Search]: ...


Timed = tuple[str, str, Times]  # The shape's name, the search, and its times.


def run(bench: Rig) -> None:
    results: dict[str, list[Timed]] = {}
    if package_index.files():
        with _loaded(bench, packages) as session:
            _report_example(bench, session)
            _report_join_errors(bench, session)
            results |= _time_workloads(bench, session, packages)
    else:
        say("queries: this machine has no apt index, so only generated data is used")
    with _loaded(bench, tickets) as session:
        results |= _time_workloads(bench, session, tickets)

    caption = (
        f"The least of {bench.repeats} runs as the client sees them, planning included, on cached"
        " data. Each figure but the counts is a geometric mean over the queries. A prepared query"
        f" is the mean of a connection's {RUNS_A_CONNECTION} runs."
    )
    rows = [{"workload": name, **summary([t for *_, t in own])} for name, own in results.items()]
    bench.report.table("queries", caption, rows)
    each: list[Row] = [
        {"workload": name, "shape": shape, "search": search, **vars(times)}
        for name, own in results.items()
        for shape, search, times in own
    ]
    bench.report.data("queries-each", each)


def summary(timed: Sequence[Times]) -> Row:
    def is_twice(slow: float, quick: float) -> bool:
        return slow > max(2 * quick, quick + NOTICED_MS)

    stock, ours, best = (geometric_mean(vars(t)[side] for t in timed) for side in vars(timed[0]))
    return {
        "queries": len(timed),
        "stock ms": stock,
        "ours ms": ours,
        "best ms": best,
        "speed-up": stock / ours,
        "ours / best": ours / best,
        "twice as fast": sum(is_twice(times.stock, times.ours) for times in timed),
        "twice as slow": sum(is_twice(times.ours, times.stock) for times in timed),
    }


@contextmanager
def _loaded(bench: Rig, dataset: Dataset) -> Iterator[Session]:
    with bench.empty_database() as session:
        session.prepare_threshold = None
        dataset.load(session, bench.most_rows)
        session.execute("VACUUM ANALYZE")
        session.execute(dataset.STATISTICS)
        yield session


def _time_workloads(bench: Rig, session: Session, dataset: Dataset) -> dict[str, list[Timed]]:
    results, has_index = {}, False
    for workload in sorted(dataset.WORKLOADS, key=lambda own: own.has_trigram_index):
        say(f"queries: {workload.name}")
        if workload.has_trigram_index and not has_index:
            session.execute(f"CREATE EXTENSION pg_trgm; {dataset.TRIGRAM_INDEX}")
            has_index = True
        each = RUNS_A_CONNECTION if workload.is_prepared else _searches_a_shape(bench)
        searches = dataset.searches(session, each * len(workload.shapes))
        stopwatch = Stopwatch(session, workload.settings, bench.repeats)
        results[workload.name] = list(_time_shapes(stopwatch, workload, searches))
    return results


def _searches_a_shape(bench: Rig) -> int:
    return max(1, round(SHARE_OF_PATTERNS * bench.patterns))


def _time_shapes(watch: Stopwatch, workload: Workload, searches: list[Search]) -> Iterator[Timed]:
    for place, (shape, query) in enumerate(workload.shapes.items()):
        own = searches[place :: len(workload.shapes)] or searches
        if workload.is_prepared:
            yield shape, "", watch.prepared(query, own)
            continue
        for search in own:
            used = " ".join(str(value) for name, value in search.items() if f"({name})" in query)
            yield shape, used, watch.query(query, search)


def _report_example(bench: Rig, session: Session) -> None:
    watch, query = Stopwatch(session, POSTGRESQL_DEFAULTS, bench.repeats), packages.PAGES["by name"]
    matching = "SELECT FROM package WHERE description ILIKE %(word)s"
    rows: list[Row] = []
    for word in packages.EXAMPLE_WORDS:
        search = {"word": f"%{word}%"}
        row: Row = {"word": word, "matches": len(session.rows(matching, search))}
        for side, settings in (("stock", STOCK), ("ours", OURS)):
            session.set("like_stats.enabled", settings["like_stats.enabled"])
            row[f"{side}, estimate"] = session.estimate(matching, search)
        rows.append(
            row | {f"{side} ms": ms for side, ms in vars(watch.query(query, search)).items()}
        )
    caption = f"At PostgreSQL's default settings: {query}"
    bench.report.table("queries-example", caption, rows)


def _report_join_errors(bench: Rig, session: Session) -> None:
    searches = packages.searches(session, _searches_a_shape(bench))
    joins = [(source, search) for source in packages.JOINED.values() for search in searches]
    counts = [session.value(f"SELECT count(*) FROM {source}", search) for source, search in joins]
    rows: list[Row] = []
    for side, settings in (("stock", STOCK), ("ours", OURS)):
        session.set("like_stats.enabled", settings["like_stats.enabled"])
        plans = [session.explain(f"SELECT FROM {own}", search, "SUMMARY") for own, search in joins]
        errors = [q_error(p["Plan"]["Plan Rows"], n) for p, n in zip(plans, counts, strict=True)]
        figures = {"median": median(errors), "p90": rig.percentile(errors, 90)}
        planning = median(plan["Planning Time"] for plan in plans)
        rows.append({"side": side, **figures, "planning ms": planning})
    caption = f"The q-error of {len(joins)} whole joins of apt's tables, and their median planning."
    bench.report.table("queries-joins", caption, rows)
