"""A summary claims less as its table changes, and a refresh does no more work than it must."""

import pytest
from support import (
    IS_SUMMARY,
    NEEDLE,
    ROWS,
    ZEBRAS,
    build,
    create,
    is_stock,
    planned,
    q_error,
    refresh,
    rows_sql,
    status,
    stock,
    summarized,
)

OKAPI = "LIKE '%okapi%'"
MAIN = f"SELECT md5(main) FROM like_stats_catalog.summary WHERE {IS_SUMMARY}"


def changed(db) -> float:
    return db.value("SELECT changed FROM like_stats")


def add_okapis(db, rows: int = 200, first: int = ROWS + 1) -> None:
    db.execute(f"INSERT INTO t {rows_sql(first, first + rows - 1, 'okapi', rows)}")


def assert_tracks(db, *words: str) -> None:
    db.execute("ANALYZE t")
    for word in words:
        ((estimate, low, high, truth),) = db.rows(
            "SELECT estimate, low, high, (SELECT count(*) FROM t WHERE name LIKE %(pattern)s)"
            " FROM like_estimate('t', 'name', %(pattern)s)",
            {"pattern": f"%{word}%"},
        )
        assert low <= truth <= high, word
        assert q_error(estimate, truth) <= 1.2, word


@pytest.mark.parametrize("load", ["{0}", "SAVEPOINT s; {0}; RELEASE s", "{0}; DELETE FROM t; {0}"])
def test_loading_and_building_in_one_transaction_is_no_change(db, load):
    with db.transaction():
        db.execute("CREATE TABLE t (id integer, name text)")
        db.execute(load.format(f"INSERT INTO t {rows_sql()}"))
        build(db)
        assert changed(db) == 0
    assert changed(db.another()) == 0
    assert refresh(db) == refresh(db, "t") == []


def test_rows_added_after_the_build_in_its_transaction_are_new(db):
    with db.transaction():
        summarized(db)
        add_okapis(db)
    assert changed(db) == pytest.approx(200 / 2200, abs=0.02)
    assert refresh(db) == ["incremental"]
    assert_tracks(db, "zebra", "okapi")


def test_estimates_scale_with_the_table_and_heed_fresher_statistics(db):
    summarized(db)
    assert planned(db, test=OKAPI) == 1
    add_okapis(db)
    db.execute("DELETE FROM t WHERE id % 20 = 0; ANALYZE t")
    assert changed(db) == pytest.approx(0.13, abs=0.03)
    assert status(db) == "in use"
    assert q_error(planned(db), ZEBRAS * 0.95) <= 1.2
    assert q_error(planned(db, test=OKAPI), 190) <= 1.1 * q_error(stock(db, test=OKAPI), 190)


@pytest.mark.parametrize(
    "change",
    [
        f"INSERT INTO t {rows_sql(2001, 4500)}",
        "DELETE FROM t WHERE id % 5 < 3",
        "UPDATE t SET name = upper(name) WHERE id % 2 = 0",
    ],
    ids=["insert", "delete", "update"],
)
def test_past_half_changed_it_is_stock_until_rebuilt(db, change):
    summarized(db)
    db.execute(f"{change}; ANALYZE t")
    assert changed(db) > 0.5
    assert is_stock(db)
    assert status(db) == "stale: run refresh_like_stats()"
    assert refresh(db) == ["full"]
    assert (changed(db), status(db)) == (0, "in use")
    assert_tracks(db, "zebra")


def test_changes_that_were_rolled_back_do_not_count(db):
    summarized(db)
    with db.transaction(force_rollback=True):
        db.execute("DELETE FROM t")
        assert status(db).startswith("stale")
    assert (planned(db), changed(db)) == (ZEBRAS, 0)


def test_the_guard_needs_no_counters_and_survives_a_crash(new_cluster, new_database, connect):
    cluster = new_cluster(settings={"autovacuum": "off"})
    db = new_database(cluster)
    name = db.info.dbname
    for table, kind in (("t", "TABLE"), ("quiet", "TABLE"), ("scratch", "UNLOGGED TABLE")):
        summarized(db, table, kind)
    db.execute("UPDATE t SET name = upper(name); SELECT pg_stat_reset()")
    assert status(db).startswith("stale")
    cluster.kill()
    cluster.start()
    db = connect(cluster, name)
    assert is_stock(db)
    assert planned(db, "quiet") == ZEBRAS
    assert status(db, "scratch").startswith("stale")


