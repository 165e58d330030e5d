"""Timing a query as its client sees it: in stock, with the extension, and by the best plan."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass

import psycopg

from benchmarks.queries.workload import Search
from scripts.harness.session import Session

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
# What each of these settings is worth shows when it is turned off.
SWITCHES = (
    "fast_match",
    "plan_switch",
    "derived_filters",
    "path_costs",
    "match_cost",
    "custom_plans",
    "profiles",
    "joins",
)
ALWAYS_PLAN = {"plan_cache_mode": "force_custom_plan"}
# A plan is given up once it has taken twice as long as the best so far, and this many ms.
PATIENCE_MS = 20
# A quicker query is run twice in a row. Otherwise a side would gain by following one that has left
# the same code and data in the processor's caches.
QUICK_MS = 20

Settings = Mapping[str, str]


@dataclass(frozen=True)
class Sides:
    """Four databases with the same rows. Only the last has the extension."""

    stock: Session
    tuned: Session  # It has what an administrator can do without the extension.
    trigram: Session  # It is stock with trigram indexes, whatever the workload has.
    ours: Session
    # More connections to ours, one for each of the SWITCHES. A query that follows another in the
    # same process is much quicker for that alone.
    spare: Sequence[Session]

    def __iter__(self) -> Iterator[Session]:
        return iter((self.stock, self.tuned, self.trigram, self.ours))


@dataclass(frozen=True)
class Times:
    """In ms."""

    stock: float
    tuned: float
    trigram: float
    ours: float
    best: float
    # Ours with each of the SWITCHES off.
    without: Mapping[str, float]

    def by_side(self) -> dict[str, float]:
        return {side: ms for side, ms in vars(self).items() if side != "without"}


class Stopwatch:
    """Runs queries on each side in turn, under a workload's settings."""

    def __init__(self, sides: Sides, settings: Settings, repeats: int) -> None:
        self._sides, self._settings, self._repeats = sides, settings, repeats

    def _ways(self, tuned: Settings) -> list[tuple[Session, Settings]]:
        """The four sides, and then ours without each switch."""
        sides = self._sides
        ways = [(sides.stock, {}), (sides.tuned, tuned), (sides.trigram, {}), (sides.ours, {})]
        settings = [{f"like_stats.{switch}": "off"} for switch in SWITCHES]
        return ways + list(zip(sides.spare, settings, strict=True))

    def ms(self, side: Session, settings: Settings, query: str, search: Search | None) -> float:
        with self._under(side, settings):
            first = _ms(side, query, [search])
            return min(first, _ms(side, query, [search])) if first < QUICK_MS else first

    def query(self, query: str, search: Search) -> Times:
        runs = range(self._repeats + 1)  # The first only fills the caches.
        rounds = [[self.ms(*way, query, search) for way in self._ways({})] for _ in runs][1:]
        stock, tuned, trigram, ours, *without = map(min, zip(*rounds, strict=True))
        best = min(stock, tuned, ours, *without)
        for side, settings in self.other_plans(query, search):
            bounded = {**settings, "statement_timeout": str(int(2 * best + PATIENCE_MS))}
            # A timeout that comes as its query ends can hit the connection's next command.
            with suppress(psycopg.errors.QueryCanceled), self._connection(side, bounded) as session:
                best = min(best, *(_ms(session, query, [search]) for _ in runs))
        return Times(stock, tuned, trigram, ours, best, dict(zip(SWITCHES, without, strict=True)))

    def prepared(self, query: str, searches: Sequence[Search]) -> Times:
        """The mean of a new connection's runs. The best may also have each run planned anew."""

        def ms(side: Session, settings: Settings) -> float:
            with self._connection(side, settings) as session:
                # This cursor prepares a statement once it has run a few times.
                session.cursor_factory = psycopg.Cursor
                return _ms(session, query, searches)

        ways = self._ways(ALWAYS_PLAN)
        ways += [(self._sides.stock, ALWAYS_PLAN), (self._sides.ours, ALWAYS_PLAN)]
        rounds = [[ms(*way) for way in ways] for _ in range(self._repeats)]
        stock, tuned, trigram, ours, *others = map(min, zip(*rounds, strict=True))
        without = dict(zip(SWITCHES, others, strict=False))
        return Times(stock, tuned, trigram, ours, min(stock, tuned, ours, *others), without)

    def plan(self, session: Session, settings: Settings, query: str, search: Search) -> str:
        with self._under(session, settings):
            lines = session.rows(f"EXPLAIN (COSTS OFF) {query}", search)
        # From version 18 on, a plan says where it had to use what was turned off.
        return "\n".join(line for (line,) in lines if "Disabled:" not in line)

    def other_plans(self, query: str, search: Search) -> Iterator[tuple[Session, Settings]]:
        """Sides and settings that each give a plan which no side has chosen by itself."""
        sides = self._sides
        seen = {
            self.plan(side, {}, query, search) for side in (sides.stock, sides.tuned, sides.ours)
        }
        for side in (self._sides.stock, self._sides.ours):
            for kinds in PLAN_KINDS:
                # The cost of what is turned off would otherwise turn JIT on.
                settings = {"jit": "off", **{f"enable_{kind}": "off" for kind in kinds}}
                if (plan := self.plan(side, settings, query, search)) not in seen:
                    seen.add(plan)
                    yield side, settings

    @contextmanager
    def _connection(self, side: Session, settings: Settings) -> Iterator[Session]:
        with closing(Session.open(side.cluster, side.info.dbname)) as session:
            for name, value in {**self._settings, **settings}.items():
                session.set(name, value)
            yield session

    @contextmanager
    def _under(self, session: Session, settings: Settings) -> Iterator[None]:
        with session.transaction():
            for name, value in {**self._settings, **settings}.items():
                session.execute("SELECT set_config(%s, %s, true)", [name, value])
            yield


def _ms(session: Session, query: str, searches: Sequence[Search | None]) -> float:
    start = time.perf_counter()
    for search in searches:
        session.rows(query, search)
    return 1000 * (time.perf_counter() - start) / len(searches)
