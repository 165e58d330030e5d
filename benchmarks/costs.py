"""Times the work that the planner is charged for, which gives the prices in `estimators::cost`.

Every figure is given in operators, the unit of `cpu_operator_cost`. A charge is weighed against the
cost of other work, so the time of one operator is taken from that work: from five ordinary plans,
as the geometric mean of their times divided by the costs that PostgreSQL gives them.
"""

import random
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import geometric_mean, linear_regression, median

from benchmarks import rig
from benchmarks.report import Row
from benchmarks.rig import Rig
from scripts.cli import say
from scripts.harness.session import Session

ALPHABETS = {"ASCII": "abcdefghijklmnopqrstuvwxyz", "Cyrillic": "абвгдежзиклмнопрстуфхцчшэюя"}
# In bytes. The server stores the first kind as they are, and compresses the second.
PLAIN_WIDTHS = (16, 64, 256, 1024)
COMPRESSED_WIDTHS = (3000, 12_000)
TEXT_BYTES = 8 << 20
MOST_ROWS = 200_000
VOCABULARY = 300
# Each kind of match, on a column `c` and with a `word` that no row holds.
MATCHES = {
    "anchored LIKE": "{c} LIKE '{word}%'",
    "LIKE": "{c} LIKE '%{word}%'",
    "anchored ILIKE": "{c} ILIKE '{word}%'",
    "ILIKE": "{c} ILIKE '%{word}%'",
    "anchored LIKE on lower()": "lower({c}) LIKE '{word}%'",
    "anchored regex": "{c} ~ '^{word}'",
    "regex": "{c} ~ '{word}'",
    "regex ignoring case": "{c} ~* '{word}'",
}
# Those that are timed with fast matching too.
FAST_KINDS = ("LIKE", "ILIKE", "regex")
FOLDS = [kind for kind in MATCHES if "anchored ILIKE" in kind or "lower" in kind]
# Only folding case depends on the collation. The database's own is from libc.
OTHER_COLLATIONS = ("C", "und-x-icu")
JOIN = "SELECT count(b.value) FROM item a JOIN item b ON b.id = a.{key}"
# Each ordinary plan, as a query and the kinds of plan that must be turned off to get it.
ORDINARY_PLANS = {
    "scan": ("SELECT FROM item WHERE id + 1 < 0", ()),
    "sort": ("SELECT FROM item ORDER BY id + scattered", ()),
    "hash join": (JOIN.format(key="scattered"), ("mergejoin", "nestloop")),
    "nested loop": (JOIN.format(key="scattered"), ("mergejoin", "hashjoin", "memoize")),
    "memoized loop": (JOIN.format(key="repeated"), ("mergejoin", "hashjoin")),
}
# How many rows share each value of the column `repeated`.
REPEATS_OF_KEY = 10
JOINED_TABLES = (1, 2, 3, 4, 5)
PLANS_TIMED = 40


@dataclass(frozen=True)
class Clock:
    session: Session
    repeats: int

    def run(self, query: str) -> tuple[float, float]:
        """The least time that a query takes in nanoseconds, and its cost."""
        runs = [
            self.session.explain(query, options="ANALYZE, TIMING OFF")
            for _ in range(self.repeats + 1)
        ]
        return 1e6 * min(run["Execution Time"] for run in runs), runs[0]["Plan"]["Total Cost"]

    def scan_ns(self, condition: str, *, fast: bool = False) -> float:
        self.session.set("like_stats.fast_match", fast)
        return self.run(f"SELECT FROM sample WHERE {condition}")[0]


def run(bench: Rig) -> None:
    say("costs")
    with bench.database(bench.columns[0]) as session:
        clock = Clock(session, bench.repeats)
        units = operator_times(clock)
        operator_ns = geometric_mean(units.values())
        spare = _spare_in_a_scan(clock, units["scan"] / operator_ns)
        most_rows = min(bench.most_rows or MOST_ROWS, MOST_ROWS)
        matches: list[Row] = [
            {"text": name, "work": work, "a row": row / operator_ns, "a byte": byte / operator_ns}
            for name, letters in ALPHABETS.items()
            for work, row, byte in _matches(clock, letters, most_rows)
        ]
        others: list[Row] = [
            {"work": work, "operators": ns / operator_ns} for work, ns in _other_work(clock)
        ]
        others.append({"work": "to spare in the cost of a scanned row", "operators": spare})
    unit = f"in operators of {operator_ns:.1f} ns"
    plans: list[Row] = [{"plan": plan, "ns": ns} for plan, ns in units.items()]
    bench.report.table("operator-time", "The time of one operator's cost in each plan.", plans)
    bench.report.table("match-costs", f"A match that fails, {unit}.", matches)
    bench.report.table("planning-costs", f"Planning and scanning, {unit}.", others)