def test_nothing_is_put_on_the_users_table(db):
    summarized(db)
    assert db.rows("SELECT FROM pg_trigger WHERE tgrelid = 't'::regclass") == []
    writer = db.another()
    writer.execute("BEGIN; UPDATE t SET name = 'x'; INSERT INTO t VALUES (0, ''); DELETE FROM t")
    locked = (
        "SELECT DISTINCT relation::regclass::text FROM pg_locks WHERE pid = %s AND relation > 0"
    )
    assert db.rows(locked, [writer.info.backend_pid]) == [("t",)]


@pytest.mark.parametrize("upkeep", ["SELECT", "VACUUM t", "VACUUM FREEZE t", "VACUUM FULL t"])
def test_an_incremental_refresh_covers_inserts_updates_and_deletes(db, upkeep):
    summarized(db)
    main = db.value(MAIN)
    add_okapis(db, 100)
    db.execute("UPDATE t SET name = 'tapir ' || id WHERE id % 31 = 0")
    db.execute("DELETE FROM t WHERE id % 37 = 0")
    db.execute(upkeep)
    assert refresh(db) == ["incremental"]
    assert (db.value(MAIN), changed(db)) == (main, 0)
    assert "refreshed with" in db.value("SELECT guarantee FROM like_stats")
    assert_tracks(db, "zebra", "okapi", "tapir")
    assert refresh(db) == []


def test_deleted_rows_widen_the_interval(db):
    summarized(db)
    db.execute("DELETE FROM t WHERE id % 30 = 0")
    deleted = ROWS - db.value("SELECT count(*) FROM t")
    widened = [(ZEBRAS - deleted, ZEBRAS)]
    assert db.rows("SELECT low, high FROM like_estimate('t', 'name', '%zebra%')") == widened
    assert refresh(db) == ["incremental"]
    assert db.rows("SELECT low, high FROM like_estimate('t', 'name', '%zebra%')") == widened


@pytest.mark.parametrize("also", ["false", "id % 10 = 0"], ids=["alone", "among_others"])
@pytest.mark.parametrize("change", ["DELETE FROM t", "UPDATE t SET name = 'okapi'"])
def test_a_refresh_rebuilds_after_a_change_to_one_kind_of_value(db, change, also):
    summarized(db, last=50_000)
    db.execute(f"{change} WHERE name LIKE '%zebra%' OR {also}")
    assert refresh(db, "t") == ["full"]
    assert db.rows("SELECT estimate, high FROM like_estimate('t', 'name', '%zebra%')") == [(1, 0)]


@pytest.mark.parametrize("upkeep", ["SELECT", "ANALYZE t", "VACUUM ANALYZE t", "VACUUM FULL t"])
@pytest.mark.parametrize("rows", ["id % 3 > 0", "id > 20000"])
@pytest.mark.parametrize("col", ["name", "btrim(name)"])
def test_updates_of_other_columns_change_no_estimate(db, col, rows, upkeep):
    create(db, last=60_000)
    build(db, col=col)
    tests = [NEEDLE, OKAPI, "LIKE 'ab%'", "ILIKE '%A_F%'", "~ '^[0-9]{4}'"]
    before = [planned(db, col=col, test=test) for test in tests]
    db.execute(f"UPDATE t SET id = -id WHERE {rows}")
    db.execute(upkeep)
    assert (status(db), changed(db)) == ("in use", 0)
    assert [planned(db, col=col, test=test) for test in tests] == pytest.approx(before, abs=2)


