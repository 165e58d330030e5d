"""The SSCard paper's experiment on TPC-H's part names, with the substrings of their words."""

from collections import Counter
from statistics import fmean

from benchmarks import rig
from benchmarks.columns import Column
from benchmarks.report import Row
from benchmarks.rig import Rig
from scripts.patterns import contains, q_error

DATA, ROWS = "the SSCard paper's TPCH-PN", 200_000
LONGEST = 8
PERCENTILES = (50, 90, 99, 100)
# From its tables of q-errors and of sizes, for an epsilon of 32.
PAPERS_ROW: Row = {"estimator": "the paper's spline", "mean": 1.0}
PAPERS_ROW |= {"p50": 1.0, "p90": 1.0, "p99": 1.0, "p100": 1.02, "MB": 0.37}


def _true_counts(column: Column) -> Counter[str]:
    words = {word for value in column.values for word in value.split()}
    substrings = {
        word: {
            word[start:end]
            for end in range(len(word) + 1)
            for start in range(max(0, end - LONGEST), end)
        }
        for word in words
    }
    counts: Counter[str] = Counter()
    for value in column.values:
        counts.update(set().union(*(substrings[word] for word in value.split())))
    return counts


def run(bench: Rig, column: Column) -> None:
    counts, rows = _true_counts(column), [PAPERS_ROW]
    with bench.database(column) as session:
        for label, method in (("our spline", "sscard ε=32"), ("our FM-index", "sscard ε=0")):
            rig.build(session, method)
            errors = [
                q_error(session.estimate(rig.search(f"value LIKE {contains(literal)}")), truth)
                for literal, truth in counts.items()
            ]
            row: Row = {"estimator": label, "mean": fmean(errors)}
            row |= {f"p{percent}": rig.percentile(errors, percent) for percent in PERCENTILES}
            rows.append(row | {"MB": rig.summary_bytes(session) / 1e6})
    caption = (
        f"q-errors on {column.name}, for all {len(counts):,} substrings of its words, of up to"
        f" {LONGEST} letters."
    )
    bench.report.table("paper-sscard", caption, rows)
