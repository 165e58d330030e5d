"""`make bench`: its patterns, its arithmetic, and a small run of each part."""

import csv
import lzma
import random
import sys

import pytest

from scripts import CHECKOUT, package_index
from scripts.bench import columns, costs, drift, queries, rig
from scripts.bench.queries import packages, tickets
from scripts.bench.queries.timing import Sides, Stopwatch, Times
from scripts.cli import Failure, output
from scripts.patterns import FAMILIES, Generator, q_error
from scripts.report import markdown

ODD_VALUES = ["100% a_b\\c", "it's (not) [a] regex.*+?|^${1}", "x", "Ünï çödé 汉字", ":name\t;"]


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("family", sorted(set(FAMILIES) - {"typo", "not like", "regex"}))
def test_a_pattern_matches_the_row_that_it_came_from(db, family):
    for value in ODD_VALUES:
        db.execute("DROP TABLE IF EXISTS item")
        db.execute("CREATE TABLE item AS SELECT %s::text AS value", [value])
        assert set(rig.true_counts(db, Generator([value]).draw(family, 60))) == {1}


def test_special_characters_match_only_themselves(db):
    db.execute("CREATE TABLE item AS SELECT 'plain text' AS value")
    generator = Generator(["%_%_", ".*.*"])
    conditions = [c for family in ("prefix", "gap", "regex") for c in generator.draw(family, 30)]
    assert set(rig.true_counts(db, conditions)) == {0}


def test_patterns_follow_the_seed():
    first, again, other = (Generator(ODD_VALUES, seed).draw("gap", 9) for seed in (1, 1, 2))
    assert first == again != other


def test_statistics():
    assert (q_error(1, 0), q_error(10, 40), q_error(40, 10)) == (1, 4, 4)
    assert [rig.percentile(range(1, 21), percent) for percent in (50, 95, 100)] == [10, 19, 20]
    assert rig.trimmed_mean([1000, *range(1, 10)]) == 5


def test_markdown_keeps_a_cell_in_its_column():
    assert markdown([{"name": "a|b\nc", "rows": 1200, "q": 1.234}]).splitlines() == [
        "| name | rows | q |",
        "| --- | --: | --: |",
        "| a\\|b c | 1,200 | 1.23 |",
    ]


def test_another_vocabulary_has_the_same_shape_and_other_words():
    old = ["the quick brown fox", "the lazy dog, 2"]
    new = drift.other_vocabulary(old)
    assert [list(map(len, value.split())) for value in new] == [[3, 5, 5, 3], [3, 4, 4, 1]]
    assert new[0][:4] == new[1][:4]
    assert set(" ".join(new).split()) & set(" ".join(old).split()) == {"2"}


def test_files_may_be_one_with_spaces_or_several(tmp_path):
    (tmp_path / "my names.txt").write_text("Ann\n")
    (tmp_path / "towns.txt.xz").write_bytes(lzma.compress(b"Oslo\n"))
    both = [columns.Column("my names", ["Ann"]), columns.Column("towns", ["Oslo"])]
    assert columns.from_files(f"{tmp_path}/my names.txt", None) == both[:1]
    assert columns.from_files(f"'{tmp_path}/my names.txt' {tmp_path}/towns.txt.xz", None) == both
    assert columns.from_files(f"{tmp_path}/*", None) == both


@pytest.fixture
def bench(installation, tmp_path):
    draw = random.Random(0)
    words = ["".join(draw.choices("abcdefghijklmnö", k=draw.randint(3, 8))) for _ in range(300)]
    lines = [" ".join(draw.choices(words, k=3)) for _ in range(1500)]
    file = tmp_path / "text.txt"
    file.write_text("\n".join([*lines, *ODD_VALUES]), encoding="utf-8")

    def run(part, table=None):
        small = ["--rows=1500", "--patterns=5", "--repeats=1", "--duration=3"]
        options = [f"--parts={part}", f"--file={file}", f"--out={tmp_path}", *small]
        output([sys.executable, "-m", "scripts.bench", *options], cwd=CHECKOUT)
        return read_csv(tmp_path / f"{table or part}.csv")

    return run


def test_accuracy(bench, tmp_path):
    rows = bench("accuracy", "accuracy-patterns")
    assert {row["family"] for row in rows} == set(FAMILIES)
    literals = [row for row in rows if row["family"] in ("prefix", "suffix", "substring")]

    def worst(estimator):
        return max(q_error(int(row[estimator]), int(row["true"])) for row in literals)

    assert worst("auto") == worst("sscard ε=0") == 1
    assert worst("learnt") <= 1.5 < worst("stock")
    assert (tmp_path / "accuracy.png").read_bytes().startswith(b"\x89PNG")


