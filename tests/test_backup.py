"""pg_dump and pg_restore keep the definitions, and pg_upgrade the summaries too."""

import pytest
from support import (
    ZEBRAS,
    attached,
    build,
    create,
    definitions,
    is_stock,
    planned,
    refresh,
    stored,
    summarized,
    warnings,
)

from scripts.harness.upgrade import upgraded

EXPRESSION = "public.tidy(name)"
DEFINED = [("public", "t", "name"), ("public", "t", EXPRESSION), ("public", "u", "name")]
OPTIONS = "SELECT * FROM like_stats_catalog.definition ORDER BY 1, 2, 3"


def populate(db) -> None:
    """The dropped column gives `name` another number in a restored table."""
    create(db)
    db.execute("ALTER TABLE t DROP id")
    db.execute("""
        CREATE FUNCTION tidy(text) RETURNS text IMMUTABLE LANGUAGE plpgsql
        AS $$BEGIN RETURN btrim($1); END$$""")
    build(db)
    build(db, col="tidy(name)", options="method => 'sscard', epsilon => 0, max_size => '1MB'")
    summarized(db, "old_name")
    db.execute("ALTER TABLE old_name RENAME TO u")


def assert_rebuilds(db) -> None:
    db.execute("ANALYZE t")
    assert set(db.rows("SELECT status FROM like_stats")) == {
        ("not built: run refresh_like_stats()",)
    }
    assert is_stock(db)
    assert set(refresh(db)) == {"full"}
    assert planned(db) == planned(db, col=EXPRESSION) == ZEBRAS


def test_a_plain_dump_has_the_definitions_and_none_of_the_data(db, server, new_database):
    populate(db)
    summarized(db, "passing", "TEMP TABLE")
    dump = server.run("pg_dump", db.info.dbname)
    assert "like_stats_catalog.summary" not in dump
    assert "passing" not in dump
    copy = new_database(server, extension=False)
    server.psql(dump, copy.info.dbname)
    assert definitions(copy) == DEFINED
    assert copy.rows(OPTIONS) == [row for row in db.rows(OPTIONS) if row[1] != "passing"]
    assert_rebuilds(copy)


@pytest.mark.parametrize(
    ("dumping", "restoring"),
    [
        (["-Fc"], ["--single-transaction"]),
        (["-Fd", "-j2"], ["-j2"]),
        (["-Fc", "--inserts"], []),
    ],
    ids=["custom", "parallel", "inserts"],
)
def test_archives(db, server, new_database, dumping, restoring):
    populate(db)
    archive = server.directory / db.info.dbname
    server.run("pg_dump", *dumping, "-f", archive, db.info.dbname)
    copy = new_database(server, extension=False)
    server.run("pg_restore", *restoring, "-d", copy.info.dbname, archive)
    assert_rebuilds(copy)

    server.run("pg_restore", "--clean", "--if-exists", "-d", copy.info.dbname, archive)
    assert definitions(copy) == DEFINED
    assert_rebuilds(copy)
    copy.execute("DROP FUNCTION tidy")
    assert stored(copy) == 2


def test_a_restore_of_data_with_triggers_disabled(db, server, new_database):
    populate(db)
    copy = new_database(server, extension=False)
    server.psql(server.run("pg_dump", "--schema-only", db.info.dbname), copy.info.dbname)
    data = server.run("pg_dump", "--data-only", "--disable-triggers", db.info.dbname)
    server.psql(data, copy.info.dbname)
    assert refresh(copy) == ["full"] * 3
    assert definitions(copy) == DEFINED


def test_a_restore_of_data_into_a_database_that_has_the_definitions(db, server):
    populate(db)
    modes = "SELECT tgrelid, tgname, tgenabled FROM pg_trigger WHERE NOT tgisinternal ORDER BY 1, 2"
    before = db.rows(modes)
    archive = server.directory / db.info.dbname
    server.run("pg_dump", "-Fc", "-f", archive, db.info.dbname)
    db.execute("TRUNCATE t, u")
    server.run("pg_restore", "--data-only", "--disable-triggers", "-d", db.info.dbname, archive)
    assert (definitions(db), db.rows(modes)) == (DEFINED, before)


