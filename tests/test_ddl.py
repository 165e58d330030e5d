"""Summaries follow what is done to their tables, and never stand in the way of it."""

import pytest
from support import (
    ZEBRAS,
    build,
    create,
    definitions,
    is_stock,
    planned,
    refresh,
    rows_sql,
    status,
    stored,
    summarized,
    warnings,
)

from scripts.harness.cluster import wait_until

TIDY = """
    CREATE SCHEMA tools;
    CREATE FUNCTION tools.tidy(text) RETURNS text IMMUTABLE LANGUAGE plpgsql
    AS $$BEGIN RETURN btrim($1); END$$"""
WITHOUT_TRIGGERS = """
    ALTER EVENT TRIGGER like_stats_follow_drop DISABLE;
    ALTER EVENT TRIGGER like_stats_follow_alter DISABLE"""


@pytest.fixture
def watcher(db):
    """Another connection, which has the summary of t in its cache."""
    summarized(db)
    connection = db.another()
    assert planned(connection) == ZEBRAS
    return connection


def test_renames_keep_it_and_the_definition_follows(db, watcher):
    db.execute("ALTER TABLE t RENAME TO u; ALTER TABLE u RENAME name TO title")
    db.execute("CREATE SCHEMA a; ALTER TABLE u SET SCHEMA a; ALTER SCHEMA a RENAME TO b")
    assert planned(watcher, "b.u", "title") == ZEBRAS
    assert definitions(db) == [("b", "u", "title")]
    assert warnings(db) == []


def test_swapped_tables_keep_their_own_summaries(db, watcher):
    summarized(db, "u", count=300)
    db.execute("ALTER TABLE t RENAME TO x; ALTER TABLE u RENAME TO t; ALTER TABLE x RENAME TO u")
    assert (planned(watcher), planned(watcher, "u")) == (300, ZEBRAS)


def test_an_expression_follows_renames_of_all_that_it_names(db):
    create(db)
    db.execute(TIDY)
    build(db, col="tools.tidy(name)")
    db.execute("ALTER FUNCTION tools.tidy RENAME TO neat; ALTER SCHEMA tools RENAME TO kit")
    db.execute("ALTER TABLE t RENAME name TO title")
    assert definitions(db) == [("public", "t", "kit.neat(title)")]
    assert planned(db, col="kit.neat(title)") == ZEBRAS
    assert planned(db.another(), col="kit.neat(title)") == ZEBRAS


def test_an_expression_longer_than_a_name_survives_a_rename(db):
    create(db)
    expression = "{} || '" + "-" * 100 + "'"
    build(db, col=expression.format("name"))
    db.execute("ALTER TABLE t RENAME name TO title")
    assert planned(db.another(), col=expression.format("title")) == ZEBRAS


@pytest.mark.parametrize(
    "command",
    [
        "VACUUM FULL t",
        "VACUUM FREEZE t",
        "CREATE INDEX by_name ON t (name); CLUSTER t USING by_name",
        "ALTER TABLE t ADD extra integer DEFAULT 1",
        "ALTER TABLE t DROP id",
    ],
)
def test_commands_that_keep_the_values_keep_it_in_use(db, watcher, command):
    db.execute(command)
    assert (planned(watcher), status(watcher)) == (ZEBRAS, "in use")


@pytest.mark.parametrize(
    "command",
    [
        f"TRUNCATE t; INSERT INTO t {rows_sql(count=300)}",
        "ALTER TABLE t ALTER name TYPE varchar",
        'ALTER TABLE t ALTER name TYPE text COLLATE "C"',
        "ALTER TABLE t ALTER name TYPE text USING reverse(name)",
    ],
)
def test_commands_that_may_change_the_values_take_it_out_of_use(db, watcher, command):
    db.execute(command)
    assert is_stock(watcher)
    assert status(watcher).startswith("stale")
    assert refresh(db) == ["full"]
    db.execute("ANALYZE t")
    assert planned(watcher) == max(db.value("SELECT count(*) FROM t WHERE name ~ 'zebra'"), 1)


def test_truncate_alone_makes_it_stale(db, watcher):
    db.execute("TRUNCATE t")
    assert status(watcher).startswith("stale")


def test_a_column_that_is_no_longer_text_fails_only_its_own_refresh(db, watcher):
    summarized(db, "u")
    db.execute("ALTER TABLE t ALTER name TYPE integer USING id; DELETE FROM u WHERE id % 9 = 0")
    assert is_stock(watcher, col="name::text")
    assert refresh(db) == ["failed", "incremental"]
    assert "not a text type" in status(db)
    assert db.value("SELECT drop_like_stats('t', 'name')") == 1


