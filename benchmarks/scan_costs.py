"""Times the work of scans through indexes, in operators as `costs` defines them."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import geometric_mean, median

import numpy as np

from benchmarks import costs
from benchmarks.costs import Clock
from benchmarks.report import Row
from benchmarks.rig import Rig
from scripts.cli import say
from scripts.harness.session import Plan, Session

# About 100 MB: far more than a processor's caches hold, and less than shared buffers.
WIDE_ROWS = 500_000
WIDE_TABLE = """
    CREATE {kind} TABLE {name} AS
    SELECT id, hashint4(id) AS scattered, repeat('x', 160) AS pad
    FROM generate_series(1, {rows}) id;
    CREATE INDEX ON {name} (id);
    CREATE INDEX ON {name} (scattered)"""
WORDS_TIMED = 60
# The default `siglen` of gist_trgm_ops, in bits.
SIGNATURE_BITS = 96
# A longer value's trigrams do not fit in a GiST index.
MOST_CHARACTERS = 500


def run(bench: Rig) -> None:
    say("scan costs")
    column = bench.columns[0]
    with bench.database(column) as session:
        clock = Clock(session, bench.repeats)
        operator_ns = geometric_mean(costs.operator_times(clock).values())
        timed = dict(_pages(clock, min(bench.most_rows or WIDE_ROWS, WIDE_ROWS)))
        values = [value[:MOST_CHARACTERS].lower() for value in column.values]
        session.execute("CREATE EXTENSION pg_trgm; CREATE TABLE sample (c text)")
        session.copy_rows("sample", ([value] for value in values))
        session.execute("SET enable_seqscan = off; SET enable_indexscan = off")
        words, counts = _words(values), Counter(t for value in values for t in _trigrams(value))
        timed |= _gin(clock, words, counts)
        entry_ns, bits = _gist(clock, words)
        timed["testing a row's entry in a GiST index"] = entry_ns
    rows: list[Row] = [{"work": work, "operators": ns / operator_ns} for work, ns in timed.items()]
    caption = (
        f"Scans through indexes, in operators of {operator_ns:.1f} ns. The trigram indexes are on"
        f" {column.name}. A GiST page's signature is as full as with {bits:.0f} random bits."
    )
    bench.report.table("scan-costs", caption, rows)


def _pages(clock: Clock, rows: int) -> Iterator[tuple[str, float]]:
    """The time of a walk in which each row is on another page, less that of one in order."""
    session = clock.session

    def walk_ns(table: str, key: str) -> float:
        return clock.run(f"SELECT FROM {table} WHERE pad IS NULL ORDER BY {key}")[0] / rows

    # A temporary table has buffers of its own, which hold few of its pages.
    for kind, name in (("", "wide"), ("TEMPORARY", "unbuffered")):
        session.execute(WIDE_TABLE.format(kind=kind, name=name, rows=rows))
        session.execute(f"VACUUM ANALYZE {name}")
    with session.transaction():
        session.execute("SET LOCAL enable_sort = off")
        in_order, scattered = walk_ns("wide", "id"), walk_ns("wide", "scattered")
        yield "visiting a page in shared buffers", scattered - in_order
        unbuffered = walk_ns("unbuffered", "scattered")
        yield "reading one from the system's cache", unbuffered - scattered
    with session.transaction():
        session.execute("SET LOCAL enable_seqscan = off; SET LOCAL enable_indexscan = off")
        # As many rows as the table has pages: from all over it, and from its start.
        some = session.value("SELECT relpages FROM pg_class WHERE oid = 'wide'::regclass")
        bound = session.value(f"SELECT scattered FROM wide ORDER BY 1 OFFSET {some - 1} LIMIT 1")
        conditions = (f"scattered <= {bound}", f"id <= {some}")
        times = [clock.run(f"SELECT FROM wide WHERE pad IS NULL AND {c}")[0] for c in conditions]
        pages = session.value(
            f"SELECT count(DISTINCT (ctid::text::point)[0]) FROM wide WHERE {conditions[0]}"
        )
        yield "visiting a page in a bitmap scan", (times[0] - times[1]) / pages


def _trigrams(text: str) -> set[str]:
    return {text[start : start + 3] for start in range(len(text) - 2)}


def _words(values: Sequence[str]) -> list[str]:
    """Words whose ranks by frequency are evenly spread on a logarithmic scale."""
    words = Counter(word for value in values for word in re.findall(r"[^\W_]{3,}", value))
    ranked = [word for word, _ in words.most_common()] or ["none"]
    return [ranked[round(len(ranked) ** (n / WORDS_TIMED)) - 1] for n in range(WORDS_TIMED)]


def _search(clock: Clock, word: str) -> Plan:
    """The index's node in the quickest of some searches for a word."""
    query, options = "SELECT FROM sample WHERE c LIKE %s", "ANALYZE, BUFFERS"
    runs = (clock.session.explain(query, [f"%{word}%"], options) for _ in range(clock.repeats + 1))
    nodes: list[Plan] = [run["Plan"]["Plans"][0] for run in runs]
    return min(nodes, key=lambda node: node["Actual Total Time"])


def _index(session: Session, method: str) -> None:
    session.execute("DROP INDEX IF EXISTS trigrams")
    session.execute(f"CREATE INDEX trigrams ON sample USING {method} (c {method}_trgm_ops)")
    session.execute("VACUUM ANALYZE sample")


def _gin(clock: Clock, words: Sequence[str], counts: Counter[str]) -> dict[str, float]:
    """Fits three kinds of work to the times of searches, with the least relative error."""
    _index(clock.session, "gin")
    relative = []
    for word in words:
        lists = [counts[trigram] for trigram in _trigrams(word)]
        ns = max(1e6 * _search(clock, word)["Actual Total Time"], 1)
        relative.append([work / ns for work in (len(lists), sum(lists), len(lists) * min(lists))])
    fitted = np.linalg.lstsq(np.array(relative), np.ones(len(relative)))[0]
    kinds = ("finding a trigram's list", "reading an entry of it", "looking for a candidate in it")
    return {f"GIN: {kind}": float(ns) for kind, ns in zip(kinds, fitted, strict=True)}


def _gist(clock: Clock, words: Sequence[str]) -> tuple[float, float]:
    """The time for each entry on a page that is read, and the random bits in a signature."""
    _index(clock.session, "gist")
    size = "SELECT relpages, reltuples FROM pg_class WHERE oid = 'trigrams'::regclass"
    ((pages, rows),) = clock.session.rows(size)
    times, fills = [], []
    for word in words:
        node = _search(clock, word)
        share = (node["Shared Hit Blocks"] + node["Shared Read Blocks"]) / pages
        times.append(1e6 * node["Actual Total Time"] / (share * rows))
        # Nearly all the pages that are read for a rare word are read by chance.
        fills.append((node["Actual Rows"], share ** (1 / len(_trigrams(word)))))
    fill = median(fill for _, fill in sorted(fills)[: len(fills) // 3])
    return median(times), -SIGNATURE_BITS * math.log(max(1 - fill, 1 / SIGNATURE_BITS))
