"""A build is all or nothing, can be watched and stopped, and holds up no reader or writer."""

import os
from pathlib import Path

import pytest
from psycopg import OperationalError, errors
from support import (
    NEEDLE,
    ROWS,
    ZEBRAS,
    build,
    close_gate,
    create,
    create_gated,
    definitions,
    in_background,
    is_stock,
    open_gate,
    planned,
    status,
    stored,
    summarized,
    wait_for_lock,
)

from scripts.harness.cluster import wait_until

GATED = "gated(id, name)"
PROGRESS = "SELECT relid::regclass::text, phase FROM pg_stat_progress_analyze WHERE pid = %s"
METHOD = "SELECT method FROM like_stats"


def start_gated_rebuild(db):
    """Returns a connection whose build has stopped in the middle of the scan, and its result."""
    create(db)
    create_gated(db)
    build(db, col=GATED)
    close_gate(db)
    builder = db.another()
    result = in_background(build, builder, "t", GATED, "method => 'sscard'")
    wait_for_lock(db, builder)
    return builder, result


def start_long_rebuild(db, workers: int = 1):
    """The same, for a build that has read its table and set its threads to work."""
    summarized(db)
    db.execute("INSERT INTO t SELECT n, repeat(md5(n::text), 4) FROM generate_series(1, 60000) n")
    builder = db.another()
    builder.set("maintenance_work_mem", "1MB")
    builder.set("max_parallel_maintenance_workers", workers)
    result = in_background(build, builder, "t", "name", "method => 'learnt'")
    working = [("t", "computing extended statistics")]
    wait_until(
        lambda: result.done() or db.rows(PROGRESS, [builder.info.backend_pid]) == working,
        "the second phase",
    )
    return builder, result


def build_threads(pid: int) -> int:
    return len(os.listdir(f"/proc/{pid}/task")) - 1


SHARED_FOLDER = "pgsql_tmp.pg_like_stats"


def temporary_files(cluster) -> list[Path]:
    """All but the folder of the summaries that connections share."""
    return [path for path in cluster.data.glob("base/pgsql_tmp/*") if path.name != SHARED_FOLDER]


def open_temporary_files(pid: int) -> list[Path]:
    """Those that a process has open, which may have no name any more."""
    return [fd for fd in Path(f"/proc/{pid}/fd").iterdir() if "pgsql_tmp" in str(fd.resolve())]


def test_others_see_a_build_or_a_drop_when_it_commits(db):
    create(db)
    other = db.another()
    other.execute(f"PREPARE search AS SELECT FROM t WHERE name {NEEDLE}")
    before = other.estimate("EXECUTE search")
    with db.transaction():
        build(db)
        assert planned(db) == ZEBRAS
        assert is_stock(other)
    assert other.estimate("EXECUTE search") == ZEBRAS
    with db.transaction():
        db.execute("SELECT drop_like_stats('t')")
        assert is_stock(db)
        assert planned(other) == ZEBRAS
    assert other.estimate("EXECUTE search") == before


def test_rollback_and_savepoints_bring_the_earlier_summary_back(db):
    summarized(db)
    db.execute("BEGIN; UPDATE t SET name = 'zebra' WHERE id <= 1000")
    build(db)
    first = planned(db)
    assert first > 1000
    db.execute("SAVEPOINT s; UPDATE t SET name = 'zebra'")
    build(db)
    assert planned(db) > first
    db.execute("ROLLBACK TO s; SELECT drop_like_stats('t'); ROLLBACK TO s")
    assert status(db) == "in use"
    assert db.value("SELECT low FROM like_estimate('t', 'name', '%zebra%')") == db.value(
        f"SELECT count(*) FROM t WHERE name {NEEDLE}"
    )
    db.execute("ROLLBACK; ANALYZE t")
    assert (planned(db), status(db)) == (ZEBRAS, "in use")


def test_a_build_shows_its_progress_and_blocks_no_reader_or_writer(db):
    builder, result = start_gated_rebuild(db)
    pid = [builder.info.backend_pid]
    assert db.rows(PROGRESS, pid) == [("t", "acquiring sample rows")]
    blocks = "SELECT sample_blks_scanned, sample_blks_total FROM pg_stat_progress_analyze"
    ((done, total),) = db.rows(f"{blocks} WHERE pid = %s", pid)
    assert 0 < done < total

    db.set("lock_timeout", "5s")
    assert planned(db, col=GATED) == ZEBRAS
    db.execute("INSERT INTO t VALUES (0, 'zebra'); UPDATE t SET name = 'x' WHERE id > 1900")
    db.execute("DELETE FROM t WHERE id > 1950")
    db.execute("VACUUM ANALYZE t")
    open_gate(db)
    # It has read one snapshot, from before those changes.
    assert f"{ROWS} rows" in result.result()
    interval = db.rows("SELECT low, high FROM like_estimate('t', %s, '%%zebra%%')", [GATED])
    assert interval == [(ZEBRAS - 100, ZEBRAS + 51)]
    assert db.rows(PROGRESS, pid) == []