def _add_keys(session: Session) -> None:
    """Gives `item` a key, and two columns that refer to it in no order."""
    rows = session.value("SELECT count(*) FROM item")
    for name, values in (("scattered", rows), ("repeated", max(rows // REPEATS_OF_KEY, 1))):
        formula = f"abs(hashint4(id)::bigint) % {values}"
        session.execute(f"ALTER TABLE item ADD {name} int GENERATED ALWAYS AS ({formula}) STORED")
    session.execute("ALTER TABLE item ADD PRIMARY KEY (id)")
    session.execute("VACUUM ANALYZE item")


def operator_times(clock: Clock) -> dict[str, float]:
    """The nanoseconds of one operator's cost in each ordinary plan. It gives `item` its keys."""
    session, times = clock.session, {}
    _add_keys(session)
    operator_cost = float(session.value("SHOW cpu_operator_cost"))
    for plan, (query, unwanted) in ORDINARY_PLANS.items():
        with session.transaction():
            # The table is cached, and the work is to stay in memory.
            session.execute("SET LOCAL random_page_cost = 1.1; SET LOCAL work_mem = '256MB'")
            for kind in unwanted:
                session.execute(f"SET LOCAL enable_{kind} = off")
            ns, cost = clock.run(query)
        times[plan] = ns / cost * operator_cost
    return times


def _spare_in_a_scan(clock: Clock, share_used: float) -> float:
    """The operators that a scanned row costs beyond its time, which is `share_used` of its cost."""
    session = clock.session
    cost: float = session.explain(ORDINARY_PLANS["scan"][0])["Plan"]["Total Cost"]
    operators = cost / float(session.value("SHOW cpu_operator_cost"))
    return (1 - share_used) * operators / float(session.value("SELECT count(*) FROM item"))


def _fill(session: Session, letters: str, width: int, most_rows: int) -> tuple[int, float]:
    """Makes the table `sample` of words, and returns its rows and their mean bytes."""
    draw = random.Random(width)
    words = ["".join(draw.choices(letters, k=draw.randint(2, 9))) for _ in range(VOCABULARY)]
    weights = [1 / rank for rank in range(1, VOCABULARY + 1)]
    length = width // len(letters[0].encode())
    rows = min(TEXT_BYTES // width, most_rows)
    session.execute("DROP TABLE IF EXISTS sample; CREATE TABLE sample (c text)")
    texts = (" ".join(draw.choices(words, weights, k=length // 3)) for _ in range(rows))
    session.copy_rows("sample", ([text[:length].capitalize()] for text in texts))
    session.execute("VACUUM ANALYZE sample")
    return rows, float(session.value("SELECT avg(octet_length(c)) FROM sample"))


def _matches(clock: Clock, letters: str, most_rows: int) -> Iterator[tuple[str, float, float]]:
    """Each kind of work, with its nanoseconds for a row and for a byte."""
    word = letters[3:15:2]
    conditions = {kind: form.format(c="c", word=word) for kind, form in MATCHES.items()}
    conditions |= {f"fast {kind}": conditions[kind] for kind in FAST_KINDS}
    known = "SELECT collname::text FROM pg_collation WHERE collname = ANY (%s) ORDER BY 1"
    for (collation,) in clock.session.rows(known, [list(OTHER_COLLATIONS)]):
        for kind in FOLDS:
            column = f'c COLLATE "{collation}"'
            conditions[f"{kind}, {collation}"] = MATCHES[kind].format(c=column, word=word)

    def time_rows(width: int, timed: dict[str, str]) -> dict[str, tuple[float, float]]:
        rows, mean_bytes = _fill(clock.session, letters, width, most_rows)
        scan = clock.scan_ns("c IS NULL")
        took = {kind: clock.scan_ns(c, fast=kind.startswith("fast")) for kind, c in timed.items()}
        return {kind: (mean_bytes, (ns - scan) / rows) for kind, ns in took.items()}

    # An anchored LIKE reads a byte or two, so on compressed values it times their expansion.
    expansion = {"expanding a compressed value": conditions["anchored LIKE"]}
    for widths, timed in ((PLAIN_WIDTHS, conditions), (COMPRESSED_WIDTHS, expansion)):
        points = [time_rows(width, timed) for width in widths]
        for kind in timed:
            yield kind, *line([point[kind] for point in points])


def line(points: list[tuple[float, float]]) -> tuple[float, float]:
    """The intercept and slope with the least error relative to x, so that short values count."""
    fixed, slope = linear_regression([1 / x for x, _ in points], [y / x for x, y in points])
    return fixed, slope


def _other_work(clock: Clock) -> Iterator[tuple[str, float]]:
    """What the choice between a generic plan and custom ones weighs, in nanoseconds."""
    session = clock.session
    session.execute("CREATE INDEX ON item (scattered)")
    rig.build(session)
    times = []
    for tables in JOINED_TABLES:
        links = (f" JOIN item t{n} ON t{n}.id = t{n - 1}.scattered" for n in range(1, tables))
        joins = "".join(links)
        query = f"SELECT t0.id FROM item t0{joins} WHERE t0.id = 7 AND t0.value ILIKE '%word%'"
        times.append(1000 * median(rig.planning_us(session, query) for _ in range(PLANS_TIMED)))
    # In a chain of tables the planner considers each run of neighbours: a table or a join.
    relations = [tables * (tables + 1) / 2 for tables in JOINED_TABLES]
    yield "planning a table or a join", median(t / n for t, n in zip(times, relations, strict=True))
