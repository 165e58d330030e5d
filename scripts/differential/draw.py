"""The random choices of one case."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from scripts.differential.locales import Locale
from scripts.differential.server import Abilities
from scripts.differential.tables import CHAIN, VISITOR, Table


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

    def __init__(self, seed: int, case_number: int, abilities: Abilities, locale: Locale) -> None:
        super().__init__(f"{seed} case {case_number}")
        self.case_number = case_number
        self.abilities = abilities
        self.locale = locale
        self.parameters: list[Parameter] = []
        self.traits: list[str] = []
        # A shape may overrule the role, and any of the random settings. No role is the superuser.
        self.role: str | None = VISITOR if self.chance(0.1) else None
        self.required_settings: dict[str, str] = {}
        self._aliases = 0

    def __new__(cls, *_arguments: object) -> "Draw":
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
