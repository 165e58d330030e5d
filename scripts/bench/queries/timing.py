"""Timing a query as its client sees it: in stock, with the extension, and by the best plan."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import psycopg

from scripts.bench.queries.workload import Search
from scripts.harness.session import Session

STOCK = {"like_stats.enabled": "off"}
OURS = {"like_stats.enabled": "on"}
# Each of these is turned off in turn, to make the planner show its other plans.
PLAN_KINDS = [
    ("seqscan",),
    ("bitmapscan",),
    ("indexscan", "indexonlyscan"),
    ("sort", "incremental_sort"),
    ("nestloop",),
    ("hashjoin",),
    ("hashjoin", "mergejoin"),
]
# A plan is given up once it has taken twice as long as the best so far, and this many ms.
PATIENCE_MS = 20

Settings = Mapping[str, str]


@dataclass(frozen=True)
class Times:
    """In ms."""

    stock: float
    ours: float
    best: float


class Stopwatch:
    """Runs queries on one connection, under a workload's settings."""

    def __init__(self, session: Session, settings: Settings, repeats: int) -> None:
        self._session, self._settings, self._repeats = session, settings, repeats

    def query(self, query: str, search: Search) -> Times:
        def ms(settings: Settings) -> float:
            with self._under(settings):
                return _ms(self._session, query, [search])

        # The first round only fills the caches.
        rounds = [(ms(STOCK), ms(OURS)) for _ in range(self._repeats + 1)][1:]
        stock, ours = map(min, zip(*rounds, strict=True))
        best = min(stock, ours)
        for settings in self.other_plans(query, search):
            bounded = {**settings, "statement_timeout": str(int(2 * best + PATIENCE_MS))}
            with suppress(psycopg.errors.QueryCanceled):
                best = min(best, *(ms(bounded) for _ in range(self._repeats)))
        return Times(stock, ours, best)

    def prepared(self, query: str, searches: Sequence[Search]) -> Times:
        """The mean of a new connection's runs. The best also has each run planned by itself."""

        def ms(settings: Settings) -> float:
            with Session.open(self._session.cluster, self._session.info.dbname) as session:
                for name, value in {**self._settings, **settings}.items():
                    session.set(name, value)
                # This cursor prepares a statement once it has run a few times.
                session.cursor_factory = psycopg.Cursor
                return _ms(session, query, searches)

        custom = {"plan_cache_mode": "force_custom_plan"}
        sides = [STOCK, OURS, STOCK | custom, OURS | custom]
        rounds = [[ms(side) for side in sides] for _ in range(self._repeats)]
        stock, ours, *others = map(min, zip(*rounds, strict=True))
        return Times(stock, ours, min(stock, ours, *others))

    def plan(self, query: str, search: Search, settings: Settings) -> str:
        with self._under(settings):
            lines = self._session.rows(f"EXPLAIN (COSTS OFF) {query}", search)
        # From version 18 on, a plan says where it had to use what was turned off.
        return "\n".join(line for (line,) in lines if "Disabled:" not in line)

    def other_plans(self, query: str, search: Search) -> Iterator[Settings]:
        """Settings that each give a plan which neither side has chosen."""
        seen = {self.plan(query, search, side) for side in (STOCK, OURS)}
        for side in (STOCK, OURS):
            for kinds in PLAN_KINDS:
                # The cost of what is turned off would otherwise turn JIT on.
                settings = {**side, "jit": "off", **{f"enable_{kind}": "off" for kind in kinds}}
                if (plan := self.plan(query, search, settings)) not in seen:
                    seen.add(plan)
                    yield settings

    @contextmanager
    def _under(self, settings: Settings) -> Iterator[None]:
        with self._session.transaction():
            for name, value in {**self._settings, **settings}.items():
                self._session.execute("SELECT set_config(%s, %s, true)", [name, value])
            yield


def _ms(session: Session, query: str, searches: Sequence[Search]) -> float:
    start = time.perf_counter()
    for search in searches:
        session.rows(query, search)
    return 1000 * (time.perf_counter() - start) / len(searches)
