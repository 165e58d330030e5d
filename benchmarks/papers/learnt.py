"""The LEARNT paper's experiment on its data set Author, by the recipe in its section 8.1.

Its patterns are drawn evenly from the distinct prefixes, suffixes and substrings of up to ten
characters. Those that match nothing are made by appending some characters to the others.
"""

import random
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

from benchmarks import rig
from benchmarks.columns import Column
from benchmarks.report import Row
from benchmarks.rig import Rig
from scripts.patterns import escape, q_error, quote

DATA, ROWS = "the LEARNT paper's Author", 111_162
LONGEST = 10
LENGTHS = range(1, LONGEST + 1)
# So many patterns of each form are drawn for each of PATTERNS.
DRAWS = 100
# From its Tables 10 and 8. Its machine is not this one.
PAPERS_MEGABYTES, PAPERS_SECONDS = 0.51, 17.13


class Form(NamedTuple):
    template: str
    literals: Callable[[str], Iterable[str]]
    # From its Table 7: the percentage of empty patterns that are estimated at under two rows.
    papers_empty: float


def _substrings(value: str) -> Iterable[str]:
    return (value[start : start + length] for start in range(len(value)) for length in LENGTHS)


FORMS = [
    Form("{}%", lambda value: (value[:length] for length in LENGTHS), 99.47),
    Form("%{}", lambda value: (value[-length:] for length in LENGTHS), 99.44),
    Form("%{}%", _substrings, 99.10),
]
# From its Table 6, which has the same for each form.
PAPERS_MEAN, PAPERS_MOST = 1.38, 1.5


def _empty(literals: Sequence[str], counts: Counter[str], draw: random.Random) -> list[str]:
    characters = sorted(set("".join(literals)))
    longer = (
        literal + "".join(draw.choices(characters, k=draw.randint(1, LONGEST - len(literal))))
        for literal in literals
        if len(literal) < LONGEST
    )
    return [literal for literal in longer if literal not in counts]


def run(bench: Rig, column: Column) -> None:
    draw = random.Random(0)
    rows: list[Row] = []
    with bench.database(column) as session:
        options = f"method => 'learnt', error_bound => 1.5, max_length => {LONGEST}"
        seconds = rig.seconds(session, f"SELECT build_like_stats('item', 'value', {options})")
        megabytes = rig.summary_bytes(session) / 1e6

        def estimate(form: Form, literal: str) -> float:
            pattern = quote(form.template.format(escape(literal)))
            return session.estimate(rig.search(f"value LIKE {pattern}"))

        for form in FORMS:
            counts = Counter(own for value in column.values for own in set(form.literals(value)))
            literals = draw.sample(sorted(counts), min(len(counts), DRAWS * bench.patterns))
            errors = [q_error(estimate(form, literal), counts[literal]) for literal in literals]
            empty = [estimate(form, literal) < 2 for literal in _empty(literals, counts, draw)]
            rows.append(
                {
                    "pattern": form.template.format("S"),
                    "mean": fmean(errors),
                    "the paper's mean": PAPERS_MEAN,
                    "most": max(errors),
                    "the paper's most": PAPERS_MOST,
                    "empty, under 2 rows %": 100 * fmean(empty),
                    "the paper's %": form.papers_empty,
                }
            )
    caption = (
        f"q-errors of LEARNT on {column.name}, for {DRAWS * bench.patterns:,} patterns of each"
        f" form. The summary has {megabytes:.2f} MB (the paper: {PAPERS_MEGABYTES}), and its build"
        f" takes {seconds:.2f} s (the paper: {PAPERS_SECONDS})."
    )
    bench.report.table("paper-learnt", caption, rows)
