"""Fast matching serves every place where a condition runs, and changes nothing but the time."""

import re

import pytest
from matching import decided_share
from psycopg import errors
from support import ZEBRAS, buffers, create, in_background

from scripts.harness.cluster import wait_until

MATCH = "name ILIKE '%ZEBRA%'"
COUNT = f"SELECT count(*) FROM t WHERE {MATCH}"
PARALLEL = """
    SET parallel_setup_cost = 0; SET min_parallel_table_scan_size = 0;
    SET max_parallel_workers_per_gather = 2; SET parallel_leader_participation = off"""
JIT = "SET jit = on; SET jit_above_cost = 0"
UNTIMED = "COSTS OFF, TIMING OFF, SUMMARY OFF, BUFFERS OFF"
NO_SCAN = "SET enable_seqscan = off; CREATE EXTENSION pg_trgm; CREATE INDEX ON t USING"
HEX = "SELECT count(*) FROM t WHERE name ILIKE '%a%'"
PLACES = {
    "scan": ("", COUNT),
    "result": ("", f"SELECT id, {MATCH} FROM t"),
    "aggregate": ("", f"SELECT count(*) FILTER (WHERE {MATCH}) FROM t GROUP BY id % 2 ORDER BY 1"),
    "having": ("", "SELECT count(*) FROM t GROUP BY id HAVING max(name) ILIKE '%ZEBRA%'"),
    "bitmap recheck": (f"{NO_SCAN} gin (name gin_trgm_ops)", HEX),
    "index recheck": (f"{NO_SCAN} gist (name gist_trgm_ops); SET enable_bitmapscan = off", HEX),
    "join": ("", "SELECT count(*) FROM t JOIN words ON name ILIKE '%' || word || '%'"),
    "hash join": ("", "SELECT count(*) FROM t JOIN words ON id % 2 = n AND name ILIKE pattern"),
    "subplan": ("", "SELECT (SELECT count(*) FROM t WHERE upper(name) ~ upper(word)) FROM words"),
    "initplan": (
        "",
        "SELECT count(*) FROM t WHERE name LIKE ANY (ARRAY(SELECT pattern FROM words LIMIT 2))",
    ),
    "lateral": (
        "",
        "SELECT n FROM words, LATERAL (SELECT FROM t WHERE name ILIKE pattern OFFSET 0) found",
    ),
    "update": ("", f"WITH w AS (UPDATE t SET id = id WHERE {MATCH} RETURNING 1) TABLE w"),
    "delete": (
        "",
        f"WITH w AS (DELETE FROM t WHERE {MATCH} AND id % 1 = random() RETURNING 1) TABLE w",
    ),
    "union": ("", f"SELECT count(*) FROM (TABLE t UNION ALL TABLE t) u WHERE {MATCH}"),
    "function": (f"CREATE FUNCTION f() RETURNS bigint STABLE RETURN ({COUNT})", "SELECT f()"),
    "parallel": (PARALLEL, COUNT),
    "jit": (
        JIT,
        f"{COUNT} OR upper(name) LIKE '%AB%' OR upper(name) LIKE '%1%' OR upper(name) LIKE '%2%'",
    ),
    "jit in workers": (f"{JIT}; {PARALLEL}", COUNT),
    "generic plan": (
        "SET plan_cache_mode = force_generic_plan;"
        "PREPARE p AS SELECT count(*) FROM t"
        " WHERE upper(name) LIKE upper('%' || $1 || '%') ESCAPE '!'",
        "EXECUTE p('zebra')",
    ),
}


@pytest.fixture
def table(db):
    create(db)
    db.execute("""
        CREATE TABLE words AS SELECT n, word, '%' || word || '%' AS pattern
        FROM (VALUES (0, 'zebra'), (1, 'a1'), (1, NULL)) v (n, word); ANALYZE words""")
    return db


@pytest.mark.parametrize("place", PLACES)
def test_each_place(table, place):
    setup, query = PLACES[place]
    table.execute(f"LOAD 'pg_like_stats'; {setup}")
    assert decided_share(table, query) > 0.7


def test_a_join_loads_the_library(table):
    reader = table.another()
    reader.execute(f"SET client_min_messages = debug1; {PLACES['hash join'][1]}")
    assert any("fast matching decided" in notice for notice in reader.notices)