@pytest.mark.parametrize(
    "change",
    ["UPDATE t SET id = -id WHERE id % 3 > 0", "DELETE FROM t WHERE hashint4(id) % 50 = 0"],
    ids=["other_column", "few_deletes"],
)
def test_a_rare_value_is_no_commoner_for_being_in_a_newer_histogram(db, change):
    db.execute("CREATE TABLE t AS SELECT id, md5(id::text) name FROM generate_series(1, 60000) id")
    build(db)
    db.execute(change)
    db.execute("ANALYZE t")
    bounds = db.value(
        "SELECT histogram_bounds::text::text[] FROM pg_stats WHERE attname = 'name'"
        " AND tablename = 't'"
    )
    assert max(planned(db, test=f"LIKE '%{bound[:12]}%'") for bound in bounds) <= 10


@pytest.mark.parametrize("value", ["md5(name)", "'pending'"], ids=["new", "known"])
def test_updates_of_the_column_itself_are_told_from_those(db, value):
    create(db, last=60_000)
    db.execute("UPDATE t SET name = CASE WHEN id = 1 THEN 'pending' ELSE md5(name) END")
    db.execute("VACUUM FULL t")
    build(db)
    db.execute(f"UPDATE t SET name = {value} WHERE id % 3 > 0")
    assert status(db).startswith("stale")


def roomy_table(db, rows: int = 100_000) -> None:
    """Updated rows stay in their blocks. The first probed block is a 64th of the way in."""
    db.execute("CREATE TABLE t (id integer, name text) WITH (fillfactor = 30)")
    db.execute(f"INSERT INTO t {rows_sql(last=rows)}; ANALYZE t")


def is_near_stock_or_better(db, test: str, col: str = "name") -> bool:
    truth = max(db.value(f"SELECT count(*) FROM t WHERE {col} {test}"), 10)
    ours, theirs = (
        q_error(max(how(db, col=col, test=test), 10), truth) for how in (planned, stock)
    )
    return ours <= 4 * theirs


@pytest.mark.parametrize("col", ["name", "lower(name)"])
def test_after_analyze_a_run_of_new_values_between_the_probes_is_found(db, col):
    roomy_table(db)
    db.execute("UPDATE t SET name = 'pending ' || name WHERE id BETWEEN 2000 AND 4000")
    db.execute("VACUUM FULL t")
    build(db, col=col)
    db.execute("UPDATE t SET name = replace(name, 'pending', 'failed') WHERE name ^@ 'pending'")
    assert changed(db) == 0
    db.execute("ANALYZE t")
    assert q_error(planned(db, col=col, test="LIKE 'failed%'"), 2000) <= 2
    assert is_near_stock_or_better(db, "LIKE 'pending%'", col)


def test_deletes_that_only_analyze_has_counted_are_remembered_as_the_table_grows(db):
    create(db, last=100_000)
    db.execute(
        "TRUNCATE t; INSERT INTO t SELECT n, 'pending ' || n FROM generate_series(1, 1200) n"
    )
    db.execute(f"INSERT INTO t {rows_sql(last=100_000)}")
    build(db)
    db.execute("DELETE FROM t WHERE name ^@ 'pending'; ANALYZE t")
    add_okapis(db, 400)
    assert is_near_stock_or_better(db, "LIKE 'pending%'")
    assert db.value("SELECT low FROM like_estimate('t', 'name', 'pending%')") == 0


def test_new_values_of_a_built_in_expression_are_computed_and_may_fail(db):
    col = "upper(substr(name, 1, id))"
    create(db, last=50_000)
    build(db, col=col)
    add_okapis(db, 1000, 50_001)
    assert q_error(planned(db, col=col, test="LIKE '%OKAPI%'"), 1000) <= 1.2
    db.execute("INSERT INTO t SELECT -1, 'no value' FROM generate_series(1, 1000)")
    assert q_error(planned(db, col=col, test="LIKE '%ZEBRA%'"), ZEBRAS) <= 2
    assert (status(db), db.notices) == ("in use", [])


@pytest.mark.parametrize("col", ["loud(name)", "to_tsvector('simple', name)::text"])
def test_planning_runs_no_function_that_may_speak_of_a_row(db, col):
    db.execute("""
        CREATE FUNCTION loud(value text) RETURNS text IMMUTABLE LANGUAGE plpgsql AS $$
        BEGIN
            IF length(value) > 2000 THEN RAISE NOTICE '%', value; END IF;
            RETURN value;
        END $$""")
    create(db)
    build(db, col=col)
    db.execute("ALTER TABLE t ALTER name SET STORAGE PLAIN")
    db.execute("INSERT INTO t SELECT n, repeat('x', 2100) FROM generate_series(1, 100) n")
    assert not is_stock(db, col=col)
    assert db.notices == []
    db.execute(f"SELECT {col} FROM t")
    assert db.notices


