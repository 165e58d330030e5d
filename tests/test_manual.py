"""The manual's examples give the output that it shows, and its links lead somewhere."""

import re
from dataclasses import dataclass

import pytest

from benchmarks.queries import packages
from scripts import CHECKOUT, package_index

PAGES = sorted([*CHECKOUT.glob("*.md"), *CHECKOUT.glob("docs/*.md")])
README, GUIDE = CHECKOUT / "README.md", CHECKOUT / "docs/guide.md"
# A block of SQL, and the block of output after it if there is one.
EXAMPLE = re.compile(r"^```sql\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)
NEXT_EXAMPLE = "-- next example --"
# The other pages go on from the guide's first summary.
FROM_THE_GUIDE = "CREATE EXTENSION pg_like_stats; SELECT build_like_stats('book', 'title')"
SETTINGS = {"autovacuum": "off", "shared_preload_libraries": "pg_stat_statements"}
# A query's id depends on the OIDs of its tables, and on the version.
QUERY_ID = re.compile(r"query -?\d+")
NUMBER = re.compile(r"\d+(?:\.\d+)?")
TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\d \d\d:\S+")
# Costs and sizes differ a little between versions of PostgreSQL.
TOLERANCE = 0.05


@dataclass
class Output:
    """Without what psql's layout and the clock add to it."""

    words: list[str]
    numbers: list[float]

    @classmethod
    def of(cls, text):
        text = re.sub(r"[-+]{3,}", " ", TIMESTAMP.sub("timestamp", QUERY_ID.sub("query", text)))
        return cls(NUMBER.sub("#", text).split(), list(map(float, NUMBER.findall(text))))

    def is_like(self, other):
        close = pytest.approx(other.numbers, rel=TOLERANCE)
        return self.words == other.words and self.numbers == close


def examples(page):
    return EXAMPLE.findall(page.read_text(encoding="utf-8"))


def run_examples(page, cluster):
    """What psql prints for each, in one connection."""
    script = f"\\echo '{NEXT_EXAMPLE}'\n".join(sql for sql, _ in examples(page))
    printed = cluster.run("psql", "-Xq", "--set=ON_ERROR_STOP=1", "library", stdin=script)
    return printed.split(NEXT_EXAMPLE + "\n")


def prepare(page, cluster):
    cluster.psql("CREATE DATABASE library")
    cluster.psql((CHECKOUT / "docs/example.sql").read_text(encoding="utf-8"), "library")
    if page != GUIDE:
        cluster.psql(FROM_THE_GUIDE, "library")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page) and page != README], ids=lambda p: p.name
)
def test_examples_print_what_is_shown(page, new_cluster):
    cluster = new_cluster(settings=SETTINGS)
    prepare(page, cluster)
    for (sql, shown), printed in zip(examples(page), run_examples(page, cluster), strict=True):
        if shown:
            assert Output.of(printed).is_like(Output.of(shown)), f"{sql}\nprints\n{printed}"


def test_outputs_differ_by_a_word_or_by_much_of_a_number():
    shown = Output.of("Seq Scan (rows=100) ---+--- 2026-01-01 10:00:00+00")
    assert Output.of("Seq  Scan (rows=102) ----- 2027-05-05 11:11:11.5+01").is_like(shown)
    assert not Output.of("Seq Scan (rows=150) --- 2026-01-01 10:00:00+00").is_like(shown)
    assert not Output.of("Index Scan (rows=100) --- 2026-01-01 10:00:00+00").is_like(shown)


@pytest.mark.skipif(not package_index.files(), reason="this machine has no apt index")
def test_the_readmes_page_is_found_by_walking_the_index(new_cluster, connect):
    cluster = new_cluster(settings={"autovacuum": "off"})
    cluster.psql("CREATE DATABASE library")
    db = connect(cluster, "library")
    packages.load(db, None)
    db.execute("ANALYZE")
    run_examples(README, cluster)
    query = packages.PAGES["by name"] % {"word": f"'%{packages.EXAMPLE_WORDS[0]}%'"}
    assert query in " ".join(examples(README)[0][0].split())
    switch = db.explain(query, options="ANALYZE")["Plan"]
    (scan,) = switch["Plans"][0]["Plans"]
    assert (scan["Index Name"], switch["Plan Used"]) == ("package_name_idx", "first")


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