def test_the_query_that_loads_the_library_under_row_security(table):
    role = table.new_role()
    table.execute(f"""
        GRANT SELECT ON t TO {role}; ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY even ON t USING (id % 2 = 0)""")
    reader = table.another(role)
    reader.execute("SET client_min_messages = debug1; SET like_stats.debug_always_match = on")
    assert reader.value(COUNT) == table.value(f"{COUNT} AND id % 2 = 0")
    assert any(" of 1000 values" in notice for notice in reader.notices)


@pytest.mark.parametrize(
    "command",
    ["SET like_stats.enabled = off", "SELECT detach_like_stats()", "DROP EXTENSION pg_like_stats"],
)
def test_a_cached_plan_goes_back_to_stock(table, command):
    table.execute(f"PREPARE p AS {COUNT}")
    assert decided_share(table, "EXECUTE p") > 0.9
    table.execute(command)
    assert decided_share(table, "EXECUTE p") == 0


def test_explain_and_permissions_are_stocks(table):
    query = "SELECT FROM t WHERE upper(name) LIKE '%ZEBRA%'"
    table.execute(JIT)
    decided_share(
        table,
        f"EXPLAIN (ANALYZE, VERBOSE, {UNTIMED}) {query}",
    )
    role = table.new_role()
    table.execute(f"GRANT SELECT ON t TO {role}; REVOKE ALL ON FUNCTION upper(text) FROM PUBLIC")
    with pytest.raises(errors.InsufficientPrivilege):
        table.another(role).execute(query)


def test_explain_like_stats_says_where_it_is_used(table):
    def is_used(test: str) -> bool:
        query = "SELECT note FROM explain_like_stats(%s)"
        return "fast matching" in (table.value(query, [f"SELECT FROM t WHERE {test}"]) or "")

    assert [is_used(test) for test in (MATCH, "name ~ $1", r"name ~ '(a)\1'")] == [
        True,
        True,
        False,
    ]
    table.set("like_stats.fast_match", "off")
    assert not is_used(MATCH)


@pytest.mark.parametrize(
    "test",
    [
        r"name LIKE '%zebra \'",
        r"name LIKE '%okapi \'",
        r"name LIKE ANY (ARRAY['%', '\'])",
        r"name ILIKE ANY (ARRAY['%zebra%', NULL])",
        "name ILIKE ALL ('{}')",
        "name ~ '('",
        "id > 1500 AND name ~ ANY (ARRAY['.', '('])",
        "name ILIKE 'a' || (1 / (id - 1900))::text",
        "CASE WHEN id > 5 THEN false ELSE name ~ 'a' END OR name ~ 'b' OR name ~ 'c'",
        "nullif(name, name) LIKE 'a' OR NULL OR name LIKE '%b1%' OR name LIKE '%c1%' OR id = 1",
        "name NOT LIKE '%a1%' AND name NOT LIKE '%b1%' AND name NOT LIKE '%c1%' AND id % 2 = 0",
        "CASE WHEN id % 2 = 0 THEN name ELSE upper(name) END LIKE '%ZEBRA%'",
        "name ILIKE '%' || left(name, 1) || '_' || right(name, 1)",
        "name LIKE md5(id::text) OR 'a zebra' ILIKE '%' || substr(name, 8, 5) || '%'",
        "position('zebra' IN lower(name)) + 0 > 0 AND strpos(name, 'b') >= 2",
    ],
)
def test_odd_conditions(table, test):
    table.execute("LOAD 'pg_like_stats'")
    for setup in ("SET jit = off", JIT):
        table.execute(setup)
        decided_share(table, f"SELECT id FROM t WHERE {test}")
        decided_share(table, f"SELECT {test} FROM t")


def test_a_stable_pattern_is_computed_for_each_row(table):
    table.execute("""
        CREATE FUNCTION word() RETURNS text STABLE LANGUAGE plpgsql AS $$
        BEGIN RETURN current_setting('my.word'); END$$; SET my.word = 'zebra'""")
    change = "set_config('my.word', CASE WHEN id < 1000 THEN 'zebra' ELSE 'a' END, true)"
    assert decided_share(table, f"SELECT {change}, name ILIKE '%' || word() || '%' FROM t") > 0.9


