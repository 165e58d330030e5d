"""Looks for a query that the extension slows down, among thousands that are drawn at random."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle, product
from statistics import geometric_mean

from benchmarks.queries import add_trigram_index, is_slower, loaded, packages
from benchmarks.queries.drawing import Drawer
from benchmarks.queries.timing import Sides, Stopwatch
from benchmarks.report import Row
from benchmarks.rig import Rig
from scripts import package_index
from scripts.cli import say

QUERIES_A_PATTERN = 60
# The queries take these in turn.
SETTINGS = [
    {"random_page_cost": cost, "max_parallel_workers_per_gather": workers}
    for cost, workers in product(("4", "1.1"), ("2", "0"))
]
# A query that seems this many times slower is timed again, since that is mostly noise.
SUSPECT = 1.3


@dataclass(frozen=True)
class Timed:
    query: str
    random_page_cost: str
    workers: str
    has_trigram_index: bool
    stock: float
    ours: float


def run(bench: Rig) -> None:
    if not package_index.files():
        say("random-queries: this machine has no apt index, so there is nothing to run them on")
        return
    timed = []
    with loaded(bench, packages) as sides:
        drawer = Drawer(sides.stock, packages.REFERENCES, seed=0)
        for has_index in (False, True):
            say(f"random-queries: {'with' if has_index else 'without'} trigram indexes")
            for side in (sides.stock, sides.ours) if has_index else ():
                add_trigram_index(side, packages)
            turns = zip(range(QUERIES_A_PATTERN * bench.patterns // 2), cycle(SETTINGS))
            for _, settings in turns:
                query = drawer.query()
                stock, ours = _times(sides, settings, query, bench.repeats)
                cost, workers = settings.values()
                timed.append(Timed(query, cost, workers, has_index, stock, ours))

    groups = {
        "no trigram index": [one for one in timed if not one.has_trigram_index],
        "trigram indexes": [one for one in timed if one.has_trigram_index],
        "all": timed,
    }
    caption = "Random queries over apt's tables, as the client sees them, on cached data."
    rows = [{"tables": name, **_summary(group)} for name, group in groups.items()]
    bench.report.table("random-queries", caption, rows)
    bench.report.data("random-queries-each", [vars(one) for one in timed])


def _times(sides: Sides, settings: dict[str, str], query: str, repeats: int) -> tuple[float, float]:
    """The least times of stock and of ours."""
    watch, stock, ours = Stopwatch(sides, settings, repeats), [], []
    for turn in range(2 * repeats):
        stock.append(watch.ms(sides.stock, {}, query, None))
        ours.append(watch.ms(sides.ours, {}, query, None))
        if turn >= 1 and min(ours) < SUSPECT * min(stock):
            break
    return min(stock), min(ours)


def _summary(timed: Sequence[Timed]) -> Row:
    return {
        "queries": len(timed),
        "speed-up": geometric_mean(one.stock / one.ours for one in timed),
        "of the total": sum(one.stock for one in timed) / sum(one.ours for one in timed),
        "twice as fast": sum(is_slower(one.stock, one.ours) for one in timed),
        "twice as slow": sum(is_slower(one.ours, one.stock) for one in timed),
        "four times as slow": sum(is_slower(one.ours, one.stock, 4) for one in timed),
    }