def test_a_default_that_an_update_has_written_out_is_no_new_value(db):
    create(db, last=20_000)
    db.execute("ALTER TABLE t ADD state text DEFAULT 'new'")
    build(db, col="state")
    db.execute("UPDATE t SET id = -id WHERE id % 3 > 0")
    assert changed(db) == 0


def test_a_newer_analyze_shows_a_change_that_the_probes_miss(db):
    roomy_table(db)
    db.execute("UPDATE t SET name = 'okapi pack' WHERE id = 1")
    build(db)
    db.execute("UPDATE t SET name = 'okapi pack' WHERE id <= 1000")
    assert (changed(db), planned(db, test=OKAPI) <= 3) == (0, True)
    db.execute("ANALYZE t")
    for test in (OKAPI, f"{OKAPI} AND name LIKE '%pack'", f"{OKAPI} OR name ILIKE 'OK%'"):
        assert q_error(planned(db, test=test), 1000) <= 1.4, test
    ((low, high, source),) = db.rows(
        "SELECT low, high, source FROM like_estimate('t', 'name', '%okapi%')"
    )
    assert (low <= 1000 <= high, source) == (True, "analyze")


@pytest.mark.parametrize("counted", ["SELECT", "ANALYZE t"], ids=["never", "while_empty"])
def test_a_table_that_was_not_analyzed_gets_our_count_of_its_rows(db, counted):
    db.execute(f"CREATE TABLE t (id integer, name text); {counted}; INSERT INTO t {rows_sql()}")
    build(db)
    assert db.estimate("SELECT FROM t") != ROWS
    assert planned(db) == ZEBRAS


def test_deltas_are_merged_when_they_grow_and_keep_the_budget(db):
    create(db)
    build(db, options="max_size => '32kB'")
    actions = []
    for step in range(4):
        add_okapis(db, 150, ROWS + 1 + 150 * step)
        actions += refresh(db)
        assert db.value("SELECT size_bytes FROM like_stats") <= 32 * 1024
    assert actions == ["incremental", "incremental", "full", "incremental"]


def test_a_transaction_that_was_open_during_the_build_is_picked_up(db):
    create(db)
    writer = db.another()
    with writer.transaction():
        add_okapis(writer, 100)
        with writer.transaction():
            add_okapis(writer, 100, 3001)
        # A later transaction ends first, which puts the writer's inside the snapshot's range.
        db.execute("CREATE TABLE later ()")
        build(db)
    assert changed(db) > 0.05
    assert refresh(db) == ["incremental"]
    assert_tracks(db, "zebra", "okapi")


def test_updates_of_other_columns_need_no_rebuild(db):
    summarized(db)
    main = db.value(MAIN)
    db.execute("UPDATE t SET id = -id")
    assert refresh(db) == ["verified"]
    assert (db.value(MAIN), changed(db)) == (main, 0)


@pytest.mark.parametrize(
    "write", ["SELECT", "INSERT INTO t VALUES (0, '')", "DELETE FROM t WHERE id = 1"]
)
def test_naming_the_table_finds_that_a_function_gives_other_results(db, write):
    create(db)
    define = "CREATE OR REPLACE FUNCTION f(name text) RETURNS text IMMUTABLE RETURN {}"
    db.execute(define.format("btrim(name)"))
    build(db, col="f(name)")
    db.execute(define.format("replace(name, 'zebra', 'okapi')"))
    db.execute(write)
    assert refresh(db, "t") == ["full"]
    assert planned(db, col="f(name)", test=OKAPI) == ZEBRAS


def test_force_rebuilds_what_has_not_changed(db):
    summarized(db)
    assert db.rows("SELECT action FROM refresh_like_stats(force => true)") == [("full",)]
