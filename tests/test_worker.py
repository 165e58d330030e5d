"""With the library preloaded, a background worker keeps summaries up to date."""

import pytest
from support import (
    IS_SUMMARY,
    ROWS,
    ZEBRAS,
    build,
    create,
    planned,
    rows_sql,
    status,
    summarized,
)

from scripts.harness.cluster import Cluster, wait_until

SETTINGS = {
    "shared_preload_libraries": "pg_like_stats",
    "like_stats.auto_refresh": "on",
    "like_stats.refresh_naptime": "1s",
    "autovacuum": "off",
}
REWRITE = "UPDATE {} SET name = upper(name)"
AT_WORK = """
    SELECT EXISTS (SELECT FROM pg_stat_activity JOIN pg_stat_progress_analyze USING (pid, datname)
                   WHERE backend_type = 'pg_like_stats worker' AND datname = %s)"""


@pytest.fixture(scope="module")
def server(installation):
    with Cluster(installation, settings=SETTINGS) as cluster:
        yield cluster


def wait_for_refresh(db, table: str = "t") -> None:
    fresh = "SELECT changed = 0 AND status = 'in use' FROM like_stats WHERE relation = %s::regclass"
    wait_until(lambda: db.value(fresh, [table]), f"the refresh of {table}")


def pass_a_round(db) -> None:
    """Returns after the worker has looked at every summary that sorts before this one."""
    db.execute("DROP TABLE IF EXISTS zz")
    summarized(db, "zz")
    for change in ("upper", "lower"):
        db.execute(f"UPDATE zz SET name = {change}(name)")
        wait_for_refresh(db, "zz")


def start_slow_refresh(db) -> None:
    """Unless it gives way, the worker then holds its lock for longer than any test waits."""
    create(db)
    db.execute("""
        CREATE FUNCTION slow(id integer, name text) RETURNS text STABLE LANGUAGE plpgsql
        AS $$BEGIN IF id < 0 THEN PERFORM pg_sleep(0.002); END IF; RETURN name; END$$""")
    build(db, col="slow(id, name)")
    db.execute(f"INSERT INTO t {rows_sql(-100_000, -1)}")
    wait_until(lambda: db.value(AT_WORK, [db.info.dbname]), "the worker to start")


def test_a_stale_summary_comes_back_unasked_in_each_database(db, server, new_database):
    databases = [db, new_database(server)]
    for database in databases:
        summarized(database)
        database.execute(REWRITE.format("t") + "; ANALYZE t")
    for database in databases:
        wait_for_refresh(database)
        assert planned(database, test="LIKE '%ZEBRA%'") == ZEBRAS


def test_a_databases_settings_do_not_stop_it(db):
    summarized(db)
    alter = f"ALTER DATABASE {db.info.dbname} SET"
    db.execute(f"{alter} default_transaction_read_only = on; {alter} statement_timeout = 1")
    db.execute(
        f"{alter} role = {db.new_role()}; {alter} default_transaction_isolation = serializable"
    )
    if db.info.server_version >= 170000:
        db.execute(f"{alter} transaction_timeout = 5")
    db.execute(REWRITE.format("t"))
    wait_for_refresh(db)


def test_a_small_change_waits_for_the_threshold(db):
    summarized(db)
    db.execute(f"INSERT INTO t {rows_sql(2001, 2050)}")
    pass_a_round(db)
    count = "SELECT row_count FROM like_stats WHERE relation = 't'::regclass"
    assert db.value(count) == ROWS
    db.execute(f"INSERT INTO t {rows_sql(2051, 2300)}")
    wait_for_refresh(db)
    assert db.value(count) == 2300


def test_it_carries_on_after_a_failure_and_does_not_repeat_it_at_once(db):
    db.execute("CREATE TABLE a AS SELECT '1'::text AS c")
    build(db, "a", "c::integer::text")
    db.execute("DELETE FROM a; INSERT INTO a VALUES ('unreadable')")
    pass_a_round(db)
    assert "the last refresh failed: invalid input syntax" in status(db, "a")
    log = db.cluster.log()
    assert log.count("refresh the summary of a.") == log.count("refresh the profile of a:") == 1


def test_it_gives_way_to_ddl_and_blocks_no_writes(db):
    start_slow_refresh(db)
    db.set("lock_timeout", "30s")
    db.execute("DELETE FROM t WHERE id < 0")
    assert db.value(AT_WORK, [db.info.dbname])
    db.execute("ALTER TABLE t ADD extra integer")
    assert status(db) == "in use"


def test_it_holds_up_no_index_build_on_another_table(db):
    db.execute("CREATE TABLE other (n integer)")
    start_slow_refresh(db)
    db.set("lock_timeout", "30s")
    db.execute("CREATE INDEX CONCURRENTLY ON other (n)")
    assert db.value(AT_WORK, [db.info.dbname])


