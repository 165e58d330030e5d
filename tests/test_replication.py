"""Streaming standbys, and publications of all tables."""

import pytest
from psycopg import errors
from support import (
    ZEBRAS,
    build,
    create,
    definitions,
    in_background,
    is_stock,
    planned,
    refresh,
    rows_sql,
    status,
    stored,
    summarized,
)

from scripts.harness.cluster import wait_until


def test_a_standby_follows_the_primarys_summaries(new_cluster, new_database, connect, cleanup):
    primary = new_cluster(settings={"autovacuum": "off"})
    db = new_database(primary)
    summarized(db)
    summarized(db, "scratch", "UNLOGGED TABLE")
    standby = cleanup.enter_context(primary.standby())
    replica = connect(standby, db.info.dbname)
    assert (planned(replica), status(replica)) == (ZEBRAS, "in use")
    assert status(replica, "scratch").startswith("not used")
    assert replica.value("SELECT count(*) FROM check_like_stats('t', 'name')") == 9
    with pytest.raises(errors.ReadOnlySqlTransaction):
        build(replica)

    # It judges staleness by itself, with none of the primary's counters.
    db.execute(f"INSERT INTO t {rows_sql(2001, 6000, count=500)}")
    standby.wait_for_replay()
    assert is_stock(replica)
    assert status(replica).startswith("stale")

    refresh(db)
    db.execute("ANALYZE t")
    standby.wait_for_replay()
    assert planned(replica) == ZEBRAS + 500

    db.execute("SELECT drop_like_stats('t')")
    standby.wait_for_replay()
    assert is_stock(replica)

    replica.execute("SELECT pg_promote()")
    build(replica)
    assert status(replica) == "in use"
    assert replica.notices == []


@pytest.mark.parametrize("place", ["name LIKE slow()", "name || slow() LIKE '%zebra%'"])
def test_a_recovery_conflict_ends_the_query_and_not_the_connection(
    new_cluster, new_database, connect, cleanup, place
):
    primary = new_cluster(settings={"autovacuum": "off"})
    db = new_database(primary)
    summarized(db)
    # The pattern's function runs in the planner, and the expression's while its summary is loaded.
    db.execute(f"""
        CREATE TABLE counter AS SELECT 0 AS n;
        CREATE FUNCTION slow() RETURNS text {"IMMUTABLE" if "||" in place else "STABLE"}
        LANGUAGE plpgsql AS $$BEGIN
            PERFORM pg_sleep(1.5) WHERE pg_is_in_recovery(); RETURN '';
        END$$""")
    if "||" in place:
        build(db, col="name || slow()")
    standby = cleanup.enter_context(primary.standby({"max_standby_streaming_delay": 0}))
    replica, observer = (connect(standby, db.info.dbname) for _ in range(2))
    condition = "name LIKE 'a%'" if "||" in place else place
    result = in_background(replica.estimate, f"SELECT FROM t WHERE {condition}")
    sleeping = "SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
    wait_until(lambda: observer.rows(sleeping), "the function to run")
    db.execute("UPDATE counter SET n = 1")
    db.execute("VACUUM counter")
    db.execute("INSERT INTO counter VALUES (2)")
    with pytest.raises(errors.SerializationFailure):
        result.result()
    assert replica.value("SELECT 1") == 1


def test_a_publication_of_all_tables(new_cluster, new_database):
    quick = {"wal_retrieve_retry_interval": "50ms", "autovacuum": "off"}
    source = new_database(new_cluster(settings={"wal_level": "logical", **quick}))
    target = new_database(new_cluster(settings=quick))
    summarized(source)
    target.execute("CREATE TABLE t (id integer, name text)")
    summarized(target, "own", count=300)
    source.execute("CREATE PUBLICATION everything FOR ALL TABLES")
    address = f"host={source.cluster.directory} dbname={source.info.dbname} user=postgres"
    target.execute("CREATE SUBSCRIPTION copy CONNECTION %s PUBLICATION everything", [address])
    ready = "SELECT bool_and(srsubstate IN ('r', 's')) FROM pg_subscription_rel"
    wait_until(lambda: target.value(ready), "the first copy")
    target.execute("ANALYZE t")
    build(target)

    # Each of these updates or deletes rows of the extension's tables.
    build(source, options="method => 'learnt'")
    source.execute("SELECT drop_like_stats('t')")
    source.execute("CREATE EXTENSION unaccent; DROP EXTENSION unaccent /* pg_like_stats */")
    create(source, "unsent", "TEMP TABLE")
    build(source, "unsent")
    source.execute("INSERT INTO t VALUES (0, 'last')")
    wait_until(lambda: target.rows("SELECT FROM t WHERE id = 0"), "the last row")

    assert definitions(target) == [("public", "own", "name"), ("public", "t", "name")]
    assert stored(target) == 2
    target = target.another()
    assert planned(target, "own") == 300
    assert target.rows("SELECT DISTINCT method, status FROM like_stats") == [("auto", "in use")]
