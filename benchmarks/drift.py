"""Error as a table changes after its build, before and after a refresh.

Of the changed share, two thirds are inserted rows in a new vocabulary and a third deleted rows.
"""

import random
import time
from collections.abc import Sequence
from statistics import fmean

from matplotlib.figure import Figure

from benchmarks import rig
from benchmarks.columns import Column
from benchmarks.report import Row, q_error_axis
from benchmarks.rig import Rig
from scripts.cli import say
from scripts.harness.session import Session
from scripts.patterns import Generator, q_error

PERCENTS_CHANGED = (0, 3, 6, 15, 30, 45, 60, 81, 100)
STATES = {"stock": "#555555", "stale": "#e69f00", "refreshed": "#0072b2"}
# A mean q-error is swayed by its few worst patterns, so it needs more than a family has.
PATTERN_FACTOR = 3


def other_vocabulary(values: Sequence[str]) -> list[str]:
    """The values with their letters exchanged at random: new words, distributed as the old."""
    letters = sorted(filter(str.isalpha, set("".join(values))))
    exchange: dict[int, str] = {}
    for kind in {(letter.isascii(), letter.isupper()) for letter in letters}:
        alike = [letter for letter in letters if (letter.isascii(), letter.isupper()) == kind]
        shuffled = random.Random(0).sample(alike, len(alike))
        exchange |= dict(zip(map(ord, alike), shuffled, strict=True))
    return [value.translate(exchange) for value in values]


def change(session: Session, row_count: int, new_values: Sequence[str], percent: int) -> None:
    draw = random.Random(percent)
    deleted = draw.sample(range(row_count), row_count * percent // 300)
    inserted = new_values[: row_count * percent * 2 // 300]
    # A backend reports its changes to the statistics system when it ends, at the latest.
    with Session.open(session.cluster, session.info.dbname) as writer:
        writer.execute("DELETE FROM item WHERE id = ANY (%s)", [deleted])
        writer.copy_rows("item", enumerate(inserted, row_count))
    session.execute("ANALYZE item")


def measure(bench: Rig, column: Column, new_values: Sequence[str], percent: int) -> tuple[Row, Row]:
    """The errors at one share changed, and what the refresh did."""
    words = {
        f"{age} words": Generator(values, words=True).draw(
            "substring", PATTERN_FACTOR * bench.patterns
        )
        for age, values in (("old", column.values), ("new", new_values))
    }
    errors: Row = {"changed %": percent}
    with bench.database(column) as session:
        rig.build(session)
        change(session, len(column.values), new_values, percent)
        truths = {kind: rig.true_counts(session, found) for kind, found in words.items()}

        def record(state: str) -> None:
            session.set("like_stats.enabled", state != "stock")
            for kind, conditions in words.items():
                estimates = (session.estimate(rig.search(c)) for c in conditions)
                errors[f"{kind}, {state}"] = fmean(map(q_error, estimates, truths[kind]))

        record("stock")
        record("stale")
        ((seen, status),) = session.rows("SELECT changed, status FROM like_stats")
        start = time.perf_counter()
        actions = session.rows("SELECT action FROM refresh_like_stats('item')")
        refresh_seconds = time.perf_counter() - start
        record("refreshed")
        build_seconds = rig.build(session)
    return errors, {
        "changed %": percent,
        "the view says %": 100 * float(seen),
        "status": status,
        "refresh": actions[0][0] if actions else "nothing to do",
        "refresh s": refresh_seconds,
        "full build s": build_seconds,
        "refresh / build": refresh_seconds / build_seconds,
    }


def run(bench: Rig) -> None:
    column = bench.columns[0]
    new_values = other_vocabulary(column.values)
    random.Random(0).shuffle(new_values)
    errors, refreshes = [], []
    for percent in PERCENTS_CHANGED:
        say(f"drift: {column.name}, {percent}% changed")
        error, refresh = measure(bench, column, new_values, percent)
        errors.append(error)
        refreshes.append(refresh)
    caption = (
        f"Mean q-error of '%word%' on {column.name}, after the change and an ANALYZE."
        " 15% changed is 10% inserted, in a new vocabulary, and 5% deleted."
    )
    bench.report.table("drift", caption, errors)
    bench.report.table("refresh", "refresh_like_stats() after each of those changes.", refreshes)

    figure = Figure(figsize=(10, 4), layout="constrained")
    figure.suptitle(f"Error as {column.name} changes", parse_math=False)
    for place, kind in enumerate(("old words", "new words"), 1):
        axes = figure.add_subplot(1, 2, place)
        for state, colour in STATES.items():
            series = [float(row[f"{kind}, {state}"]) for row in errors]
            style = "s--" if state == "stock" else "o-"
            axes.plot(PERCENTS_CHANGED, series, style, label=state, color=colour, markersize=4)
        axes.set(title=kind, xlabel="rows changed since the build, %")
        q_error_axis(axes)
        axes.legend(frameon=False)
    bench.report.plot("drift", figure)
