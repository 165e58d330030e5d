"""A value that has been deleted or overwritten leaves the statistics."""

import pytest
from support import build, create, is_stock, planned, refresh, rows_sql, status

from scripts.harness.cluster import wait_until

SECRET = "diagnosis: quinsy"
ERASURES = ["DELETE FROM t WHERE id = 0", "UPDATE t SET name = 'nothing' WHERE id = 0"]
HIGH = "SELECT high FROM like_estimate('t', 'name', %s)"
# The profile of a small table lists the values of this column, in plain bytes.
STORED = """
    SELECT count(*) FROM like_stats_catalog.summary
    WHERE position('quinsy' IN state || main || coalesce(delta, '')) > 0"""


def with_secret(db) -> None:
    create(db)
    db.execute("ALTER TABLE t ADD ward text DEFAULT 'general'")
    db.execute("INSERT INTO t VALUES (0, %s, 'quinsy'); ANALYZE t", [SECRET])
    build(db)
    assert (db.value(HIGH, [SECRET]), db.value(STORED) > 0) == (1, True)


def is_gone(db) -> bool:
    return (db.value(HIGH, [SECRET]), db.value(STORED)) == (0, 0)


def set_max_age(db, value: str) -> None:
    db.cluster.configure({"like_stats.max_age": value})
    db.execute("SELECT pg_reload_conf()")
    wait_until(lambda: db.value("SHOW like_stats.max_age") == value, "the reload")


@pytest.fixture
def own_server(new_cluster, new_database):
    def start(auto_refresh: str):
        settings = {"like_stats.auto_refresh": auto_refresh, "like_stats.refresh_naptime": "1s"}
        return new_database(new_cluster(settings=settings | {"autovacuum": "off"}))

    return start


@pytest.mark.parametrize("erasure", ERASURES)
@pytest.mark.parametrize("earlier_refresh", [False, True])
def test_a_refresh_that_names_the_table_leaves_none(db, erasure, earlier_refresh):
    with_secret(db)
    db.execute(f"{erasure}; UPDATE t SET ward = 'general' WHERE id = 0")
    if earlier_refresh:
        db.execute(f"INSERT INTO t {rows_sql(2001, 2100, count=0)}")
        assert (refresh(db), db.value(HIGH, [SECRET])) == (["incremental"], 1)
    assert refresh(db, "t") == ["full"]
    assert is_gone(db)
    assert refresh(db, "t") == []


def test_a_refresh_that_fails_leaves_none(db):
    create(db)
    col = "name || (1 / (id + 1))::text"
    db.execute("INSERT INTO t VALUES (0, %s)", [SECRET])
    build(db, col=col)
    db.execute("INSERT INTO t VALUES (-1, 'bad')")
    high = "SELECT high FROM like_estimate('t', %s, 'diagnosis%%')"
    assert "failed" in refresh(db, "t")
    assert db.value(high, [col]) >= 1
    db.execute("DELETE FROM t WHERE id = 0")
    assert "failed" in refresh(db, "t")
    assert db.value(high, [col]) is None


def test_a_value_that_came_after_the_build_goes_too(db):
    create(db)
    build(db)
    db.execute("INSERT INTO t VALUES (0, %s)", [SECRET])
    assert (refresh(db, "t"), db.value(HIGH, [SECRET])) == (["incremental"], 1)
    db.execute(ERASURES[0])
    refresh(db, "t")
    assert is_gone(db)


@pytest.mark.parametrize(("summarized", "named"), [("t", "low"), ("low", "t")])
def test_naming_a_partition_or_its_parent_is_enough(db, summarized, named):
    db.execute(f"""
        CREATE TABLE t (id int, name text) PARTITION BY RANGE (id);
        CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (1000);
        CREATE TABLE high PARTITION OF t DEFAULT;
        INSERT INTO t {rows_sql()} UNION SELECT 0, '{SECRET}'""")
    build(db, summarized)
    high = HIGH.replace("'t'", "'low'")
    assert db.value(high, [SECRET]) == 1
    db.execute(ERASURES[0])
    assert (refresh(db, named), db.value(high, [SECRET])) == (["full"], 0)


def test_with_no_refresh_old_statistics_go_out_of_use(own_server):
    db = own_server("off")
    with_secret(db)
    db.execute(f"{ERASURES[0]}; INSERT INTO t {rows_sql(2001, 2100, count=0)}; SELECT pg_sleep(2)")
    # This one keeps the value, and so must not make the summary any younger.
    assert refresh(db) == ["incremental"]
    set_max_age(db, "2s")
    assert (db.value(HIGH, [SECRET]), is_stock(db)) == (None, True)
    assert "like_stats.max_age" in status(db)
    set_max_age(db, "-1")
    assert db.value(HIGH, [SECRET]) == 1


def test_statistics_of_an_unchanged_table_are_only_verified(own_server):
    db = own_server("off")
    with_secret(db)
    set_max_age(db, "1s")
    wait_until(lambda: status(db) != "in use", "the summary to grow old")
    assert refresh(db) == ["verified"]
    actions = db.rows("SELECT last_refresh_result FROM like_stats_activity")
    assert actions == [("verified",)] * 2


def test_a_search_has_the_worker_remove_it(own_server):
    db = own_server("on")
    with_secret(db)
    db.execute(ERASURES[0])
    set_max_age(db, "4s")
    wait_until(lambda: planned(db) and is_gone(db), "the value to go")
