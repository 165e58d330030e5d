"""Runs cases on both databases, and stops at the first difference."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import groupby

import psycopg

from scripts.cli import Failure
from scripts.differential import cases, report
from scripts.differential.cases import Case
from scripts.differential.databases import Twins
from scripts.differential.draw import Statement
from scripts.differential.outcomes import Outcome, difference, execute
from scripts.differential.report import Counts, Totals
from scripts.harness.cluster import Cluster
from scripts.harness.session import Session

# New databases keep the tables from drifting far, and a replay short.
CASES_IN_ROUND = 1000


class CaseFailure(Failure):
    """Its message is the report."""

    def __init__(self, message: str, case: Case) -> None:
        super().__init__(message)
        self.case = case


def run(cluster: Cluster, seed: int, numbers: Iterable[int], totals: Totals) -> None:
    """Runs the cases with these rising numbers. Of those that are skipped, it runs the writes."""
    major = cluster.installation.major
    for round_number, in_round in groupby(numbers, lambda number: number // CASES_IN_ROUND):
        with Twins(cluster, seed, round_number) as twins:
            next_number = round_number * CASES_IN_ROUND
            for number in in_round:
                for skipped in range(next_number, number):
                    case = cases.generate(seed, skipped, major)
                    if case.leaves_traces:
                        run_case(twins, seed, case)
                case = cases.generate(seed, number, major)
                totals.add(case, run_case(twins, seed, case))
                next_number = number + 1


def run_case(twins: Twins, seed: int, case: Case) -> Counts:
    counts = Counts(cases=1)
    steps_taken = 0
    try:
        if case.has_new_connection:
            twins.reconnect()
        for session in (twins.stock, twins.ours):
            _start_afresh(session, case)
        for step in case.steps:
            steps_taken += 1
            stock, problem = _compare(twins, step.statement)
            if problem:
                raise CaseFailure(report.failure(twins, seed, case, steps_taken, problem), case)
            if step.is_counted:
                counts.statements += 1
                counts.with_rows += bool(stock.rows)
                counts.errors += bool(stock.error)
        # This comes last, or else it would be EXPLAIN that loads the library.
        if case.explainable and not counts.errors:
            explain = f"EXPLAIN (COSTS OFF) {case.explainable}"
            counts.plans_differ += execute(twins.stock, explain) != execute(twins.ours, explain)
    except psycopg.OperationalError as error:
        # After a crash, the server names the process and its statement before it is ready again.
        with suppress(Failure):
            twins.cluster.wait_until_ready()
        problem = f"A connection was lost: {error}\n{report.log_tail(twins.cluster.log())}"
        raise CaseFailure(report.failure(twins, seed, case, steps_taken, problem), case) from error
    return counts


def _start_afresh(session: Session, case: Case) -> None:
    session.execute("DISCARD ALL")
    if case.settings:
        session.execute("; ".join(f"SET {name} = '{to}'" for name, to in case.settings.items()))


def _compare(twins: Twins, statement: Statement) -> tuple[Outcome, str | None]:
    """The outcome without the extension, and what is wrong with the other."""
    stock = execute(twins.stock, statement.sql)
    ours = execute(twins.ours, statement.sql)
    unlimited = execute(twins.stock, statement.unlimited).rows if statement.unlimited else None
    return stock, difference(statement, stock, ours, unlimited)
