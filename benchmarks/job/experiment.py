"""Timing the queries.

A column has one summary at a time, so the methods take turns within each repeat. Every run with
a summary is paired with a stock run beside it, and a machine that slows down slows both.
"""

import time
from collections import Counter
from dataclasses import dataclass

import psycopg

from benchmarks.job.journal import Journal, Pair
from benchmarks.job.workload import nodes
from scripts.cli import say
from scripts.harness.session import Session

# The arguments of build_like_stats. An epsilon of 32 is the SSCard paper's.
METHODS = {"learnt": ("learnt", None), "sscard": ("sscard", 32), "auto": ("auto", None)}
SHAPE_KEYS = ("Node Type", "Alias", "Index Name")


@dataclass(frozen=True)
class Run:
    ms: float
    result: Counter[str] | None  # None after a timeout
    shape: list[list[object]]


@dataclass
class Experiment:
    session: Session
    queries: dict[str, str]
    columns: list[tuple[str, str]]
    tables: list[str]
    timeout_seconds: int

    def run(self, repeats: int, journal: Journal) -> None:
        methods = list(METHODS)
        total = repeats * len(methods) * len(self.queries)
        cold = set(self.queries)
        for repeat in range(1, repeats + 1):
            for method in methods:
                left = [name for name in self.queries if not journal.has(repeat, method, name)]
                if left:
                    self._build(method)
                for name in left:
                    if name in cold:
                        self.time(self.queries[name], ours=False)
                        cold.remove(name)
                    pair = self._pair(repeat, method, name)
                    journal.add(pair)
                    times = f"stock {pair.stock_ms:,.0f} ms, {method} {pair.ours_ms:,.0f} ms"
                    say(f"[{len(journal.pairs)}/{total}] {name}: {times}, {pair.outcome}")
            methods.append(methods.pop(0))

    def _build(self, method: str) -> None:
        say(f"Building {len(self.columns)} summaries: {method}")
        call = "SELECT build_like_stats(%s, %s, method => %s, epsilon => %s)"
        for table in self.tables:
            self.session.execute("SELECT drop_like_stats(%s)", [table])
        for table, column in self.columns:
            self.session.execute(call, [table, column, *METHODS[method]])
        # The papers' methods are summaries alone.
        if method == "auto":
            say(f"Building the profiles of {len(self.tables)} tables")
            searched = {table for table, _ in self.columns}
            for table in (table for table in self.tables if table not in searched):
                self.session.execute("SELECT build_like_profile(%s)", [table])

    def _pair(self, repeat: int, method: str, name: str) -> Pair:
        # The second of a pair finds warmer caches, so they take turns to be second.
        ours_first = (repeat + list(self.queries).index(name)) % 2 == 0
        runs = {on: self.time(self.queries[name], ours=on) for on in (ours_first, not ours_first)}
        stock, ours = runs[False], runs[True]
        late = [who for who, run in (("stock", stock), (method, ours)) if run.result is None]
        if late:
            outcome = f"{' and '.join(late)} timed out"
        else:
            outcome = "ok" if stock.result == ours.result else "results differ"
        plan = "same" if stock.shape == ours.shape else "changed"
        return Pair(repeat, method, name, round(stock.ms, 3), round(ours.ms, 3), plan, outcome)

    def time(self, query: str, *, ours: bool) -> Run:
        """Planning and execution, as the client sees them. A timeout counts as its limit."""
        self.session.set("like_stats.enabled", ours)
        plan = self.session.explain(query)["Plan"]
        shape = [[node.get(key) for key in SHAPE_KEYS] for node in nodes(plan)]
        try:
            with self.session.transaction():
                self.session.execute("SET TRANSACTION READ ONLY")
                self.session.execute(
                    "SET LOCAL statement_timeout = %s", [self.timeout_seconds * 1000]
                )
                start = time.perf_counter()
                rows = self.session.rows(query)
                elapsed = time.perf_counter() - start
        except psycopg.errors.QueryCanceled:
            return Run(self.timeout_seconds * 1000, None, shape)
        return Run(elapsed * 1000, Counter(map(repr, rows)), shape)
