"""`make job`: its loader, its journal, its arithmetic, and a whole small experiment."""

import csv
import re
import sys

import pytest

from benchmarks.job import dataset, summary, workload
from benchmarks.job.experiment import Experiment
from benchmarks.job.journal import Journal, Pair
from scripts import CHECKOUT
from scripts.cli import Failure, output

KEYWORDS = [(1, 'the-"big"-one,-really', "T1"), (2, "back\\slash", None), (3, "café", "C1")]
PUBLISHED = '1,"the-\\"big\\"-one,-really",T1\n2,back\\slash,\n3,café,C1\n'
EXPORTED = PUBLISHED.replace('\\"', '""')
QUERY = """-- A comment.
SELECT min(k.keyword) FROM keyword AS k, name AS n
WHERE k.keyword LIKE '%big%' AND n.name_pcode_cf NOT LIKE 'A%' AND n.name <> '' AND k.id = n.id;
"""


@pytest.fixture
def imdb(tmp_path):
    folder = tmp_path / "imdb"
    folder.mkdir()
    for table in re.findall(r"CREATE TABLE (\w+)", dataset.script("schema")):
        (folder / f"{table}.csv").touch()
    (folder / "keyword.csv").write_text(PUBLISHED, encoding="utf-8")
    (folder / "name.csv").write_text('1,"Doe, Jo",,,f,D1,,,\n')
    return folder


@pytest.fixture
def queries(tmp_path):
    folder = tmp_path / "queries"
    folder.mkdir()
    for name in ("10a", "2a"):
        (folder / f"{name}.sql").write_text(QUERY)
    (folder / "schema.sql").write_text("CREATE TABLE keyword (id int);")
    return folder


def job(*arguments):
    return output([sys.executable, "-m", "benchmarks.job", *arguments], cwd=CHECKOUT)


def read_csv(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize(
    "content",
    [PUBLISHED, EXPORTED, "\ufeffid,keyword,code\r\n" + PUBLISHED.replace("\n", "\r\n")],
    ids=["published", "exported", "from a spreadsheet"],
)
def test_loads_quotes_and_backslashes(db, imdb, content):
    (imdb / "keyword.csv").write_bytes(content.encode())
    files = dataset.csv_files(imdb)
    dataset.load(db, files)
    assert len(files) == 21
    assert db.rows("SELECT * FROM keyword ORDER BY id") == KEYWORDS


def test_names_the_bad_line(db, imdb):
    (imdb / "title.csv").write_text("1,too,short\n")
    with pytest.raises(Failure, match=r"(?s)cannot load .*title\.csv.*line 1"):
        dataset.load(db, dataset.csv_files(imdb))


def test_names_the_missing_files(imdb):
    (imdb / "title.csv").unlink()
    with pytest.raises(Failure, match=r"lacks title\.csv"):
        dataset.csv_files(imdb)


def test_finds_the_queries_and_the_columns_that_they_search(db, queries):
    db.execute(dataset.script("schema"))
    found = workload.from_folder(queries)
    assert list(found) == ["2a", "10a"]
    searched = [("keyword", "keyword"), ("name", "name_pcode_cf")]
    assert workload.tables_and_searched_columns(db, found)[1] == searched
    with pytest.raises(Failure, match="query 1a does not run"):
        workload.tables_and_searched_columns(db, {"1a": "SELECT * FROM absent"})


def test_a_timeout_counts_as_its_limit(db):
    run = Experiment(db, {}, [], [], timeout_seconds=1).time("SELECT pg_sleep(600)", ours=True)
    assert (run.ms, run.result) == (1000, None)
    assert db.value("SHOW statement_timeout") == "0"


def test_totals_use_each_querys_medians():
    times = {"a": [(80, 10), (8000, 10), (70, 9)], "b": [(10, 20)]}
    pairs = [
        Pair(repeat, "auto", query, stock, ours, "changed", "ok")
        for query, runs in times.items()
        for repeat, (stock, ours) in enumerate(runs)
    ]
    totals = summary.totals([*pairs, Pair(1, "learnt", "a", 1, 999, "same", "ok")], "auto")
    assert totals["speed-up, geometric mean"] == pytest.approx(2)
    assert (totals["twice as fast"], totals["twice as slow"], totals["stock s"]) == (1, 1, 0.09)


def test_journal_survives_a_cut_line_and_refuses_another_experiment(tmp_path):
    first, second = (Pair(repeat, "auto", "1,a", 2.5, 1.0, "same", "ok") for repeat in (1, 2))
    Journal(tmp_path, {"timeout": 1}).add(first)
    with (tmp_path / "runs.csv").open("a") as file:
        file.write("2,auto,1")
    Journal(tmp_path, {"timeout": 1}).add(second)
    assert Journal(tmp_path, {"timeout": 1}).pairs == [first, second]
    with pytest.raises(Failure, match="other timeout"):
        Journal(tmp_path, {"timeout": 2})


@pytest.mark.slow
def test_runs_on_files_and_resumes(installation, imdb, queries, tmp_path):
    out = tmp_path / "out"
    arguments = ["--imdb", imdb, "--queries", queries, "--out", out]
    job(*arguments, "--repeats=1")
    first = read_csv(out / "runs.csv")
    assert {(row["method"], row["query"], row["outcome"]) for row in first} == {
        (method, query, "ok") for method in ("learnt", "sscard", "auto") for query in ("2a", "10a")
    }
    job(*arguments, "--repeats=2")
    both = read_csv(out / "runs.csv")
    assert both[:6] == first
    assert [row["repeat"] for row in both[6:]] == ["2"] * 6


@pytest.mark.slow
def test_says_that_generated_data_is_generated(installation, tmp_path):
    printed = job("--scale=1", "--repeats=1", "--only=saga_keywords", "--out", tmp_path)
    for text in (printed, *((tmp_path / name).read_text() for name in ("summary.md", "times.svg"))):
        assert "Generated data" in text
    assert [row["query"] for row in read_csv(tmp_path / "queries.csv")] == ["saga_keywords"]


def test_needs_both_folders(imdb):
    with pytest.raises(Failure, match="both IMDB= and QUERIES="):
        job("--imdb", imdb)
