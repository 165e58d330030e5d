"""What CRT, the trees and the join sketch are each worth, on tables far over their budgets.

A method is measured on just those queries whose estimate it has a part in.
"""

import random
from collections.abc import Sequence
from statistics import fmean, geometric_mean

from psycopg import ClientCursor

from benchmarks.columns import Column
from benchmarks.queries import packages
from benchmarks.report import Row
from benchmarks.rig import Rig
from scripts import package_index
from scripts.cli import say
from scripts.harness.session import Session
from scripts.patterns import contains, q_error

# The budget of a summary, as a share of its text; and that of a profile.
SUMMARY_SHARE, LEAST_BUDGET = 0.03, 64 << 10
PROFILE_BUDGET = "400kB"
# So many queries are drawn for each of PATTERNS.
DRAWS = 6
LENGTHS = (4, 16)
BESIDE_A_PATTERN = [
    "package WHERE description ILIKE %(own_word)s AND section_id = %(section_id)s",
    "package WHERE name LIKE %(name_word)s AND section_id = %(section_id)s",
]
JOINS = [packages.JOINED[name] for name in ("what needs the matches", "what the matches need")]


def _estimates(session: Session, sources: Sequence[str], without: str) -> list[float]:
    with Session.open(session.cluster, session.info.dbname) as new:
        new.set("like_stats.debug_without", without)
        return [new.estimate(f"SELECT FROM {source}") for source in sources]


def _row(session: Session, method: str, label: str, sources: Sequence[str]) -> Row:
    pairs = zip(*(_estimates(session, sources, own) for own in (method, "none")), strict=True)
    changed = {own: pair for own, pair in zip(sources, pairs, strict=True) if pair[0] != pair[1]}
    truths = {source: session.value(f"SELECT count(*) FROM {source}") for source in changed}
    row: Row = {"method": method, "on": label, "queries": len(sources), "changed": len(changed)}
    for place, side in enumerate(("without", "with")):
        errors = [q_error(pair[place], truths[own]) for own, pair in changed.items()] or [1.0]
        row |= {f"{side}, mean": fmean(errors), f"{side}, geometric": geometric_mean(errors)}
    return row


def _of_crt(bench: Rig, column: Column) -> list[Row]:
    draw, pieces = random.Random(0), []
    for value in draw.choices(column.values, k=DRAWS * bench.patterns):
        length = draw.randint(*LENGTHS)
        pieces.append(value[draw.randint(0, max(0, len(value) - length)) :][:length])
    budget = max(LEAST_BUDGET, int(SUMMARY_SHARE * column.text_bytes))
    with bench.database(column) as session:
        session.execute("SELECT drop_like_profile('item')")
        session.execute("SELECT build_like_stats('item', 'value', max_size => %s)", [str(budget)])
        return [
            _row(
                session,
                "crt",
                f"{column.name}, {operator}",
                sorted({f"item WHERE value {operator} {contains(piece)}" for piece in pieces}),
            )
            for operator in ("LIKE", "ILIKE")
        ]


def _of_profiles(bench: Rig) -> list[Row]:
    with bench.new_database(extension=True) as session:
        packages.load(session, bench.most_rows)
        session.execute("VACUUM ANALYZE")
        session.execute(packages.STATISTICS)
        for table in ("package", "dependency"):
            session.execute(
                "SELECT build_like_profile(%s, max_size => %s)", [table, PROFILE_BUDGET]
            )
        searches = packages.searches(session, DRAWS * bench.patterns)
        mogrify = ClientCursor(session).mogrify

        def filled(shapes: list[str]) -> list[str]:
            return sorted({mogrify(shape, own) for shape in shapes for own in searches})

        return [
            _row(session, "trees", "a pattern and a section", filled(BESIDE_A_PATTERN)),
            _row(session, "sketch", "packages and dependencies", filled(JOINS)),
        ]


def run(bench: Rig) -> None:
    say("papers: CRT, the trees and the sketch")
    rows = [row for column in bench.columns for row in _of_crt(bench, column)]
    if package_index.files():
        rows += _of_profiles(bench)
    caption = (
        "q-errors of the estimates that a method changes. A summary's budget is"
        f" {SUMMARY_SHARE:.0%} of its text, and a profile's {PROFILE_BUDGET}."
    )
    bench.report.table("paper-methods", caption, rows)