def test_drift(bench, tmp_path):
    rows = {int(row["changed %"]): row for row in bench("drift")}
    assert list(rows) == list(drift.PERCENTS_CHANGED)
    assert float(rows[0]["old words, stale"]) == 1
    assert float(rows[100]["new words, refreshed"]) < float(rows[100]["new words, stock"])
    assert "<svg" in (tmp_path / "drift.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("part", "figure"),
    [
        ("size", "learnt"),
        ("planning", "ratio"),
        ("overhead", "with µs"),
        ("tracking", "on µs"),
        ("memory", "with"),
        ("connections", "preloaded / stock"),
        ("large", "memory MB"),
        ("soak", "pattern queries"),
    ],
)
def test_a_part_reports_its_figure(bench, part, figure):
    assert min(float(row[figure]) for row in bench(part)) > 0


@pytest.mark.parametrize(
    ("part", "ratio", "above", "below"),
    [
        ("build", "build / index", "build s", "trigram index s"),
        ("partitions", "ratio", "partitioned s", "one table s"),
        ("first-plan", "ratio", "ours", "stock"),
        ("prepared", "speed-up", "stock", "ours"),
    ],
)
def test_a_ratio_is_that_of_the_times_beside_it(bench, part, ratio, above, below):
    rows = bench(part)
    expected = [float(row[above]) / float(row[below]) for row in rows]
    assert rows and [float(row[ratio]) for row in rows] == pytest.approx(expected, rel=0.02)


def test_queries(bench, tmp_path):
    rows = {row["workload"]: row for row in bench("queries")}
    datasets = [tickets, packages] if package_index.files() else [tickets]
    assert set(rows) == {workload.name for own in datasets for workload in own.WORKLOADS}
    each = read_csv(tmp_path / "queries-each.csv")
    assert len(each) == sum(int(row["queries"]) for row in rows.values())
    for row in each:
        assert 0 < float(row["best"]) <= min(float(row["stock"]), float(row["ours"]))


def test_a_workload_is_summed_up():
    timed = [Times(stock=8, tuned=1, ours=2, best=1), Times(2, 16, 4.5, 1), Times(9, 4, 2, 1)]
    row = queries.summary(timed)
    assert (row["speed-up"], row["tuned ms"]) == pytest.approx((2, 4))
    assert (row["of the total"], row["worst slow-down"]) == pytest.approx((19 / 8.5, 2.25))
    assert (row["twice as fast"], row["twice as slow"]) == (2, 1)


def test_the_best_plan_is_found_where_the_planner_misses_it(db):
    db.execute("CREATE TABLE t AS SELECT generate_series(1, 5000) id; CREATE INDEX ON t (id)")
    misled = Stopwatch(Sides(db, db, db), {"random_page_cost": "1e6"}, 1)
    query = "SELECT FROM t WHERE id = 7"
    plans = [misled.plan(*way, query, {}) for way in misled.other_plans(query, {})]
    assert "Seq Scan" in misled.plan(db, {}, query, {})
    assert plans and all("Index" in plan for plan in plans)


def test_profiles(bench, tmp_path):
    for row in bench("profiles", "profile-build"):
        expected = float(row["with a profile s"]) / float(row["summary s"])
        assert float(row["ratio"]) == pytest.approx(expected)
    if package_index.files():
        whole = next(row for row in read_csv(tmp_path / "profiles.csv") if row["shape"] == "all")
        assert float(whole["profile p90"]) < float(whole["stock p90"])


def test_a_line_is_fitted_to_times_by_width():
    assert costs.line([(x, 30 + 0.5 * x) for x in (16, 64, 1024)]) == pytest.approx((30, 0.5))


def test_costs(bench):
    timed = {(row["text"], row["work"]) for row in bench("costs", "match-costs")}
    assert timed >= {(text, work) for text in costs.ALPHABETS for work in costs.MATCHES}


def test_scan_costs(bench):
    timed = {row["work"]: float(row["operators"]) for row in bench("scan-costs")}
    assert len(timed) == 7
    assert timed["testing a row's entry in a GiST index"] > 0


def test_limits(bench):
    refused = {(r["limit"], r["input"]) for r in bench("limits") if "refused" in r["outcome"]}
    assert refused >= {("budget", "1kB"), ("budget", "513MB"), ("expression", "2,001 bytes")}
    assert not refused & {("budget", "512MB"), ("expression", "2,000 bytes")}


def test_names_the_parts_when_one_is_unknown(bench):
    with pytest.raises(Failure, match="not a list of: queries accuracy"):
        bench("speed")