def test_two_builds_at_once_take_turns(db):
    _, first = start_gated_rebuild(db)
    other = db.another()
    second = in_background(build, other, "t", GATED, "method => 'learnt'")
    wait_for_lock(db, other)
    open_gate(db)
    assert all("searches use it" in own.result() for own in (first, second))
    assert "SSCard" not in db.value("SELECT guarantee FROM like_stats")
    assert (db.value(METHOD), stored(db)) == ("learnt", 1)


@pytest.mark.parametrize("existing", [False, True])
def test_a_build_under_an_old_snapshot_is_a_serialization_failure(db, existing):
    (summarized if existing else create)(db)
    other = db.another()
    other.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    build(db, options="method => 'sscard'")
    with pytest.raises(errors.SerializationFailure):
        build(other)
    assert (db.value(METHOD), planned(db)) == ("sscard", ZEBRAS)


def test_drop_table_after_a_build_leaves_nothing(db):
    _, result = start_gated_rebuild(db)
    dropper = db.another()
    drop = in_background(dropper.execute, "DROP TABLE t")
    wait_for_lock(db, dropper)
    open_gate(db)
    result.result()
    drop.result()
    assert (definitions(db), stored(db)) == ([], 0)


def test_a_build_after_drop_table_is_an_error(db):
    summarized(db)
    builder = db.another()
    with db.transaction():
        db.execute("DROP TABLE t")
        result = in_background(build, builder)
        wait_for_lock(db, builder)
    with pytest.raises(errors.UndefinedTable):
        result.result()
    assert (definitions(db), stored(db)) == ([], 0)


@pytest.mark.parametrize("start", [start_gated_rebuild, start_long_rebuild])
def test_cancel_leaves_the_old_summary_and_no_files(db, start):
    builder, result = start(db)
    pid = builder.info.backend_pid
    # A small table needs none.
    assert bool(open_temporary_files(pid)) == (start is start_long_rebuild)
    db.execute("SELECT pg_cancel_backend(%s)", [pid])
    with pytest.raises(errors.QueryCanceled):
        result.result()
    assert builder.rows("SELECT method, row_count FROM like_stats") == [("auto", ROWS)]
    assert db.rows(PROGRESS, [pid]) == []
    assert temporary_files(db.cluster) == []
    wait_until(lambda: build_threads(pid) == 0, "the threads to end")
    assert open_temporary_files(pid) == []


def test_with_no_parallel_workers_allowed_a_build_has_one_thread(db):
    builder, result = start_long_rebuild(db, workers=0)
    assert build_threads(builder.info.backend_pid) == 1
    builder.cancel()
    with pytest.raises(errors.QueryCanceled):
        result.result()


def test_terminating_a_build_ends_only_its_connection(db):
    builder, result = start_long_rebuild(db)
    pid = builder.info.backend_pid
    db.execute("SELECT pg_terminate_backend(%s)", [pid])
    with pytest.raises(errors.AdminShutdown):
        result.result()
    wait_until(lambda: not Path(f"/proc/{pid}").exists(), "the backend to end")
    assert db.value(METHOD) == "auto"


def test_statement_timeout_stops_a_build_and_a_refresh(db):
    create(db)
    create_gated(db)
    build(db, col=GATED)
    close_gate(db.another())
    for call in (f"build_like_stats('t', '{GATED}', 'learnt')", "refresh_like_stats('t')"):
        with pytest.raises(errors.QueryCanceled), db.transaction():
            db.execute("SET LOCAL statement_timeout = 100")
            db.execute(f"SELECT {call}")
    assert (db.value(METHOD), planned(db, col=GATED)) == ("auto", ZEBRAS)


def test_builds_that_fail_in_the_scan_leave_the_connection_sound(db):
    summarized(db)
    for _ in range(100):
        with pytest.raises(errors.DivisionByZero):
            build(db, col="repeat(name, 100) || 1 / (id - 5)")
    build(db)
    assert (planned(db), stored(db)) == (ZEBRAS, 1)


