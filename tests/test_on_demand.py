"""With no preload, planning starts the worker when it meets statistics that are due."""

import pytest
from psycopg import errors
from support import (
    GATE,
    ROWS,
    ZEBRAS,
    build,
    close_gate,
    create,
    in_background,
    open_gate,
    planned,
    rows_sql,
    status,
    summarized,
)

from scripts.harness.cluster import Cluster, wait_until

SETTINGS = {
    "like_stats.auto_refresh": "on",
    "like_stats.refresh_naptime": "1s",
    "autovacuum": "off",
    "max_connections": 120,
    # The server then logs each start of a worker.
    "log_min_messages": "debug1",
}
REWRITE = "UPDATE t SET name = upper(name)"
UPPER = "LIKE '%ZEBRA%'"
WORKERS = "SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'pg_like_stats worker'"


@pytest.fixture(scope="module")
def server(installation):
    with Cluster(installation, settings=SETTINGS) as cluster:
        yield cluster


def starts(cluster) -> int:
    return cluster.log().count(' registering background worker "pg_like_stats worker"')


def settled_starts(db) -> int:
    """The postmaster has taken in all earlier requests by the time that it starts a connection."""
    db.another().close()
    return starts(db.cluster)


def search_until(db, rows: int = ZEBRAS, **query) -> None:
    wait_until(lambda: planned(db, **query) == rows, "the refresh")


def stale_behind_gate(db) -> None:
    """The worker sleeps at this gate. It would give way at one that made it wait for a lock."""
    create(db)
    db.execute(f"""
        CREATE FUNCTION gated(text) RETURNS text STABLE LANGUAGE plpgsql AS $$
        BEGIN
            WHILE NOT pg_try_advisory_xact_lock_shared({GATE}) LOOP
                PERFORM pg_sleep(0.01);
            END LOOP;
            RETURN $1;
        END $$""")
    build(db, col="gated(name)")
    db.execute(REWRITE)


def test_a_stale_summary_comes_back_in_each_database(db, server, new_database):
    databases = [db, new_database(server)]
    for database in databases:
        summarized(database)
        database.execute(REWRITE)
    for database in databases:
        search_until(database, test=UPPER)
    assert db.notices == []


def test_a_summary_that_a_migration_defined_on_an_empty_table(db):
    with db.transaction():
        db.execute("CREATE TABLE t (id int, name text)")
        build(db)
    db.execute(f"INSERT INTO t {rows_sql()}")
    search_until(db)
    wait_until(lambda: db.value("SELECT row_count FROM like_profiles") == ROWS, "the profile")


def test_a_summary_that_was_restored_from_a_dump(db, server, new_database):
    summarized(db)
    restored = new_database(server, extension=False)
    server.psql(server.run("pg_dump", db.info.dbname), restored.info.dbname)
    assert status(restored).startswith("not built")
    search_until(restored)


def test_a_new_partition_and_a_joined_tables_profile(db):
    create(db, "other")
    db.execute("CREATE TABLE t (id int, name text) PARTITION BY RANGE (id)")
    build(db)
    db.execute("CREATE TABLE middle PARTITION OF t DEFAULT PARTITION BY RANGE (id)")
    db.execute(f"CREATE TABLE part PARTITION OF middle DEFAULT; INSERT INTO t {rows_sql()}")
    search_until(db)
    db.execute("SELECT build_like_profile('other')")
    db.execute(f"INSERT INTO other {rows_sql(2001, 6000)}")

    def is_refreshed() -> bool:
        planned(db, "t JOIN other USING (id)", "t.name")
        rows = "SELECT row_count FROM like_profiles WHERE relation = 'other'::regclass"
        return db.value(rows) == 6000

    wait_until(is_refreshed, "the profile")


def test_a_reader_in_a_read_only_transaction_is_enough(db):
    summarized(db)
    role = db.new_role()
    db.execute(f"GRANT SELECT ON t TO {role}; {REWRITE}")
    reader = db.another(role)
    reader.set("default_transaction_read_only", "on")
    search_until(reader, test=UPPER)


