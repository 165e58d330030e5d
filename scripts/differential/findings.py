"""The report of a case that has failed."""

import os
import shlex

from scripts.cli import Failure
from scripts.differential.cases import Case
from scripts.differential.databases import CASES_IN_ROUND, Twins
from scripts.differential.statements import Step

LOG_LINES = 30


class Finding(Failure):
    """Its message has the case's SQL as far as it ran, the problem, and how to replay it."""

    def __init__(self, twins: Twins, case: Case, steps_taken: list[Step], problem: str) -> None:
        version = twins.cluster.installation.version
        connection = "a new connection" if case.has_new_connection else "a used connection"
        first_of_round = case.number - case.number % CASES_IN_ROUND
        lines = [
            f"case {case.number} of seed {case.seed} failed, with the shape {case.shape}.",
            f"It ran on PostgreSQL {version}, with {twins.locale}, in {connection}.",
            "",
            *(f"SET {name} = '{value}';" for name, value in case.settings.items()),
            *map(_line_of_script, steps_taken),
            "",
            problem,
            "",
            "This replays the case, after the earlier writes of its round:",
            _command(case.seed, f"{case.number}"),
            "If the fault needs the earlier queries too, this replays them all:",
            _command(case.seed, f"{first_of_round}-{case.number}"),
        ]
        super().__init__("\n".join(lines))
        self.case = case


def log_tail(log: str) -> str:
    return "The server's log ends:\n" + "\n".join(log.splitlines()[-LOG_LINES:])


def _line_of_script(step: Step) -> str:
    remark = " -- This runs in a second connection." if step.in_second_connection else ""
    return f"{step.statement.sql};{remark}"


def _command(seed: int, cases: str) -> str:
    pg_config = os.environ.get("PG_CONFIG")
    prefix = f"PG_CONFIG={shlex.quote(pg_config)} " if pg_config else ""
    return f"  {prefix}.venv/bin/python -m scripts.differential --seed {seed} --case {cases}"
