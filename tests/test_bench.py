"""`make bench`: its patterns, its arithmetic, and a small run of each part."""

import csv
import lzma
import math
import random
import sys
from statistics import geometric_mean

import pytest

from benchmarks import columns, costs, drift, planning, queries, rig, soak, tracking
from benchmarks.papers import learnt, sscard
from benchmarks.queries import packages, tickets, timing
from benchmarks.queries.timing import Sides, Stopwatch, Times
from benchmarks.report import Report, markdown
from scripts import CHECKOUT, package_index
from scripts.cli import Failure, output
from scripts.patterns import FAMILIES, Generator, q_error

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
        output([sys.executable, "-m", "benchmarks", *options], cwd=CHECKOUT)
        return read_csv(tmp_path / f"{table or part}.csv")

    return run


@pytest.mark.slow
def test_accuracy(bench, tmp_path):
    rows = bench("accuracy", "accuracy-patterns")
    assert {row["family"] for row in rows} == set(FAMILIES)
    literals = [row for row in rows if row["family"] in ("prefix", "suffix", "substring")]

    def worst(estimator):
        return max(q_error(int(row[estimator]), int(row["true"])) for row in literals)

    assert worst("auto") == worst("sscard ε=0") == 1
    assert worst("learnt") <= 1.5 < worst("stock")
    assert (tmp_path / "accuracy.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_matching(bench):
    rows = bench("matching")
    assert [row["family"] for row in rows] == list(FAMILIES)
    for row in rows:
        assert float(row["speed-up"]) * float(row["ours"]) == pytest.approx(float(row["stock"]))


@pytest.mark.slow
def test_drift(bench, tmp_path):
    rows = {int(row["changed %"]): row for row in bench("drift")}
    assert list(rows) == list(drift.PERCENTS_CHANGED)
    assert float(rows[0]["old words, stale"]) == 1
    assert float(rows[100]["new words, refreshed"]) < float(rows[100]["new words, stock"])
    assert "<svg" in (tmp_path / "drift.svg").read_text(encoding="utf-8")


@pytest.mark.slow
def test_size(bench, tmp_path):
    (row,) = bench("size")
    assert int(row["rows"]) == 1500
    assert float(row["stock"]) < float(row["stock 10,000"])
    assert float(row["sscard ε=32"]) < float(row["sscard ε=0"])
    promised = {row["method"]: row["guarantee"] for row in read_csv(tmp_path / "guarantees.csv")}
    assert list(promised) == list(rig.METHODS)
    assert promised["learnt"] != promised["sscard ε=0"] != promised["sscard ε=32"]


@pytest.mark.slow
def test_planning(bench):
    methods = ["stock 10,000", *rig.METHODS]
    rows = bench("planning")
    assert [(row["method"], row["patterns"]) for row in rows] == [
        (method, group) for method in methods for group in planning.GROUPS
    ]


@pytest.mark.parametrize(
    ("part", "count", "figure"),
    [("overhead", 4, "added %"), ("connections", 4, "new, preloaded")],
)
@pytest.mark.slow
def test_each_query_has_its_figure(bench, part, count, figure):
    figures = {row["query"]: float(row[figure]) for row in bench(part)}
    assert len(figures) == count
    assert all(map(math.isfinite, figures.values()))


@pytest.mark.slow
def test_tracking(bench):
    rows = bench("tracking")
    for row, (_, conditions) in zip(rows, tracking.SEARCHES.values(), strict=True):
        added = float(row["on µs"]) - float(row["off µs"])
        assert conditions * float(row["µs a condition"]) == pytest.approx(added)


@pytest.mark.slow
def test_memory(bench):
    mean, largest = bench("memory")
    for row in (mean, largest):
        # A backend that has planned has some megabytes of its own, whatever the machine.
        assert 0.5 < float(row["without"]) < float(row["with"]) < 100


@pytest.mark.slow
def test_large(bench, tmp_path):
    (row,) = bench("large")
    assert int(row["rows"]) == 1500
    stock, ours = (float(row["mean"]) for row in read_csv(tmp_path / "large-error.csv"))
    assert ours < min(stock, 1.5)


@pytest.mark.slow
def test_soak(bench):
    # The run itself fails if the server logs an error, a warning or a crash.
    (row,) = bench("soak")
    clients = len(soak.PROTOCOLS) * soak.CLIENTS_A_PROTOCOL
    assert int(row["pattern queries"]) >= clients * soak.QUERIES_A_SCRIPT


@pytest.mark.parametrize(
    ("part", "ratio", "above", "below"),
    [
        ("build", "build / index", "build s", "trigram index s"),
        ("partitions", "ratio", "partitioned s", "one table s"),
        ("first-plan", "ratio", "ours", "stock"),
        ("prepared", "speed-up", "stock", "ours"),
    ],
)
@pytest.mark.slow
def test_a_ratio_is_that_of_the_times_beside_it(bench, part, ratio, above, below):
    rows = bench(part)
    expected = [float(row[above]) / float(row[below]) for row in rows]
    assert rows and [float(row[ratio]) for row in rows] == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
def test_queries(bench, tmp_path):
    rows = {row["workload"]: row for row in bench("queries")}
    datasets = [tickets, packages] if package_index.files() else [tickets]
    assert set(rows) == {workload.name for own in datasets for workload in own.WORKLOADS}
    each = read_csv(tmp_path / "queries-each.csv")
    assert len(each) == sum(int(row["queries"]) for row in rows.values())
    for name, row in rows.items():
        for side in ("stock", "tuned", "trigram", "ours", "best"):
            times = [float(own[side]) for own in each if own["workload"] == name]
            assert float(row[f"{side} ms"]) == pytest.approx(geometric_mean(times)), (name, side)


@pytest.mark.slow
@pytest.mark.skipif(not package_index.files(), reason="they run on apt's index")
def test_random_queries(bench, tmp_path):
    total, each = bench("random-queries")[-1], read_csv(tmp_path / "random-queries-each.csv")
    speed_up = geometric_mean(float(row["stock"]) / float(row["ours"]) for row in each)
    assert (int(total["queries"]), float(total["speed-up"])) == (len(each), pytest.approx(speed_up))
    assert len({row["query"] for row in each}) > 0.9 * len(each)


def made_up(stock, tuned, ours):
    """Each switch that is turned off doubles our time, and trigram indexes halve stock's."""
    return Times(stock, tuned, stock / 2, ours, 1, dict.fromkeys(timing.SWITCHES, 2 * ours))


def test_a_workload_is_summed_up():
    timed = [made_up(stock=8, tuned=1, ours=2), made_up(2, 16, 4.5), made_up(9, 4, 2)]
    worth = queries.worth(timed)
    assert (worth["pg_trgm"], worth["no joins"]) == ("2.00 / 2.00 (0)", "1.00 / 1.12 (1)")
    row = queries.summary(timed)
    assert (row["speed-up"], row["tuned ms"]) == pytest.approx((2, 4))
    assert (row["of the total"], row["worst slow-down"]) == pytest.approx((19 / 8.5, 2.25))
    assert (row["twice as fast"], row["twice as slow"]) == (2, 1)


def test_the_best_plan_is_found_where_the_planner_misses_it(db, monkeypatch):
    db.execute("CREATE TABLE t AS SELECT generate_series(1, 5000) id; CREATE INDEX ON t (id)")
    misled = Stopwatch(
        Sides(db, db, db, db, [db] * len(timing.SWITCHES)), {"random_page_cost": "1e6"}, 1
    )
    query = "SELECT FROM t WHERE id = 7"
    plans = [misled.plan(*way, query, {}) for way in misled.other_plans(query, {})]
    assert "Seq Scan" in misled.plan(db, {}, query, {})
    assert plans and all("Index" in plan for plan in plans)

    def made_up_ms(session, query, _searches):
        return 1000 if "Seq Scan" in str(session.explain(query)) else 1

    monkeypatch.setattr(timing, "_ms", made_up_ms)
    times = misled.query(query, {})
    assert (times.stock, times.ours, times.best) == (1000, 1000, 1)


@pytest.mark.slow
def test_profiles(bench, tmp_path):
    for row in bench("profiles", "profile-build"):
        expected = float(row["with a profile s"]) / float(row["summary s"])
        assert float(row["ratio"]) == pytest.approx(expected)
    if package_index.files():
        whole = next(row for row in read_csv(tmp_path / "profiles.csv") if row["shape"] == "all")
        assert float(whole["profile p90"]) < float(whole["stock p90"])


def test_a_line_is_fitted_to_times_by_width():
    assert costs.line([(x, 30 + 0.5 * x) for x in (16, 64, 1024)]) == pytest.approx((30, 0.5))


@pytest.mark.slow
def test_costs(bench):
    timed = {(row["text"], row["work"]) for row in bench("costs", "match-costs")}
    assert timed >= {(text, work) for text in costs.ALPHABETS for work in costs.MATCHES}


@pytest.mark.slow
def test_scan_costs(bench):
    timed = {row["work"]: float(row["operators"]) for row in bench("scan-costs")}
    assert len(timed) == 7
    assert "testing a row's entry in a GiST index" in timed
    assert all(map(math.isfinite, timed.values()))


@pytest.mark.slow
def test_limits(bench):
    refused = {(r["limit"], r["input"]) for r in bench("limits") if "refused" in r["outcome"]}
    assert refused >= {("budget", "1kB"), ("budget", "513MB"), ("expression", "2,001 bytes")}
    assert not refused & {("budget", "512MB"), ("expression", "2,000 bytes")}


def test_names_the_parts_when_one_is_unknown(bench):
    with pytest.raises(Failure, match="not a list of: queries random-queries matching"):
        bench("speed")


def test_the_papers_experiments_on_a_small_column(server, tmp_path):
    values = [f"{first} {last}" for first in ("ann", "anna", "bob") for last in ("lee", "leeds")]
    column = columns.Column("names", values * 50)
    bench = rig.Rig(server, [column], Report(tmp_path, ""), None, 1, 1, 1)
    learnt.run(bench, column)
    sscard.run(bench, column)
    for row in read_csv(tmp_path / "paper-learnt.csv"):
        assert (float(row["most"]) <= 1.5, float(row["empty, under 2 rows %"])) == (True, 100)
    assert float(read_csv(tmp_path / "paper-sscard.csv")[-1]["p100"]) == 1
