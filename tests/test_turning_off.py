"""The extension can be turned off for one query, a role, a database or the server, at once."""

import pytest
from advice import statements
from psycopg import errors
from support import NEEDLE, ZEBRAS, planned, summarized, warnings

from scripts.harness.cluster import wait_until

SEARCH = f"SELECT * FROM t WHERE name {NEEDLE}"


@pytest.fixture
def own(new_cluster, new_database):
    """A database with a server to itself."""
    db = new_database(new_cluster(settings={"compute_query_id": "on"}))
    summarized(db)
    db.execute("GRANT SELECT ON t TO PUBLIC")
    return db


def application(db, role: str = "postgres"):
    """A connection with a cached plan."""
    connection = db.another(role)
    connection.execute(f"PREPARE search AS {SEARCH}")
    assert is_ours(connection)
    return connection


def is_ours(connection) -> bool:
    return connection.estimate("EXECUTE search") == ZEBRAS


def query_id(db, query: str) -> int:
    return db.value(f"EXPLAIN (VERBOSE, FORMAT JSON) {query}")[0]["Query Identifier"]


def set_anew(db, arguments: str, role: str = "postgres") -> None:
    db.another(role).execute(f"SELECT set_like_stats({arguments})")


@pytest.mark.parametrize("is_for_role", [False, True])
@pytest.mark.parametrize("all_databases", [False, True])
def test_it_reaches_the_open_connections_of_its_scope(
    own, new_database, is_for_role, all_databases
):
    role, elsewhere = own.new_role(), new_database(own.cluster)
    summarized(elsewhere)
    elsewhere.execute("GRANT SELECT ON t TO PUBLIC")
    connections = [application(own, role), application(own), application(elsewhere, role)]
    unloaded = own.another(role)
    scope = f"{repr(role) if is_for_role else 'NULL'}, {all_databases}"
    set_anew(own, f"'enabled', 'off', {scope}")
    assert list(map(is_ours, connections)) == [False, is_for_role, not all_databases]
    assert ZEBRAS not in (planned(unloaded), planned(own.another(role)))

    set_anew(own, f"'like_stats.enabled', NULL, {scope}")
    for connection in [*connections, unloaded]:
        assert planned(connection) == ZEBRAS
    assert all(map(is_ours, connections))


def test_the_narrowest_scope_decides(own):
    role = own.new_role()
    piloted, other, insisting = application(own, role), application(own), application(own)
    insisting.execute("SET like_stats.enabled = on")
    set_anew(own, "'enabled', 'off'")
    set_anew(own, f"'enabled', 'on', '{role}'")
    assert list(map(is_ours, [piloted, other, insisting])) == [True, False, True]
    set_anew(own, f"'enabled', NULL, '{role}'")
    insisting.execute("RESET like_stats.enabled")
    assert (is_ours(piloted), planned(insisting) == ZEBRAS) == (False, False)


def test_it_takes_effect_at_the_commit(own):
    connection = application(own)
    with own.transaction(force_rollback=True):
        own.execute("SELECT set_like_stats('enabled', 'off')")
        assert is_ours(connection)
    assert (is_ours(connection), planned(own)) == (True, ZEBRAS)


def test_cached_plans_follow_the_configuration_file_which_a_reset_brings_back(own):
    connection = application(own)
    own.execute("ALTER SYSTEM SET like_stats.enabled = off")
    own.execute("SELECT pg_reload_conf()")
    wait_until(lambda: not is_ours(connection), "the reload")
    set_anew(own, "'enabled', 'on'")
    assert is_ours(connection)
    own.execute("ALTER SYSTEM SET work_mem = '77kB'")
    set_anew(own, "'enabled', NULL")
    assert not is_ours(connection)
    assert connection.value("SHOW work_mem") != "77kB"


