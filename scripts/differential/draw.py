"""The random choices of one case, and the statement that a shape makes of them."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from scripts.differential.tables import CHAIN, Table

ALL_COLUMNS = sys.maxsize


@dataclass(frozen=True)
class Statement:
    """SQL, with what may be expected of its result under any plan."""

    sql: str
    # How many of the first columns must come in the same order. ALL_COLUMNS is a total order.
    sorted_columns: int = 0
    # If a LIMIT leaves the plan a choice of rows, this is the query for all that it may choose.
    unlimited: str | None = None
    # The table whose rows it changes or locks.
    written_table: str | None = None
    # Whether it may raise an error. Whether it does, and which, must not depend on the plan.
    may_fail: bool = False
    # Whether it can only be sent as it is, as VACUUM can.
    is_utility: bool = False


@dataclass(frozen=True)
class Parameter:
    type: str
    # Gives the SQL of a new value for each execution.
    next_value: Callable[[], str]


@dataclass(frozen=True)
class Source:
    """A table, or a view of it, under an alias. In an f-string it is an item of FROM."""

    table: Table
    relation: str
    alias: str

    def __str__(self) -> str:
        return f"{self.relation} {self.alias}"

    @property
    def id(self) -> str:
        return f"{self.alias}.id"

    @property
    def rank(self) -> str:
        return f"{self.alias}.rank"

    @property
    def label(self) -> str:
        return f"{self.alias}.label"

    @property
    def text(self) -> str:
        return f"{self.alias}.{self.table.text}"

    @property
    def other_text(self) -> str:
        return f"{self.alias}.{self.table.other_text}"

    def column_towards(self, neighbour: "Source") -> str:
        """The column by which this joins the table next to it in the chain."""
        if CHAIN.index(self.table) < CHAIN.index(neighbour.table):
            return self.id
        return f"{self.alias}.{self.table.reference}"

    def joins(self, neighbour: "Source") -> str:
        return f"{self.column_towards(neighbour)} = {neighbour.column_towards(self)}"


class Draw(Random):
    """A source of random choices that also collects what the statement needs in order to run."""

    def __init__(self, seed: int, case_number: int, major: int) -> None:
        super().__init__(f"{seed} case {case_number}")
        self.case_number = case_number
        self.major = major
        self.parameters: list[Parameter] = []
        # A shape may overrule these two.
        self.as_visitor = self.chance(0.1)
        self.required_settings: dict[str, str] = {}
        self._aliases = 0

    def __new__(cls, *_arguments: int) -> "Draw":
        # Before Python 3.11, Random.__new__ refuses more than one argument.
        return super().__new__(cls)

    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def pick(self, *options: str) -> str:
        return self.choice(options)

    def value(self, type_name: str, next_value: Callable[[], str]) -> str:
        """A constant, or a parameter. Unless the statement is prepared, that becomes one too."""
        if self.chance(0.25):
            return next_value()
        self.parameters.append(Parameter(type_name, next_value))
        return f"${len(self.parameters)}"

    def source(self, table: Table | None = None, suffix: str | None = None) -> Source:
        """The suffix chooses between the table itself and one of its views."""
        table = table or self.choices(CHAIN, [1, 3, 2])[0]
        if suffix is None:
            (suffix,) = self.choices(["", "_view", "_barrier"], [90, 6, 4])
        self._aliases += 1
        return Source(table, table.name + suffix, f"{table.name[0]}{self._aliases}")

    def neighbours(self, count: int, suffix: str | None = None) -> list[Source]:
        """Sources of which each joins the next."""
        start = self.randint(0, len(CHAIN) - count)
        chosen = CHAIN[start : start + count]
        if self.chance(0.5):
            chosen.reverse()
        return [self.source(table, suffix) for table in chosen]


def quote(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
