"""Runs cases on both databases, and stops at the first difference."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import groupby
from threading import Timer

import psycopg

from scripts.cli import Failure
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
        with Twins(cluster, abilities, seed, round_number) as twins:
            next_number = round_number * CASES_IN_ROUND
            for number in in_round:
                for skipped in range(next_number, number):
                    case = cases.generate(seed, skipped, abilities, twins.locale)
                    if case.leaves_traces:
                        Trial(twins, case).run(Totals())
                Trial(twins, cases.generate(seed, number, abilities, twins.locale)).run(totals)
                next_number = number + 1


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
            with _killed_if_stuck(cluster):
                self._start_afresh()
                for step in self.case.steps:
                    self._take(step)
                # This comes last, or else it would be EXPLAIN that loads the library.
                our_plan = self._explain()
        except psycopg.Error as error:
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
        stock, ours = (execute(session, statement.sql) for session in sessions)
        unlimited = execute(sessions.stock, statement.unlimited) if statement.unlimited else None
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
def _killed_if_stuck(cluster: Cluster) -> Iterator[None]:
    timer = Timer(CASE_SECONDS, cluster.kill)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