@pytest.mark.parametrize(
    ("command", "left"),
    [
        ("DROP TABLE s.t", []),
        ("DROP SCHEMA s CASCADE", []),
        ("ALTER TABLE s.t DROP name", []),
        ("DROP FUNCTION tools.tidy", ["name"]),
        ("DROP SCHEMA tools CASCADE", ["name"]),
    ],
)
def test_a_drop_removes_what_depended_on_it(db, command, left):
    db.execute(f"CREATE SCHEMA s; {TIDY}")
    summarized(db, "s.t")
    build(db, "s.t", "tools.tidy(name)")
    db.execute(command)
    assert [col for _, _, col in definitions(db)] == left
    assert stored(db) == len(left)


def test_the_views_can_be_read_after_a_drop_that_their_snapshot_does_not_show(db):
    db.execute('CREATE COLLATION mine FROM "C"')
    create(db)
    build(db, col="lower(name) COLLATE mine")
    reader = db.another()
    reader.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
    assert status(reader) == "in use"
    db.execute("DROP COLLATION mine")
    assert status(reader).startswith("not used")


def test_drop_owned_removes_the_roles_summaries(db):
    role = db.new_role()
    summarized(db.another(role))
    db.execute(f"DROP OWNED BY {role}")
    assert (definitions(db), stored(db)) == ([], 0)


def test_a_reused_oid_never_meets_an_old_summary(db):
    db.execute(WITHOUT_TRIGGERS)
    summarized(db)
    db.execute("DROP TABLE t")
    create(db, count=300)
    # This is what the catalog would hold had the new table been given the old one's OID.
    db.execute("UPDATE like_stats_catalog.summary SET leaf = 't'::regclass")
    db.execute("UPDATE like_stats_catalog.binding SET relid = 't'::regclass")
    assert db.value("SELECT source FROM like_estimate('t', 'name', 'a%')") == "stock: no summary"
    assert db.rows("TABLE like_stats") == []
    build(db)
    assert (planned(db), stored(db)) == (300, 1)


def test_a_refresh_catches_up_with_what_the_event_triggers_missed(db):
    summarized(db)
    summarized(db, "u")
    db.execute(WITHOUT_TRIGGERS)
    db.execute("ALTER TABLE t RENAME name TO title; DROP TABLE u")
    assert planned(db, col="title") == ZEBRAS
    assert refresh(db) == []
    assert (definitions(db), stored(db)) == ([("public", "t", "title")], 1)


@pytest.mark.parametrize("kind", ["TEMP TABLE", "UNLOGGED TABLE", "MATERIALIZED VIEW"])
def test_other_kinds_of_table(db, kind):
    summarized(db, kind=kind)
    assert (planned(db), status(db)) == (ZEBRAS, "in use")


def test_a_refreshed_materialized_view_is_verified_and_not_rebuilt(db):
    summarized(db, kind="MATERIALIZED VIEW")
    db.execute("REFRESH MATERIALIZED VIEW t; ANALYZE t")
    assert is_stock(db)
    assert refresh(db) == ["verified"]
    assert planned(db) == ZEBRAS


def test_a_temporary_tables_summary_is_its_connections_and_is_cleared_after_it(db):
    other = db.another()
    summarized(other, kind="TEMP TABLE")
    assert db.value("SELECT status FROM like_stats").startswith("not used")
    assert db.rows("SELECT * FROM refresh_like_stats(force => true)") == []
    other.close()
    wait_until(lambda: not db.rows("TABLE like_stats"), "the temporary table to go")
    refresh(db)
    assert (definitions(db), stored(db)) == ([], 0)


def test_unrelated_ddl_waits_for_no_build_and_no_other_ddl(db):
    summarized(db)
    summarized(db, "u")
    builder, dropper = db.another(), db.another()
    builder.execute("BEGIN; SELECT build_like_stats('t', 'name')")
    dropper.execute("BEGIN; CREATE SCHEMA one; DROP SCHEMA one; DROP TABLE u")
    db.set("lock_timeout", "5s")
    db.execute("""
        CREATE SCHEMA two; CREATE TABLE two.x (a text); ALTER TABLE two.x RENAME a TO b;
        ALTER SCHEMA two RENAME TO three; DROP SCHEMA three CASCADE;
        CREATE EXTENSION unaccent; DROP EXTENSION unaccent""")
    assert warnings(db) == []
    builder.execute("COMMIT")
    dropper.execute("COMMIT")
    assert definitions(db) == [("public", "t", "name")]


def test_unrelated_ddl_writes_nothing_and_does_not_load_the_library(db):
    summarized(db)
    other = db.another()
    other.execute("BEGIN; CREATE TABLE x (a text); ALTER TABLE x RENAME TO y; DROP TABLE y")
    written = """
        SELECT sum(n_tup_ins + n_tup_upd + n_tup_del) FROM pg_stat_xact_user_tables
        WHERE schemaname = 'like_stats_catalog'"""
    assert other.value(written) == 0
    assert other.value("SELECT current_setting('like_stats.enabled', true)") is None


