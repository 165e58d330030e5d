"""check_like_stats shows what a summary gains."""

import pytest
from support import build, create, summarized

KINDS = "prefix suffix substring not_like ilike underscore gaps both either"
CHECK = "SELECT * FROM check_like_stats('t', 'name')"


def test_it_compares_each_kind_of_pattern_and_repeats_itself(db):
    summarized(db)
    rows = db.rows(CHECK)
    assert [row[0] for row in rows] == KINDS.split()
    for kind, patterns, stock_mean, stock_max, our_mean, our_max, counted in rows:
        assert (patterns, counted) == (20, 1), kind
        assert 1 <= our_mean <= our_max and 1 <= stock_mean <= stock_max, kind
    for kind, _, stock_mean, _, _, our_max, _ in rows[1:3]:
        assert our_max == 1 < stock_mean, kind
    assert db.rows(CHECK) == rows


@pytest.mark.parametrize("enabled", ["on", "off"])
def test_it_leaves_the_setting_as_it_was(db, enabled):
    summarized(db)
    db.set("like_stats.enabled", enabled)
    with db.transaction():
        assert db.rows(CHECK)[2][5] == 1
        assert db.value("SHOW like_stats.enabled") == enabled


def test_it_shows_a_summary_that_is_not_in_use_as_no_gain(db):
    summarized(db)
    db.execute("UPDATE t SET name = reverse(name); ANALYZE t")
    assert [row[2:4] == row[4:6] for row in db.rows(CHECK)] == [True] * len(KINDS.split())


def test_it_counts_only_a_sample_of_a_large_table(db):
    create(db, last=12_000)
    db.execute("UPDATE t SET name = name || repeat(' and so on', 100); ANALYZE t")
    build(db, options="method => 'sscard', epsilon => 0, max_size => '16kB'")
    rows = db.rows(CHECK)
    assert all(0 < row[6] < 1 for row in rows)
    assert sum(row[1] for row in rows) > 0


def test_values_full_of_wildcards_and_quotes(db):
    db.execute(
        r"CREATE TABLE t AS SELECT n || $$%_\'%s$$ || n AS name FROM generate_series(1, 99) n"
    )
    db.execute("ANALYZE t")
    build(db)
    assert [row[5] for row in db.rows(CHECK)[:4]] == [1] * 4


def test_a_column_with_no_values_has_no_patterns(db):
    db.execute("CREATE TABLE t AS SELECT NULL::text AS name")
    build(db)
    assert db.rows(CHECK) == []
