"""The totals of a run, and the report of a failure."""

import os
import shlex
from collections import defaultdict
from dataclasses import astuple, dataclass, fields

from scripts.differential.cases import Case
from scripts.differential.databases import Twins

LOG_LINES = 30


@dataclass
class Counts:
    cases: int = 0
    # A case has several statements if it is prepared, or fetches from a cursor.
    statements: int = 0
    with_rows: int = 0
    errors: int = 0
    # This counts cases, since each is explained once.
    plans_differ: int = 0

    def add(self, other: "Counts") -> None:
        for name, count in vars(other).items():
            setattr(self, name, getattr(self, name) + count)


class Totals:
    def __init__(self) -> None:
        self.all = Counts()
        self.by_shape: dict[str, Counts] = defaultdict(Counts)
        self.by_trait: dict[str, Counts] = defaultdict(Counts)

    def add(self, case: Case, counts: Counts) -> None:
        self.all.add(counts)
        self.by_shape[case.shape].add(counts)
        for trait in case.traits:
            self.by_trait[trait].add(counts)

    def __str__(self) -> str:
        headings = [column.name.replace("_", " ") for column in fields(Counts)]
        sections = {"shape": self.by_shape, "trait": self.by_trait, "total": {"all": self.all}}
        tables = []
        for title, section in sections.items():
            rows = [(name, *astuple(counts)) for name, counts in sorted(section.items())]
            lines = [
                f"{name:<30}" + "".join(f"{cell:>14}" for cell in cells)
                for name, *cells in [(title, *headings), *rows]
            ]
            tables.append("\n".join(lines))
        return "\n\n".join(tables)


def failure(twins: Twins, seed: int, case: Case, steps_taken: int, problem: str) -> str:
    installation = twins.cluster.installation
    script = [f"SET {name} = '{value}';" for name, value in case.settings.items()]
    script += [f"{step.statement.sql};" for step in case.steps[:steps_taken]]
    replay = f".venv/bin/python -m scripts.differential --seed {seed} --case {case.number}"
    if pg_config := os.environ.get("PG_CONFIG"):
        replay = f"PG_CONFIG={shlex.quote(pg_config)} {replay}"
    connection = "a new connection" if case.has_new_connection else "a used connection"
    return "\n".join(
        [
            f"case {case.number} of seed {seed} failed, with the shape {case.shape}.",
            f"It ran on PostgreSQL {installation.version}, with {twins.locale}, in {connection}.",
            "",
            *script,
            "",
            problem,
            "",
            "This replays the case, after the earlier writes of its round:",
            f"  {replay}",
        ]
    )


def log_tail(log: str) -> str:
    return "The server's log ends:\n" + "\n".join(log.splitlines()[-LOG_LINES:])
