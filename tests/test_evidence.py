"""On generated columns, after skewed changes, no estimate is far worse than the stock one.

Everything is seeded but ANALYZE, and the tables are so small that it reads every row.
"""

from random import Random

import pytest
from generated import COLUMNS, compound, single
from support import build, q_error, refresh

ROWS = 24_000
CONDITIONS = 15
BEHIND = 4
BURST = "ERROR disk full on "
# `{kind}` matches some of the values, and `{rare}` is one of them.
CHANGES = {
    "none": "SELECT",
    "burst_of_a_known_value": "INSERT INTO t SELECT 0, '{rare}' FROM generate_series(1, 600)",
    "burst_of_new_values": f"INSERT INTO t SELECT 0, '{BURST}' || generate_series(1, 3000)",
    "skewed_delete": "DELETE FROM t WHERE c LIKE '{kind}'",
    "skewed_update": "UPDATE t SET c = '{rare}' WHERE c LIKE '{kind}'",
    "range_delete": "DELETE FROM t WHERE id < 3000",
    "other_column": "UPDATE t SET id = -id WHERE id % 3 > 0",
}


def some_kind(values: list[str]) -> str:
    """A pattern that about a tenth of the values match."""
    pieces = {value[-9:][:length] for value in values[:200] for length in (2, 3, 5, 9)}
    off = {piece: abs(sum(piece in v for v in values[:2000]) - 200) for piece in sorted(pieces)}
    return f"%{min(off, key=off.get)}%"


def judge(db, singles: list[tuple[str, str]], compounds: list[str]) -> tuple[list, list]:
    """The q-errors of us and of stock on each condition; and the intervals that miss the truth."""
    conditions = [f"c {operator} '{pattern}'" for operator, pattern in singles] + compounds
    counts = ", ".join(f"count(*) FILTER (WHERE {condition})" for condition in conditions)
    (truths,) = db.rows(f"SELECT {counts} FROM t")

    def errors(enabled: bool) -> list[float]:
        db.set("like_stats.enabled", enabled)
        estimates = [db.estimate(f"SELECT FROM t WHERE {condition}") for condition in conditions]
        return [q_error(max(e, 10), max(t, 10)) for e, t in zip(estimates, truths, strict=True)]

    stock, ours = errors(False), errors(True)
    missed = []
    for (operator, pattern), truth in zip(singles, truths, strict=False):
        query = "SELECT low, high FROM like_estimate('t', 'c', %s, %s)"
        ((low, high),) = db.rows(query, [pattern, operator])
        if low is not None and not low <= truth <= high:
            missed.append((operator, pattern, low, high, truth))
    return list(zip(conditions, ours, stock, strict=True)), missed


@pytest.mark.parametrize("max_size", ["4MB", "300kB"])
@pytest.mark.parametrize("column", COLUMNS)
def test_we_are_never_far_behind_stock_and_our_intervals_hold(db, column, max_size):
    draw = Random(column)
    rows = [COLUMNS[column](draw) for _ in range(ROWS)]
    values = [value for value in rows if value]
    kind, rare = some_kind(values), max(values)
    touched = [rare, f"{BURST}7", *[value for value in values if kind[1:-1] in value][:3]]
    db.execute("SET jit = off; CREATE TABLE original (id integer, c text)")
    db.copy_rows("original", enumerate(rows))

    faults, all_ours, all_stock = [], [], []
    for name, change in CHANGES.items():
        db.execute("DROP TABLE IF EXISTS t; CREATE TABLE t AS TABLE original; ANALYZE t")
        build(db, col="c", options=f"max_size => '{max_size}'")
        db.execute(change.format(kind=kind, rare=rare))
        db.execute("ANALYZE t")
        sources = [draw.choice(draw.choice([values, touched])) for _ in range(CONDITIONS)]
        singles = [("LIKE", kind), *(single(draw, value) for value in sources)]
        compounds = [compound(draw, value, draw.choice(values)) for value in sources]
        for stage in ("changed", "refreshed"):
            errors, missed = judge(db, singles, compounds)
            behind = [error for error in errors if error[1] > BEHIND * error[2]]
            faults += [(name, stage, fault) for fault in missed + behind]
            all_ours += [error[1] for error in errors]
            all_stock += [error[2] for error in errors]
            if not refresh(db, "t"):
                break
    assert faults == []
    # Giving the stock estimate every time would pass the test above.
    assert sum(all_ours) < sum(all_stock)
