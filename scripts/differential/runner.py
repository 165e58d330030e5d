"""Runs cases on both databases, and stops at the first difference."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import groupby
from threading import Event, Timer

import psycopg

from scripts.cli import Failure, say
from scripts.differential import cases
from scripts.differential.cases import Case
from scripts.differential.databases import CASES_IN_ROUND, Twins
from scripts.differential.findings import Finding, log_tail
from scripts.differential.outcomes import Outcome, difference, execute
from scripts.differential.server import STATEMENT_SECONDS, Abilities
from scripts.differential.statements import Step
from scripts.differential.totals import Counts, Totals
from scripts.harness.cluster import Cluster

# A server that has not finished a case by then is in a loop that ignores its timeout.
CASE_SECONDS = 3 * STATEMENT_SECONDS


def run(cluster: Cluster, seed: int, numbers: Iterable[int], totals: Totals) -> None:
    """Runs the cases with these rising numbers. Of those that are skipped, it runs the writes."""
    abilities = Abilities.of(cluster)
    for round_number, in_round in groupby(numbers, lambda number: number // CASES_IN_ROUND):
        try:
            with Twins(cluster, abilities, seed, round_number) as twins:
                draw_case = partial(cases.generate, seed, abilities=abilities, locale=twins.locale)
                _run_round(twins, draw_case, in_round, totals)
        except psycopg.Error as error:
            problem = f"cannot make the databases for case {round_number * CASES_IN_ROUND}: {error}"
            raise Failure(f"{problem}\n{log_tail(cluster.log())}") from error


def _run_round(
    twins: Twins, draw_case: Callable[[int], Case], numbers: Iterable[int], totals: Totals
) -> None:
    last_run = -1
    for number in numbers:
        first_of_round = number - number % CASES_IN_ROUND
        for skipped in map(draw_case, range(max(first_of_round, last_run + 1), number)):
            if skipped.leaves_traces:
                Trial(twins, skipped).run(Totals())
        Trial(twins, draw_case(number)).run(totals)
        last_run = number


class StockTimeoutError(Exception):
    """PostgreSQL's own plan is too slow to give anything to compare with."""


class Trial:
    """One run of a case."""

    def __init__(self, twins: Twins, case: Case) -> None:
        self.twins = twins
        self.case = case
        self.steps_taken: list[Step] = []
        self.counts = Counts(cases=1)

    def run(self, totals: Totals) -> None:
        cluster = self.twins.cluster
        try:
            with _killed_if_stuck(cluster) as was_stuck:
                self._start_afresh()
                for step in self.case.steps:
                    self._take(step)
                # This comes last, or else it would be EXPLAIN that loads the library.
                our_plan = self._explain()
        except StockTimeoutError:
            say(f"Case {self.case.number} is left out, as it times out without the extension")
            # To close the connections rolls back what the case has written.
            self.twins.reconnect()
            return
        except psycopg.Error as error:
            if was_stuck.is_set():
                raise self._finding(f"The case did not finish in {CASE_SECONDS} s.") from error
            # After a crash, the server logs the process and its statement before it is ready again.
            with suppress(Failure):
                cluster.wait_until_ready()
            problem = f"A connection was lost or is unusable: {error}\n{log_tail(cluster.log())}"
            raise self._finding(problem) from error
        totals.add(self.case, self.counts, our_plan)

    def _start_afresh(self) -> None:
        if self.case.has_new_connection:
            self.twins.reconnect()
        settings = [f"SET {name} = '{value}'" for name, value in self.case.settings.items()]
        for session in self.twins.main:
            session.execute("DISCARD ALL")
            session.execute("; ".join(settings))

    def _take(self, step: Step) -> None:
        self.steps_taken.append(step)
        statement = step.statement
        sessions = self.twins.second if step.in_second_connection else self.twins.main
        stock = execute(sessions.stock, statement.sql)
        unlimited = execute(sessions.stock, statement.unlimited) if statement.unlimited else None
        if stock.has_timed_out or (unlimited and unlimited.has_timed_out):
            raise StockTimeoutError
        ours = execute(sessions.ours, statement.sql)
        if problem := difference(statement, stock, ours, unlimited):
            if step.explainable:
                stock_plan, our_plan = self._plans(step.explainable)
                problem += f"\n\nThe plan without the extension:\n{stock_plan}"
                problem += f"\n\nThe plan with the extension:\n{our_plan}"
            raise self._finding(problem)
        if step.is_counted:
            self.counts.statements += 1
            self.counts.with_rows += stock.has_found_rows
            self.counts.errors += stock.error is not None

    def _explain(self) -> str:
        """Checks that the last plan can be shown, and notes whether it is stock's."""
        shown = [step for step in self.case.steps if step.explainable]
        if not shown or not shown[-1].explainable or shown[-1].statement.may_fail:
            return ""
        sql = shown[-1].explainable
        stock_plan, our_plan = self._plans(sql)
        self.counts.plans_differ += stock_plan != our_plan
        explain = f"EXPLAIN ({self.case.explain_options}) {sql}"
        if error := execute(self.twins.main.ours, explain).error:
            raise self._finding(f"With the extension, this fails: {explain};\n{error}")
        return our_plan

    def _plans(self, sql: str) -> list[str]:
        return [_as_text(execute(each, f"EXPLAIN (COSTS OFF) {sql}")) for each in self.twins.main]

    def _finding(self, problem: str) -> Finding:
        return Finding(self.twins, self.case, self.steps_taken, problem)


def _as_text(plan: Outcome) -> str:
    return plan.error or "\n".join(f"  {line}" for (line,) in plan.rows)


@contextmanager
def _killed_if_stuck(cluster: Cluster) -> Iterator[Event]:
    was_stuck = Event()

    def kill() -> None:
        was_stuck.set()
        cluster.kill()

    timer = Timer(CASE_SECONDS, kill)
    timer.start()
    try:
        yield was_stuck
    finally:
        timer.cancel()
        timer.join()
