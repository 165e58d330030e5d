"""What a shape gives: SQL, with what may be expected of its result under any plan."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace

ALL_COLUMNS = sys.maxsize


@dataclass(frozen=True)
class Statement:
    """By default, both sides must succeed and give the same rows, in any order."""

    sql: str
    # How many of the first columns must come in the same order. ALL_COLUMNS is a total order.
    sorted_columns: int = 0
    # If a LIMIT leaves the plan a choice of rows, this is the query for all that it may choose.
    unlimited: str | None = None
    # The table whose rows it changes or locks.
    written_table: str | None = None
    # Whether it may raise an error. Whether it does, and which, must not depend on the plan.
    may_fail: bool = False
    # Whether it calls a volatile function, which a cursor may or may not call again.
    is_volatile: bool = False

    def rewritten(self, rewrite: Callable[[str], str]) -> "Statement":
        unlimited = self.unlimited and rewrite(self.unlimited)
        return replace(self, sql=rewrite(self.sql), unlimited=unlimited)


@dataclass(frozen=True)
class Step:
    """One statement as it is sent to both databases."""

    statement: Statement
    # The steps that only prepare, check or clean up are compared too, but are not counted.
    is_counted: bool = True
    # What EXPLAIN can be given to show the step's plan, if anything.
    explainable: str | None = None
    in_second_connection: bool = False


@dataclass(frozen=True)
class Script:
    """Steps that are sent just as they are. They must end any transaction that they begin."""

    steps: list[Step]
    # Whether later cases find the tables changed, if only by the dead rows of a rollback.
    leaves_traces: bool


def aside(sql: str) -> Step:
    """A step that is not counted."""
    return Step(Statement(sql), is_counted=False)


def table_check(table: str) -> list[Step]:
    """Ends a transaction's work by comparing all rows of the table, and which it has locked."""
    locked = "sum(id) FILTER (WHERE xmax = pg_current_xact_id()::xid)"
    return [
        aside("SET LOCAL ROLE NONE"),
        aside(f"SELECT count(*), sum(hashtext(t::text)), {locked} FROM {table} t"),
    ]