def test_a_long_list_is_read_where_the_library_is_loaded_at_the_login(own):
    ids = own.value(
        "SELECT string_agg(hashtextextended(n::text, 0)::text, ',') FROM generate_series(1, 900) n"
    )
    own.execute(f"ALTER DATABASE {own.info.dbname} SET session_preload_libraries = pg_like_stats")
    set_anew(own, f"'skip_queries', '{ids}, {query_id(own, SEARCH)}'")
    assert own.another().estimate(SEARCH) != ZEBRAS


def test_it_takes_the_rights_of_alter_role_and_a_valid_value(db):
    role = db.new_role()
    for arguments in ("", ", 'postgres'", ", all_databases => true"):
        with pytest.raises(errors.InsufficientPrivilege):
            set_anew(db, f"'enabled', 'off'{arguments}", role)
    set_anew(db, f"'enabled', 'off', '{role}'", role)
    db.execute(f"ALTER DATABASE {db.info.dbname} OWNER TO {role}")
    set_anew(db, "'match_cost', 'off'", role)
    assert db.another().value("SHOW like_stats.match_cost") == "off"
    with pytest.raises(errors.UndefinedObject, match="work_mem"):
        set_anew(db, "'work_mem', '1MB'")
    for arguments in ("'enabled', 'x''; DROP TABLE t'", "'skip_queries', '12, twelve'"):
        with pytest.raises(errors.InvalidParameterValue):
            set_anew(db, arguments)
    db.execute("SELECT set_like_stats('skip_queries', '12')")
    assert warnings(db) == ["WARNING: no query is skipped yet"]


def test_a_listed_query_is_left_to_stock_and_no_other(own):
    connection = application(own)
    nested = f"SELECT * FROM ({SEARCH} OFFSET 0) found"
    ids = [query_id(own, SEARCH), query_id(own, nested)]
    set_anew(own, f"'skip_queries', ARRAY{[-5, *ids]}::text")
    assert not is_ours(connection)
    assert (connection.estimate(nested) == ZEBRAS, planned(connection)) == (False, ZEBRAS)
    (source,) = connection.rows("SELECT source FROM explain_like_stats(%s)", [SEARCH])
    assert "skip_queries" in source[0]
    connection.execute("SET like_stats.skip_queries = 1, 2")
    assert is_ours(connection)


def test_so_are_the_queries_in_its_functions(own):
    own.execute("""
        CREATE FUNCTION expected() RETURNS int LANGUAGE plpgsql AS $$DECLARE plan json; BEGIN
            EXPLAIN (FORMAT JSON) SELECT FROM t WHERE name LIKE '%zebra%' INTO plan;
            RETURN plan -> 0 -> 'Plan' ->> 'Plan Rows';
        END$$""")
    assert own.value("SELECT expected()") == ZEBRAS
    set_anew(own, f"'skip_queries', '{query_id(own, 'SELECT expected()')}'")
    assert own.another().value("SELECT expected()") != ZEBRAS


def test_searches_can_be_counted_while_no_query_is_changed(db):
    summarized(db, last=20_000)
    db.execute("SELECT set_like_stats('track_only', 'on')")
    connection = db.another()
    page = "SELECT * FROM t WHERE name ILIKE '%zebra%' ORDER BY id LIMIT 5000"
    plans = [connection.explain(page) for _ in range(2)]
    connection.set("like_stats.enabled", "off")
    assert plans == [connection.explain(page)] * 2
    assert len(statements(db, "gin_trgm_ops")) == 1


def test_a_detached_extension_says_so(db):
    summarized(db)
    db.execute("SELECT detach_like_stats()")
    for call in ("build_like_stats('t', 'name')", "build_like_profile('t')"):
        assert db.value(f"SELECT {call}").endswith("detached: run attach_like_stats()")
    for call in (
        "refresh_like_stats()",
        "check_like_stats('t', 'name')",
        "compare_like_stats('TABLE t')",
    ):
        db.execute(f"SELECT {call}")
    assert warnings(db) == ["WARNING: pg_like_stats is detached"] * 3
    (statement,) = statements(db)
    db.execute(statement)
    assert planned(db) == ZEBRAS
