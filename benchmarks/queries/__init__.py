"""Query times: search pages, prepared statements and joins, beside stock and the best plan."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from statistics import geometric_mean, median
from typing import Protocol

from benchmarks import rig
from benchmarks.queries import packages, tickets
from benchmarks.queries.timing import SWITCHES, Sides, Stopwatch, Times
from benchmarks.queries.workload import POSTGRESQL_DEFAULTS, Search, Workload
from benchmarks.report import Row
from benchmarks.rig import Rig
from scripts import package_index
from scripts.cli import say
from scripts.harness.session import Session
from scripts.patterns import q_error

# A shape is run with this share of PATTERNS, since each search is timed by many plans.
SHARE_OF_PATTERNS = 0.4
# psycopg prepares a statement at its sixth run, and the server may go generic five runs later.
RUNS_A_CONNECTION = 25
# A query is slower only if it also loses this much.
NOTICEABLE_MS = 1
# Ten times the default.
TUNED_STATISTICS_TARGET = 1000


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
        with loaded(bench, packages) as sides:
            _report_example(bench, sides)
            _report_join_errors(bench, sides)
            results |= _time_workloads(bench, sides, packages)
    else:
        say("queries: this machine has no apt index, so only generated data is used")
    with loaded(bench, tickets) as sides:
        results |= _time_workloads(bench, sides, tickets)

    caption = (
        f"Geometric means of the least of {bench.repeats} runs, as the client sees them, on cached"
        " data. Parallel query and JIT are off and random_page_cost is 1.1, except under default"
        f" settings. A prepared query is the mean of a connection's {RUNS_A_CONNECTION} runs. Tuned"
        f" is stock with a statistics target of {TUNED_STATISTICS_TARGET} and force_custom_plan."
    )
    rows = [{"workload": name, **summary([t for *_, t in own])} for name, own in results.items()]
    bench.report.table("queries", caption, rows)
    caption = (
        "The speed-up over stock as geometric mean / of the total, and in brackets how many queries"
        " are twice as slow: of stock with trigram indexes, of ours, and of ours with a switch off."
        " The last find the pages in the processor's cache, so compare them with each other. Only"
        " prepared statements depend on custom_plans."
    )
    rows = [{"workload": name, **worth([t for *_, t in own])} for name, own in results.items()]
    bench.report.table("queries-switches", caption, rows)
    each: list[Row] = [
        {"workload": name, "shape": shape, "search": search, **times.by_side(), **times.without}
        for name, own in results.items()
        for shape, search, times in own
    ]
    bench.report.data("queries-each", each)


def is_slower(ms: float, stock_ms: float, factor: float = 2) -> bool:
    return ms > factor * stock_ms and ms - stock_ms > NOTICEABLE_MS


def summary(timed: Sequence[Times]) -> Row:
    sides = timed[0].by_side()
    means = {side: geometric_mean(times.by_side()[side] for times in timed) for side in sides}
    return {
        "queries": len(timed),
        **{f"{side} ms": ms for side, ms in means.items()},
        "speed-up": means["stock"] / means["ours"],
        "of the total": sum(own.stock for own in timed) / sum(own.ours for own in timed),
        "twice as fast": sum(is_slower(own.stock, own.ours) for own in timed),
        "twice as slow": sum(is_slower(own.ours, own.stock) for own in timed),
        "worst slow-down": max(own.ours / own.stock for own in timed),
    }


def worth(timed: Sequence[Times]) -> Row:
    stock = [times.stock for times in timed]
    sides = {"pg_trgm": [t.trigram for t in timed], "ours": [t.ours for t in timed]}
    sides |= {f"no {switch}": [t.without[switch] for t in timed] for switch in SWITCHES}
    row: Row = {}
    for name, side in sides.items():
        typical, total = geometric_mean(stock) / geometric_mean(side), sum(stock) / sum(side)
        row[name] = f"{typical:.2f} / {total:.2f} ({sum(map(is_slower, side, stock))})"
    return row


@contextmanager
def loaded(bench: Rig, dataset: Dataset) -> Iterator[Sides]:
    with ExitStack() as stack:
        # Copies of one database, so that stock and ours have the same sample from ANALYZE.
        original = stack.enter_context(bench.new_database(extension=False))
        dataset.load(original, bench.most_rows)
        original.execute("VACUUM ANALYZE")
        name = original.info.dbname
        original.close()
        copies = (bench.new_database(extension=False, template=name) for _ in range(4))
        stock, tuned, trigram, ours = map(stack.enter_context, copies)
        spare = [
            stack.enter_context(Session.open(ours.cluster, ours.info.dbname)) for _ in SWITCHES
        ]
        sides = Sides(stock, tuned, trigram, ours, spare)
        for side in (*sides, *spare):
            side.prepare_threshold = None
        sides.tuned.execute(f"SET default_statistics_target = {TUNED_STATISTICS_TARGET}; ANALYZE")
        add_trigram_index(sides.trigram, dataset)
        sides.ours.execute(f"CREATE EXTENSION pg_like_stats; {dataset.STATISTICS}")
        yield sides


def add_trigram_index(side: Session, dataset: Dataset) -> None:
    side.execute(f"CREATE EXTENSION pg_trgm; {dataset.TRIGRAM_INDEX}")


def _time_workloads(bench: Rig, sides: Sides, dataset: Dataset) -> dict[str, list[Timed]]:
    results, has_index = {}, False
    for workload in sorted(dataset.WORKLOADS, key=lambda own: own.has_trigram_index):
        say(f"queries: {workload.name}")
        if workload.has_trigram_index and not has_index:
            for side in (sides.stock, sides.tuned, sides.ours):
                add_trigram_index(side, dataset)
            has_index = True
        each = RUNS_A_CONNECTION if workload.is_prepared else _searches_a_shape(bench)
        searches = dataset.searches(sides.stock, each * len(workload.shapes))
        stopwatch = Stopwatch(sides, workload.settings, bench.repeats)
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


def _estimators(sides: Sides) -> list[tuple[str, Session]]:
    return [("stock", sides.stock), ("tuned", sides.tuned), ("ours", sides.ours)]


def _report_example(bench: Rig, sides: Sides) -> None:
    watch, query = Stopwatch(sides, POSTGRESQL_DEFAULTS, bench.repeats), packages.PAGES["by name"]
    matching = "SELECT FROM package WHERE description ILIKE %(word)s"
    rows: list[Row] = []
    for word in packages.EXAMPLE_WORDS:
        search = {"word": f"%{word}%"}
        row: Row = {"word": word, "matches": len(sides.stock.rows(matching, search))}
        row |= {
            f"{name} rows": side.estimate(matching, search) for name, side in _estimators(sides)
        }
        times = watch.query(query, search)
        rows.append(row | {f"{name} ms": ms for name, ms in times.by_side().items()})
    caption = f"Estimates, and times at PostgreSQL's default settings: {query}"
    bench.report.table("queries-example", caption, rows)


def _report_join_errors(bench: Rig, sides: Sides) -> None:
    searches = packages.searches(sides.stock, _searches_a_shape(bench))
    joins = [(source, search) for source in packages.JOINED.values() for search in searches]
    counts = [sides.stock.value(f"SELECT count(*) FROM {own}", search) for own, search in joins]
    rows: list[Row] = []
    for name, side in _estimators(sides):
        plans = [side.explain(f"SELECT FROM {own}", search, "SUMMARY") for own, search in joins]
        errors = [q_error(p["Plan"]["Plan Rows"], n) for p, n in zip(plans, counts, strict=True)]
        figures = {"median": median(errors), "p90": rig.percentile(errors, 90)}
        planning = median(plan["Planning Time"] for plan in plans)
        rows.append({"side": name, **figures, "planning ms": planning})
    caption = f"The q-error of {len(joins)} whole joins of apt's tables, and their median planning."
    bench.report.table("queries-joins", caption, rows)