def test_temp_file_limit_is_an_ordinary_error(db):
    create(db, last=60000)
    db.execute("SET maintenance_work_mem = '1MB'; SET temp_file_limit = '64kB'")
    with pytest.raises(errors.ConfigurationLimitExceeded):
        build(db)
    assert open_temporary_files(db.info.backend_pid) == []


def test_a_server_killed_in_a_build_keeps_the_old_summary(new_cluster, new_database, connect):
    cluster = new_cluster(settings={"restart_after_crash": "off"})
    db = new_database(cluster)
    name = db.info.dbname
    _, result = start_long_rebuild(db)
    cluster.kill()
    with pytest.raises(OperationalError):
        result.result()
    assert temporary_files(cluster) == []
    cluster.start()
    db = connect(cluster, name)
    db.execute("DELETE FROM t WHERE length(name) = 128")
    db.execute("VACUUM ANALYZE t")
    assert (db.value(METHOD), planned(db)) == ("auto", ZEBRAS)


def test_planning_keeps_no_lock_beyond_the_querys_own(db):
    summarized(db)
    other = db.another()
    other.execute("BEGIN ISOLATION LEVEL SERIALIZABLE")
    assert planned(other) == ZEBRAS
    locks = "SELECT relation::regclass::text, mode FROM pg_locks WHERE pid = %s AND relation > 0"
    assert db.rows(locks, [other.info.backend_pid]) == [("t", "AccessShareLock")]


@pytest.mark.parametrize("relation", ["reltoastrelid", "oid"])
def test_planning_does_not_wait_for_a_reindex(db, relation):
    summarized(db)
    other = db.another()
    other.set("statement_timeout", "30s")
    # With a shared copy there is no need to read the stored one.
    database = db.value("SELECT oid FROM pg_database WHERE datname = current_database()")
    for copy in db.cluster.data.glob(f"base/pgsql_tmp/{SHARED_FOLDER}/statistics/{database}_*"):
        copy.unlink()
    name = f"SELECT {relation}::regclass FROM pg_class WHERE relname = 'summary'"
    with db.transaction():
        db.execute(f"REINDEX TABLE {db.value(name)}")
        assert is_stock(other)
    assert (planned(other), other.notices) == (ZEBRAS, [])


def test_planning_does_not_wait_for_a_locked_catalog(db):
    summarized(db)
    other = db.another()
    other.set("lock_timeout", "5s")
    with db.transaction():
        db.execute("LOCK like_stats_catalog.summary")
        assert is_stock(other)
    assert planned(other) == ZEBRAS
    assert other.notices == []


def test_planning_causes_no_serialization_failure(db):
    summarized(db)
    db.execute("CREATE TABLE log (n integer)")
    other = db.another()
    # Had the planner's read of the summary counted, each would have read what the other writes.
    for connection in (db, other):
        connection.execute("BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT 1")
    assert planned(other) == ZEBRAS
    db.execute("TABLE log")
    build(db, options="method => 'sscard'")
    other.execute("INSERT INTO log VALUES (1)")
    db.execute("COMMIT")
    assert planned(other) == ZEBRAS
    other.execute("COMMIT")
    assert db.value("SELECT count(*) FROM log") == 1


def test_planning_inside_a_parallel_query(db):
    summarized(db)
    db.execute(f"""
        CREATE FUNCTION zebras() RETURNS bigint PARALLEL SAFE LANGUAGE plpgsql
        AS $$BEGIN RETURN (SELECT count(*) FROM t WHERE name {NEEDLE}); END$$""")
    other = db.another()
    other.execute("""
        SET min_parallel_table_scan_size = 0; SET parallel_setup_cost = 0;
        SET parallel_tuple_cost = 0""")
    query = "SELECT sum(zebras()) FROM t WHERE id % 100 = 0"
    assert "Gather" in str(other.explain(query))
    assert other.value(query) == 20 * ZEBRAS
    assert planned(other) == ZEBRAS
    assert other.notices == []


def test_planning_keeps_no_lock_on_a_table_that_an_expression_reads(db):
    summarized(db)
    db.execute("""
        CREATE TABLE lookup AS SELECT 1 AS id, 'one' AS name;
        CREATE FUNCTION name_of(integer) RETURNS text STABLE LANGUAGE sql
        AS 'SELECT name FROM public.lookup WHERE id = $1'""")
    build(db, col="name_of(id)")
    reader = db.another()
    with reader.transaction():
        assert planned(reader) == ZEBRAS
        assert db.rows("SELECT mode FROM pg_locks WHERE relation = 'lookup'::regclass") == []