def test_a_rename_waits_for_no_lock_on_the_table_or_the_catalog(db):
    create(db)
    db.execute(TIDY)
    build(db, col="tools.tidy(name)")
    db.set("statement_timeout", "30s")
    holder = db.another()
    with holder.transaction():
        holder.execute("LOCK t")
        db.execute("ALTER SCHEMA tools RENAME TO kit")
        assert definitions(db) == [("public", "t", "kit.tidy(name)")]
        holder.execute("LOCK like_stats_catalog.binding")
        db.execute("ALTER SCHEMA kit RENAME TO box")
    assert db.value("SELECT col FROM like_stats") == "box.tidy(name)"
    refresh(db)
    assert (planned(db, col="box.tidy(name)"), warnings(db)) == (ZEBRAS, [])


def test_serializable_ddl_conflicts_with_none_and_a_dump_has_its_outcome(db, server, new_database):
    summarized(db, "gone")
    summarized(db, "t")
    summarized(db, "u", count=300)
    build(db, "u", options="method => 'sscard'")
    one, other = db.another(), db.another()
    begin = "BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT 1"
    one.execute(f"{begin}; ALTER TABLE t RENAME TO x; ALTER TABLE u RENAME TO t")
    other.execute(f"{begin}; DROP TABLE gone")
    one.execute("ALTER TABLE x RENAME TO u; COMMIT")
    other.execute("COMMIT")
    assert warnings(one) == warnings(other) == []
    assert (planned(db), planned(db, "u")) == (300, ZEBRAS)

    copy = new_database(server, extension=False)
    server.psql(server.run("pg_dump", db.info.dbname), copy.info.dbname)
    assert refresh(db) == []
    methods = "SELECT relation::text, method FROM like_stats ORDER BY 1"
    assert copy.rows(methods) == db.rows(methods) == [("t", "sscard"), ("u", "auto")]


def test_an_operator_before_any_follows_a_rename_of_its_schema(db):
    create(db)
    db.execute("""
        CREATE SCHEMA tools;
        CREATE OPERATOR tools.=== (FUNCTION = int4eq, LEFTARG = integer, RIGHTARG = integer)""")
    build(db, col="CASE WHEN id OPERATOR(tools.===) ANY ('{0}') THEN '' ELSE name END")
    db.execute("ALTER SCHEMA tools RENAME TO kit")
    assert status(db.another()) == "in use"


def test_a_function_that_takes_anothers_name_unnoticed_does_not_get_its_summary(db):
    create(db)
    define = "CREATE FUNCTION f(name text) RETURNS text IMMUTABLE LANGUAGE plpgsql AS $${}$$"
    db.execute(define.format("BEGIN RETURN name; END"))
    build(db, col="f(name)")
    db.execute("BEGIN ISOLATION LEVEL SERIALIZABLE; ALTER FUNCTION f RENAME TO g")
    db.execute(define.format("BEGIN RETURN ''; END") + "; COMMIT")
    assert is_stock(db.another(), col="f(name)")


@pytest.mark.parametrize(
    "body",
    [
        "LANGUAGE plpgsql AS $$BEGIN RETURN public.Inner_Step($1); END$$",
        "LANGUAGE sql AS 'SELECT public.inner_step($1)'",
        "RETURN inner_step($1)",
    ],
)
@pytest.mark.parametrize("replaced", ["outer_step", "inner_step"])
def test_replacing_a_function_takes_its_summary_out_of_use(db, body, replaced):
    create(db)
    define = "CREATE OR REPLACE FUNCTION {}(text) RETURNS text IMMUTABLE {}"
    db.execute(define.format("inner_step", "RETURN btrim($1)"))
    db.execute(define.format("outer_step", body))
    col = "outer_step(name)"
    build(db, col=col)
    reader = db.another()
    db.execute(define.format("outer_step", body))
    assert planned(reader, col=col) == ZEBRAS
    db.execute(define.format(replaced, "RETURN replace($1, 'zebra', 'okapi')"))
    assert is_stock(reader, col=col)
    assert status(db).startswith("stale (a type, collation or function has changed)")
    assert refresh(db) == ["full"]
    assert planned(reader, col=col, test="LIKE '%okapi%'") == ZEBRAS


@pytest.mark.parametrize(
    "replaced", ["(t text, u text DEFAULT 'x')", "(t text, u text DEFAULT '')"]
)
def test_replacing_another_roles_function_with_a_quoted_name(db, replaced):
    owner = db.another(db.new_role())
    create(owner)
    define = 'CREATE OR REPLACE FUNCTION "my step"{} RETURNS text IMMUTABLE RETURN {}'
    author = db.another(db.new_role())
    author.execute(define.format("(t text, u text DEFAULT '')", "t || u"))
    owner.execute("""
        CREATE FUNCTION outer_step(text) RETURNS text IMMUTABLE LANGUAGE plpgsql
        AS $$BEGIN RETURN public."my step"($1); END$$""")
    build(owner, col="outer_step(name)")
    author.execute(define.format(replaced, "t || u" if "x'" in replaced else "u || t"))
    assert status(owner).startswith("stale (a type, collation or function has changed)")