def test_no_worker_starts_while_nothing_is_due(db):
    summarized(db)
    create(db, "declined")
    summarized(db, "own", "TEMP TABLE")
    db.execute("SELECT drop_like_profile('declined'); UPDATE own SET name = upper(name)")
    db.execute(f"INSERT INTO t {rows_sql(2001, 2050)}")
    before = settled_starts(db)
    for table in ("t", "declined", "own"):
        planned(db.another() if table != "own" else db, table)
    assert settled_starts(db) == before


def test_a_hundred_connections_start_one_worker_and_none_waits_for_it(db):
    stale_behind_gate(db)
    connections, before = [db.another() for _ in range(100)], settled_starts(db)
    close_gate(db)
    for _ in range(2):
        plans = [in_background(planned, own, "t", "gated(name)") for own in connections]
        assert all(plan.result() for plan in plans)
        wait_until(lambda: db.value(WORKERS) == 1, "the worker")
    assert settled_starts(db) == before + 1
    open_gate(db)
    wait_until(lambda: status(db) == "in use", "the refresh")


def test_another_starts_after_one_was_terminated(db):
    stale_behind_gate(db)
    close_gate(db)
    wait_until(lambda: planned(db, col="gated(name)") and db.value(WORKERS), "the worker")
    db.execute(WORKERS.replace("*", "pg_terminate_backend(pid, 60000)"))
    open_gate(db)
    search_until(db, col="gated(name)", test=UPPER)


def test_rounds_are_a_naptime_apart(new_cluster, new_database):
    db = new_database(new_cluster(settings=SETTINGS | {"like_stats.refresh_naptime": "1h"}))
    summarized(db)
    db.execute(REWRITE)
    search_until(db, test=UPPER)
    wait_until(lambda: db.value(WORKERS) == 0, "the worker's end")
    db.execute("UPDATE t SET name = lower(name)")
    planned(db.another())
    assert settled_starts(db) == 1


@pytest.mark.parametrize("setting", [{"max_worker_processes": 0}, {"like_stats.auto_refresh": 0}])
def test_it_does_no_harm_to_have_no_worker(new_cluster, new_database, setting):
    db = new_database(new_cluster(settings=SETTINGS | setting))
    summarized(db)
    db.execute(REWRITE)
    assert db.value(f"SELECT count(*) FROM t WHERE name {UPPER}") == ZEBRAS
    assert (settled_starts(db), db.notices) == (0, [])


def test_a_standby_starts_none_until_it_is_promoted(new_cluster, new_database, connect, cleanup):
    db = new_database(new_cluster(settings=SETTINGS))
    summarized(db)
    db.execute(REWRITE)
    replica = connect(cleanup.enter_context(db.cluster.standby(SETTINGS)), db.info.dbname)
    assert replica.value(f"SELECT count(*) FROM t WHERE name {UPPER}") == ZEBRAS
    assert (settled_starts(replica), replica.notices) == (0, [])
    replica.execute("SELECT pg_promote()")
    search_until(replica, test=UPPER)


@pytest.mark.parametrize("preload", ["", "pg_like_stats"])
def test_all_works_once_the_lock_table_has_taken_the_spare_memory(new_cluster, connect, preload):
    small = {"max_connections": 10, "max_locks_per_transaction": 10}
    db = connect(new_cluster(settings=SETTINGS | small | {"shared_preload_libraries": preload}))
    with pytest.raises(errors.OutOfMemory):
        db.execute("SELECT count(pg_advisory_xact_lock(n)) FROM generate_series(1, 1000000) n")
    db.execute("CREATE EXTENSION pg_like_stats")
    summarized(db)
    db.execute(REWRITE)
    search_until(db, test=UPPER)
    assert db.value("SELECT uses FROM like_stats_activity WHERE kind = 'summary'") > 0
