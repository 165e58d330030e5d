"""What a statement gave, and whether two such outcomes agree."""

from collections import Counter
from dataclasses import dataclass, field

import psycopg

from scripts.differential.statements import Statement
from scripts.differential.tables import Row
from scripts.harness.session import Session

ROWS_SHOWN = 5
TIMED_OUT = "57014: canceling statement due to statement timeout"


@dataclass(frozen=True)
class Outcome:
    rows: list[Row] = field(default_factory=list)
    # The command's tag, such as "UPDATE 3".
    status: str | None = None
    # The SQLSTATE and the message.
    error: str | None = None
    # Among these are the leaks that a server notices at the end of a transaction.
    notices: list[str] = field(default_factory=list)

    @property
    def has_timed_out(self) -> bool:
        return (self.error or "").startswith(TIMED_OUT)

    @property
    def has_found_rows(self) -> bool:
        """Whether it has returned, changed, passed or reported any row."""
        count = (self.status or "").rpartition(" ")[2]
        return bool(self.rows or self.notices) or (count.isdecimal() and count != "0")


def execute(session: Session, sql: str) -> Outcome:
    """Raises psycopg's error only if the connection is lost."""
    session.notices.clear()
    try:
        cursor = session.execute(sql)
    except psycopg.Error as error:
        if session.closed:
            raise
        return Outcome(error=f"{error.sqlstate}: {error.diag.message_primary}")
    rows = cursor.fetchall() if cursor.description else []
    return Outcome(rows, cursor.statusmessage, notices=list(session.notices))


def difference(
    statement: Statement, stock: Outcome, ours: Outcome, unlimited: Outcome | None = None
) -> str | None:
    """Says how the outcomes differ, if they do. `unlimited` has the rows that LIMIT may choose."""
    if stock.error != ours.error:
        return _both("The errors differ.", stock.error, ours.error)
    if stock.error and not statement.may_fail:
        return f"Both sides fail, so the generator is at fault: {stock.error}"

    if unlimited is None:
        missing, extra = _surplus(stock.rows, ours.rows), _surplus(ours.rows, stock.rows)
        if missing or extra:
            return _both("Some rows are on one side only.", _some(missing), _some(extra))
    elif extra := _surplus(ours.rows, unlimited.rows):
        return f"With the extension, some rows are not among those without LIMIT: {_some(extra)}"
    if len(stock.rows) != len(ours.rows):
        return _both("The numbers of rows differ.", len(stock.rows), len(ours.rows))

    width = statement.sorted_columns
    for place, (stock_row, our_row) in enumerate(zip(stock.rows, ours.rows, strict=True), 1):
        if stock_row[:width] != our_row[:width]:
            return _both(f"The order differs at row {place}.", stock_row, our_row)

    if stock.status != ours.status:
        return _both("The command tags differ.", stock.status, ours.status)
    if stock.notices != ours.notices:
        return _both("The notices differ.", stock.notices, ours.notices)
    return None


def _surplus(rows: list[Row], others: list[Row]) -> list[Row]:
    return list((Counter(rows) - Counter(others)).elements())


def _some(rows: list[Row]) -> str:
    shown = ", ".join(repr(row)[:200] for row in rows[:ROWS_SHOWN])
    return f"{len(rows)} in all: {shown}" if rows else "none"


def _both(heading: str, stock: object, ours: object) -> str:
    return f"{heading}\n  without the extension: {stock}\n  with the extension:    {ours}"