def test_it_gives_way_to_drop_extension(db):
    start_slow_refresh(db)
    db.set("lock_timeout", "30s")
    db.execute("DROP EXTENSION pg_like_stats")
    assert db.rows("SELECT FROM pg_extension WHERE extname = 'pg_like_stats'") == []


def test_it_gives_way_to_a_users_own_call(db):
    start_slow_refresh(db)
    db.set("lock_timeout", "30s")
    assert db.value("SELECT drop_like_stats('t')") == 1


def test_it_gives_way_to_drop_database(db, server, new_database):
    doomed = new_database(server)
    name = doomed.info.dbname
    start_slow_refresh(doomed)
    doomed.close()
    db.execute(f"DROP DATABASE {name}")
    pass_a_round(db)


def test_it_passes_over_a_locked_table(db):
    summarized(db)
    holder = db.another()
    with holder.transaction():
        holder.execute("LOCK t IN SHARE UPDATE EXCLUSIVE MODE")
        db.execute(REWRITE.format("t"))
        pass_a_round(db)
        assert status(db) == "stale: run refresh_like_stats()"
        results = (
            "SELECT last_refresh_result FROM like_stats_activity WHERE relation = 't'::regclass"
        )
        assert db.rows(results) == [("gave way",)] * 2
    wait_for_refresh(db)


def test_a_database_without_the_extension_is_left_alone(db, server, new_database):
    plain = new_database(server, extension=False)
    name = plain.info.dbname
    create(plain)
    assert plain.value("SELECT count(*) FROM t WHERE name LIKE '%zebra%'") == ZEBRAS
    pid = plain.info.backend_pid
    plain.close()
    wait_until(lambda: not db.rows("SELECT FROM pg_stat_activity WHERE pid = %s", [pid]), "an exit")
    commits = "SELECT xact_commit FROM pg_stat_database WHERE datname = %s"
    pass_a_round(db)
    before = db.value(commits, [name])
    pass_a_round(db)
    assert db.value(commits, [name]) == before


def test_it_finds_its_work_again_after_a_restart(new_cluster, new_database, connect):
    cluster = new_cluster(settings=SETTINGS)
    db = new_database(cluster)
    name = db.info.dbname
    start_slow_refresh(db)
    db.execute("UPDATE t SET id = -id WHERE id < 0")
    # Unlike the view, this query loads no summary, and so does not alert the launcher.
    done = f"SELECT state FROM like_stats_catalog.summary WHERE {IS_SUMMARY}"
    before = db.value(done)
    cluster.restart()
    db = connect(cluster, name)
    wait_until(lambda: db.value(done) != before, "the refresh")
    assert "terminated by signal" not in cluster.log()


def test_it_does_not_wait_for_a_synchronous_standby(new_cluster, new_database):
    db = new_database(new_cluster(settings=SETTINGS | {"synchronous_commit": "on"}))
    summarized(db)
    db.execute("SET synchronous_commit = local")
    db.execute("ALTER SYSTEM SET synchronous_standby_names = 'absent'")
    db.execute("SELECT pg_reload_conf()")
    db.execute(REWRITE.format("t"))
    wait_for_refresh(db)


def test_an_owner_can_drop_the_database_with_force(db, connect):
    role, name = db.new_role(), db.info.dbname
    db.execute(f"ALTER DATABASE {name} OWNER TO {role}")
    start_slow_refresh(db)
    owner, observer = connect(db.cluster, user=role), connect(db.cluster)
    db.close()
    clients = "SELECT count(*) FROM pg_stat_activity WHERE (datname, backend_type) = (%s, %s)"
    wait_until(lambda: observer.value(clients, [name, "client backend"]) == 0, "the exit")
    assert observer.value(AT_WORK, [name])
    owner.execute(f"DROP DATABASE {name} WITH (FORCE)")


def test_a_long_refresh_is_logged_and_its_table_then_rests(db, server):
    create(db)
    db.execute("""
        CREATE FUNCTION slow(id integer, name text) RETURNS text STABLE LANGUAGE plpgsql
        AS $$BEGIN IF id = -1 THEN PERFORM pg_sleep(5); END IF; RETURN name; END$$""")
    build(db, col="slow(id, name)")
    db.execute(f"INSERT INTO t {rows_sql(-300, -1)}")
    wait_until(lambda: "refreshed the summary" in server.log(), "the refresh to be logged")
    wait_for_refresh(db)

    db.execute(f"INSERT INTO t {rows_sql(-600, -301)}")
    pass_a_round(db)
    assert db.value(
        "SELECT bool_and(is_due) FROM like_stats_activity WHERE relation = 't'::regclass"
    )