def test_a_scrolling_cursor_and_a_row_that_is_updated_meanwhile(table):
    table.execute(f"BEGIN; DECLARE c SCROLL CURSOR FOR SELECT id FROM t WHERE {MATCH}")
    forward = table.rows("FETCH ALL c")
    assert (len(forward), table.rows("FETCH BACKWARD ALL c")) == (ZEBRAS, forward[::-1])
    table.execute("UPDATE t SET name = 'okapi' WHERE id = %s", forward[-1])
    other, observer = table.another(), table.another()
    deleted = in_background(other.execute, f"DELETE FROM t WHERE {MATCH}")
    wait_until(lambda: observer.rows("SELECT FROM pg_locks WHERE NOT granted"), "the wait")
    table.execute("COMMIT")
    assert deleted.result().rowcount == ZEBRAS - 1


def test_a_value_is_fetched_once_for_all_its_patterns(db):
    db.execute("""
        CREATE TABLE t (a text, b text); ALTER TABLE t ALTER a SET STORAGE EXTERNAL;
        INSERT INTO t SELECT repeat(md5(n::text), 300), repeat(md5(n::text), 900)
        FROM generate_series(1, 50) n; LOAD 'pg_like_stats'""")

    def read_for(test: str) -> int:
        return buffers(db, f"SELECT FROM t WHERE {test}")

    several = r"a ILIKE '%x%' OR b LIKE '%abc%' OR a ~ '(x)\1' OR upper(a) LIKE '%X%'"
    read_for(several)
    assert read_for(several) <= read_for("a LIKE '%x%'")
    assert decided_share(db, f"SELECT md5(a) FROM t WHERE {several}") > 0.5


def test_a_long_match_can_be_cancelled(db):
    """The probes pass at each position of the value, and each of those is tried in vain."""
    db.execute("""
        CREATE TABLE t AS SELECT repeat('a', 10000000) AS c;
        SET like_stats.debug_always_match = on; SET statement_timeout = 1000""")
    patterns = ["%b" + "_" * 900 + "aaa%"] * 400
    with pytest.raises(errors.QueryCanceled):
        db.execute("SELECT FROM t WHERE c LIKE ANY (%s)", [patterns])
    assert db.value("SELECT count(*) FROM t WHERE c ILIKE '%A%'") == 1


def test_characters_are_learned_while_the_server_matches(db):
    db.execute("""
        CREATE TABLE t AS SELECT repeat(chr(20000 + n % 900), 20) AS c
        FROM generate_series(1, 20000) n; SET client_min_messages = debug1""")
    db.execute("SELECT count(*) FROM t WHERE c ILIKE '%语%'")
    assert any(re.search(r"decided \d{4,} of", notice) for notice in db.notices)


def test_a_list_that_the_server_leaves_at_once_is_not_compiled(table):
    table.execute("SET client_min_messages = debug1")
    table.execute("""
        SELECT count(*) FROM t WHERE name ~ ALL (
            ARRAY(SELECT '(a|b|c)(d|e|f)(g|h)q+' || n FROM generate_series(1, 20000) n))""")
    assert any("decided 0 of" in notice for notice in table.notices)


def test_a_later_regex_that_is_too_complex_raises_its_error(db):
    db.execute("""
        CREATE TABLE t AS SELECT repeat('b', 100000) AS c,
                                 ARRAY['z', 'z((a*){100}){49}'] AS list;
        SET like_stats.debug_always_match = on""")
    with pytest.raises(errors.InvalidRegularExpression, match="too complex"):
        db.execute("SELECT FROM t WHERE c ~ ANY (list) AND c LIKE 'b%'")


def test_a_backend_that_is_terminated_while_it_compiles_releases_its_locks(db):
    db.execute("""
        CREATE TABLE t AS SELECT repeat('a', 100000) AS c, 'z' AS word;
        CREATE FUNCTION pattern(word text) RETURNS text IMMUTABLE LANGUAGE plpgsql AS $$BEGIN
            PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(5); RETURN word;
        END$$""")
    doomed = db.another()
    doomed.set("like_stats.debug_always_match", "on")
    with pytest.raises(errors.AdminShutdown):
        doomed.execute("LOCK t; SELECT FROM t WHERE c LIKE pattern(word)")
    db.execute("SET lock_timeout = '10s'")
    assert db.execute("SELECT count(*) FROM t").fetchone() == (1,)