def test_pg_upgrade_of_what_another_superuser_installed(
    installation, new_cluster, new_database, connect, cleanup
):
    old = new_cluster()
    db = new_database(old, extension=False)
    name = db.info.dbname
    db.another(db.new_role("SUPERUSER")).execute("CREATE EXTENSION pg_like_stats")
    summarized(db)
    db = connect(cleanup.enter_context(upgraded(old, installation)), name)
    db.execute("ANALYZE; SELECT attach_like_stats()")
    build(db, col="btrim(name)")
    assert (planned(db), db.notices) == (ZEBRAS, [])


def test_an_ordinary_owner_dumps_and_restores(db, server, new_database):
    role = db.new_role()
    populate(db.another(role))
    dump = server.run("pg_dump", "-U", role, "--no-comments", "--no-acl", db.info.dbname)
    copy = new_database(server)
    copy.execute(f"GRANT CREATE ON SCHEMA public TO {role}")
    server.psql(dump, f"dbname={copy.info.dbname} user={role}")
    assert definitions(copy) == DEFINED
    assert_rebuilds(copy.another(role))


def test_an_excluded_table_loses_only_its_own_definition(db, server, new_database):
    populate(db)
    copy = new_database(server, extension=False)
    server.psql(server.run("pg_dump", "-T", "u", db.info.dbname), copy.info.dbname)
    assert definitions(copy) == DEFINED[:2]
    assert_rebuilds(copy)


def test_a_copy_of_the_database_has_its_own_summaries(db, server, connect):
    summarized(db)
    name = db.info.dbname
    db.close()
    server.psql(f"CREATE DATABASE {name}_copy TEMPLATE {name}")
    original, copy = connect(server, name), connect(server, f"{name}_copy")
    assert planned(copy) == ZEBRAS
    copy.execute("SELECT drop_like_stats('t')")
    assert planned(original) == ZEBRAS


def test_pg_upgrade(old_installation, installation, new_cluster, new_database, connect, cleanup):
    old = new_cluster(old_installation)
    db = new_database(old)
    name = db.info.dbname
    populate(db)
    db.execute("CREATE EXTENSION citext")
    db.execute("CREATE TABLE people AS SELECT name::citext FROM t")
    build(db, "people")
    operators = attached(db)
    detached = new_database(old)
    detached.execute("SELECT detach_like_stats()")
    detached_name = detached.info.dbname

    db = connect(cleanup.enter_context(upgraded(old, installation)), name)
    db.execute("ANALYZE")
    assert attached(db) == operators
    assert attached(connect(db.cluster, detached_name)) == 0
    assert set(db.rows("SELECT status, changed FROM like_stats")) == {("in use", 0)}
    assert planned(db) == planned(db, col=EXPRESSION) == ZEBRAS
    assert planned(db, "people", test="LIKE '%ZEBRA%'") == ZEBRAS

    db.execute("ALTER FUNCTION tidy RENAME TO neat")
    assert planned(db.another(), col="neat(name)") == ZEBRAS
    db.execute("DROP FUNCTION neat")
    assert stored(db) == 3
    db.execute("DROP EXTENSION pg_like_stats")
    assert (attached(db), warnings(db)) == (0, [])


@pytest.mark.parametrize(
    "chance", ["SELECT refresh_like_stats()", "CREATE TABLE u (n int); ALTER TABLE u ADD m int"]
)
def test_it_attaches_itself_later_if_it_could_not_during_the_upgrade(db, chance):
    summarized(db)
    db.execute("""
        CREATE EXTENSION citext; CREATE TABLE people AS SELECT name::citext FROM t;
        SELECT detach_like_stats();
        CREATE OR REPLACE FUNCTION like_stats_catalog.attached_in() RETURNS bigint
        LANGUAGE sql AS 'SELECT 1::bigint'""")
    assert is_stock(db)
    db.another(db.new_role()).execute(chance)
    assert planned(db) == ZEBRAS
