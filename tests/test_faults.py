"""An error or a panic at any stage of planning leaves the transaction as it was."""

from contextlib import suppress

import pytest
from psycopg import errors
from support import NEEDLE, ZEBRAS, build, create, planned, summarized, warnings

# These run in a subtransaction, so the query survives even an error of the server's in them.
LOADING = ("catalog", "parse", "fetch", "share", "probe")
PLANNING = ("recognise", "estimate", "apply", "rule")
SEARCH = f"SELECT count(*) FROM t WHERE btrim(name) {NEEDLE} AND name ILIKE '%e%'"
PARALLEL = """
    SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;
    SET max_parallel_workers_per_gather = 2"""
STATE = """
    SELECT current_user::text, current_setting('search_path'), current_setting('lock_timeout'),
           pg_current_xact_id()::text,
           (SELECT count(*) FROM pg_backend_memory_contexts WHERE name = 'CurTransactionContext'),
           ARRAY(SELECT relation::regclass::text FROM pg_locks
                 WHERE pid = pg_backend_pid() AND relation >= 16384 ORDER BY 1)"""


@pytest.mark.parametrize("panic", ["off", "on"])
@pytest.mark.parametrize("stage", [*LOADING, *PLANNING])
def test_a_fault_in_planning(db, stage, panic):
    owner = db.another(db.new_role())
    # It is large enough to go in a shared file, which is written anew for each build.
    create(owner, last=12_000)
    build(owner, col="btrim(name)")
    db.execute("UPDATE like_stats_catalog.summary SET built_at = now(); CREATE TABLE log (n int)")
    victim = db.another()
    victim.execute("LOAD 'pg_like_stats'")
    victim.set("like_stats.debug_fault", stage)
    victim.set("like_stats.debug_panic", panic)
    panics = db.cluster.log().count("debug_panic is on")

    victim.execute("BEGIN; LOCK t IN ACCESS SHARE MODE; INSERT INTO log VALUES (1)")
    before = victim.rows(STATE)
    if stage in PLANNING and panic == "off":
        with pytest.raises(errors.DivisionByZero), victim.transaction():
            victim.execute(SEARCH)
    else:
        assert victim.value(SEARCH) == ZEBRAS
    assert victim.rows(STATE) == before
    victim.execute("INSERT INTO log VALUES (2); COMMIT")
    assert db.value("SELECT sum(n) FROM log") == 3
    assert not [warning for warning in warnings(victim) if "pg_like_stats" not in warning]
    assert (db.cluster.log().count("debug_panic is on") > panics) == (panic == "on")

    # It holds no buffer or lock, can be interrupted, and uses the summary again.
    victim.execute("RESET like_stats.debug_fault; RESET like_stats.debug_panic")
    with pytest.raises(errors.QueryCanceled):
        victim.execute("SET LOCAL statement_timeout = 1; SELECT; SELECT pg_sleep(5)")
    db.execute("VACUUM FREEZE ANALYZE t")
    build(db, col="btrim(name)")
    assert planned(victim, col="btrim(name)") == ZEBRAS


def test_planning_at_every_depth_near_the_stack_limit(db):
    create(db)
    build(db, col="name" + " || '.'" * 60)
    build(db)
    db.execute(f"""
        CREATE TABLE log (n integer);
        CREATE FUNCTION descend() RETURNS integer LANGUAGE plpgsql AS $body$
        DECLARE
            height integer := 0;
        BEGIN
            BEGIN height := descend() + 1; EXCEPTION WHEN statement_too_complex THEN END;
            IF height < 150 THEN
                BEGIN
                    ALTER TABLE t SET (fillfactor = 100);
                    EXECUTE $$SELECT FROM t WHERE name {NEEDLE} LIMIT 0$$;
                EXCEPTION WHEN statement_too_complex THEN
                END;
            END IF;
            RETURN height;
        END $body$;
        ALTER EVENT TRIGGER like_stats_follow_alter DISABLE""")
    other = db.another()
    other.set("max_stack_depth", "400kB")
    assert other.value("SELECT descend()") > 50
    other.execute("INSERT INTO log VALUES (1)")
    assert db.value("SELECT count(*) FROM log") == 1
    assert (planned(other), other.notices) == (ZEBRAS, [])


