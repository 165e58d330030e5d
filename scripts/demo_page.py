"""The demo's search page and its search across two tables, timed with the extension and without."""

import json
import random
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from scripts.harness.cluster import Cluster

# A longer value does not fit in a b-tree, so the page is then sorted by `id`.
MOST_SORTED_BYTES = 2000
PAGE = "SELECT id, value FROM item WHERE value ILIKE {pattern} ORDER BY {order} LIMIT 20"
# Each item is the text of one reply, to a random item.
REPLIES = """
    ALTER TABLE item ADD PRIMARY KEY (id);
    CREATE TABLE reply AS
    SELECT 1 + abs(hashint4(id) % (SELECT max(id) FROM item)) AS item_id, value FROM item;
    CREATE INDEX ON reply (item_id);
    CREATE INDEX ON reply USING gin (value gin_trgm_ops);
    VACUUM ANALYZE reply;
    SELECT build_like_stats('reply', 'value')"""
ACROSS_TABLES = """SELECT count(*) FROM reply r JOIN item i ON i.id = r.item_id
WHERE r.value ILIKE $1 OR i.value ILIKE $1"""
TERMS_OF_A_KIND = 10
# For each kind of term, one row in so many holds it.
RARITIES = {"rare": 10_000, "middling": 300, "common": 30}
ROUNDS = 3
# Whether the statement is prepared, and `like_stats.enabled`.
WAYS = [(False, "off"), (False, "on"), (True, "off"), (True, "on")]


@dataclass(frozen=True)
class Term:
    kind: str
    word: str
    rows: int

    @property
    def pattern(self) -> str:
        """As SQL. A word has no quote and no wildcard."""
        return f"'%{self.word}%'"


def terms(values: Sequence[str]) -> list[Term]:
    """For each kind, the words of four letters or more that come nearest to its rarity."""
    words = (word for value in values for word in set(re.findall(r"[^\W\d_]{4,}", value.lower())))
    counts = sorted(Counter(words).items())
    # Many words are equally rare, and the first in the alphabet would be no fair choice among them.
    random.Random(0).shuffle(counts)
    chosen = []
    for kind, rarity in RARITIES.items():
        wanted = len(values) / rarity
        counts.sort(key=lambda count: max(count[1] / wanted, wanted / count[1]))
        chosen += [Term(kind, *count) for count in counts[:TERMS_OF_A_KIND]]
        del counts[:TERMS_OF_A_KIND]
    return chosen


def times(cluster: Cluster, page: str, searched: Sequence[Term]) -> list[list[float]]:
    """For each term the least ms of each of WAYS, planning included. The ways take turns."""
    script = f"LOAD 'pg_like_stats'; PREPARE page_off AS {page}; PREPARE page_on AS {page};"
    statements = [
        f"SET like_stats.enabled = {setting}; EXPLAIN (ANALYZE, TIMING off, FORMAT JSON) "
        + (
            f"EXECUTE page_{setting}({term.pattern});"
            if is_prepared
            else page.replace("$1", term.pattern) + ";"
        )
        for term in searched
        for is_prepared, setting in WAYS
    ]
    script += "\\echo ---\n".join(statements * (ROUNDS + 1))
    runs = [json.loads(text)[0] for text in cluster.psql(script).split("\n---\n")]
    took = [run["Planning Time"] + run["Execution Time"] for run in runs]
    # The first round warms the caches, and lets a prepared statement settle on its kind of plan.
    least = [min(took[place :: len(statements)][1:]) for place in range(len(statements))]
    return [least[start : start + len(WAYS)] for start in range(0, len(least), len(WAYS))]


def show(cluster: Cluster, values: Sequence[str]) -> None:
    searched = terms(values)
    if not searched:
        print("\nThere is no word of four letters to search for.")
        return
    order = "value" if max(len(value.encode()) for value in values) <= MOST_SORTED_BYTES else "id"
    cluster.psql(f"CREATE INDEX ON item ({order})")
    page = PAGE.format(pattern="$1", order=order)
    rarities = ", ".join(f"{rarity:,}" for rarity in RARITIES.values())
    print(f"\nA search page, with an index on {order}:\n\n{page};\n")
    print(
        f"The terms of each kind are the {TERMS_OF_A_KIND} words that come nearest to being in one"
    )
    print(f"row in {rarities}. Times are their mean ms, planning included.")
    _table(cluster, "With no index for the pattern", page, searched)
    if cluster.psql("SELECT 1 FROM pg_available_extensions WHERE name = 'pg_trgm'"):
        cluster.psql(
            "CREATE EXTENSION pg_trgm; CREATE INDEX ON item USING gin (value gin_trgm_ops)"
        )
        _table(cluster, "With a trigram index", page, searched)
        cluster.psql(REPLIES)
        print(f"\nA search across two tables, the second with the same texts:\n\n{ACROSS_TABLES};")
        _table(cluster, "With a trigram index on each", ACROSS_TABLES, searched)


def _table(cluster: Cluster, title: str, page: str, searched: Sequence[Term]) -> None:
    mixed = random.Random(0).sample(searched, len(searched))
    timed = dict(zip(mixed, times(cluster, page, mixed), strict=True))
    print(f"\n{title + ':':<40}{'not prepared':>18}{'prepared':>18}")
    print(f"{'':>10}  {'such as':<20}{'rows':>8}" + f"{'stock':>9}{'ours':>9}" * 2)
    for kind in RARITIES:
        if own := [term for term in searched if term.kind == kind]:
            by_way = zip(*(timed[term] for term in own), strict=True)
            means = "".join(f"{fmean(ms):>9.1f}" for ms in by_way)
            print(f"{kind:>10}  {own[0].word[:19]:<20}{own[0].rows:>8,}{means}")