def test_nesting_that_stock_can_plan(db):
    summarized(db)

    def can_plan(depth):
        opening = "".join(f"(name LIKE '%{n}%' {('AND', 'OR')[n % 2]} " for n in range(depth))
        with suppress(errors.StatementTooComplex):
            return db.estimate(f"SELECT FROM t WHERE {opening} id = 1 {')' * depth}") > 0
        return False

    db.execute("SET max_stack_depth = '200kB'; SET jit = off")
    depths = range(50, 600, 25)
    db.set("like_stats.enabled", "off")
    in_stock = [depth for depth in depths if can_plan(depth)]
    db.set("like_stats.enabled", "on")
    assert in_stock[0] == depths[0]
    assert all(map(can_plan, in_stock))


@pytest.mark.parametrize(
    "condition",
    ["name LIKE noisy()", "name LIKE noisy() OR name ~ noisy()", "name LIKE ANY (ARRAY[noisy()])"],
)
def test_a_stable_function_is_run_no_more_often_than_in_stock(db, condition):
    summarized(db)
    db.execute("""
        CREATE FUNCTION noisy() RETURNS text STABLE LANGUAGE plpgsql
        AS $$BEGIN RAISE NOTICE 'run'; RETURN 'zebra'; END$$""")

    def runs(setting):
        db.set("like_stats.enabled", setting)
        db.notices.clear()
        db.estimate(f"SELECT FROM t WHERE {condition}")
        return len(db.notices)

    assert 0 < runs("on") <= runs("off")


def test_a_setting_outlasts_loading_in_a_parallel_operation(db):
    summarized(db)
    db.execute(f"""
        CREATE FUNCTION zebras(integer) RETURNS bigint STABLE PARALLEL SAFE LANGUAGE plpgsql
        AS $$BEGIN RETURN (SELECT count(*) FROM t WHERE name {NEEDLE}); END$$""")
    forced = "debug_parallel_query" if db.info.server_version >= 160000 else "force_parallel_mode"
    for workers in (2, 0):
        other = db.another()
        other.execute(f"SET like_stats.enabled = off; SET {forced} = on")
        other.set("max_parallel_workers", workers)
        assert other.value("SELECT zebras(n) FROM generate_series(1, 1) n") == ZEBRAS
        assert (other.value("SHOW like_stats.enabled"), other.notices) == ("off", [])
        assert planned(other) != ZEBRAS


@pytest.mark.parametrize("setting", ["enabled = maybe", "auto_refresh = off", "max_size = '1kB'"])
def test_a_bad_setting_fails_no_parallel_query(db, setting):
    summarized(db)
    db.execute(f"""
        CREATE FUNCTION zebras() RETURNS bigint STABLE PARALLEL SAFE LANGUAGE plpgsql
        AS $$BEGIN RETURN (SELECT count(*) FROM t WHERE name {NEEDLE}); END$$""")
    other = db.another()
    other.execute(f"{PARALLEL}; SET like_stats.{setting}")
    # The library is first loaded by an InitPlan, in parallel mode and before the workers start.
    query = "SELECT count(*) FROM t WHERE id <= (SELECT zebras())"
    assert [other.value(query) for _ in range(2)] == [ZEBRAS] * 2
    assert "Gather" in str(other.explain(query))
    assert len(other.notices) == 1


def test_workers_have_their_leaders_settings_and_repeat_no_warning(db):
    summarized(db)
    db.cluster.psql(f"ALTER DATABASE {db.info.dbname} SET like_stats.enabled = maybe")
    other = db.another()
    other.execute(f"{PARALLEL}; SET parallel_leader_participation = off; SET like_stats.joins = no")
    assert planned(other) == ZEBRAS
    shown = "SELECT DISTINCT current_setting('like_stats.' || %s || left(name, 0)) FROM t"
    assert [other.value(shown, [name]) for name in ("enabled", "joins")] == ["on", "off"]
    assert "Gather" in str(other.explain(shown, ["joins"]))
    assert len(other.notices) == 1


def test_a_panic_in_planning_leaves_the_conditions_in_their_order(db):
    db.execute("""
        CREATE TABLE t AS SELECT n AS id, CASE WHEN n % 2 = 0 THEN n::text ELSE 'none' END AS name
        FROM generate_series(1, 2000) n;
        CREATE INDEX ON t (id DESC);
        ANALYZE t""")
    build(db)
    db.execute("SET like_stats.debug_fault = apply; SET like_stats.debug_panic = on")
    # The scan for max() is planned at a level of its own, which has no final paths.
    assert db.value("SELECT max(id) FROM t WHERE name ~ '^[0-9]+$' AND name::int < 1999") == 1998
    assert db.value("SELECT min(id) FROM t WHERE name ~ '^[0-9]+$' AND name::int > 5") == 6
    assert warnings(db)
