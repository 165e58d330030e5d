"""No role gets its code run with our rights by giving it a name that the extension uses."""

import pytest
from look_alikes import plant, ran_planted_code
from support import ZEBRAS, build, create, refresh, warnings


@pytest.mark.parametrize("schema", ["public", "pg_temp"])
def test_look_alikes_are_never_run(server, new_database, schema):
    db = new_database(server, extension=False)
    create(db)
    db.execute("ALTER TABLE t ALTER name TYPE varchar")
    db.execute("CREATE TEMP TABLE pg_class (); CREATE TEMP TABLE pg_operator ()")
    plant(db, schema)
    db.execute("CREATE EXTENSION pg_like_stats")
    build(db)
    build(db, col="btrim(name)")
    db.execute("ALTER TABLE t RENAME name TO title; DELETE FROM t WHERE id = 1")
    assert set(refresh(db)) == {"incremental"}
    assert db.value("SELECT high FROM like_estimate('t', 'title', '%zebra%')") == ZEBRAS
    assert db.value("SELECT count(*) FROM check_like_stats('t', 'title')") == 9
    db.execute("SELECT drop_like_stats('t', 'title'); SELECT detach_like_stats()")
    db.execute("SELECT attach_like_stats(); CREATE EXTENSION citext SCHEMA pg_catalog")
    assert db.rows("SELECT status FROM like_stats") == [("in use",)]
    db.execute("SELECT * FROM like_stats_catalog.dumped_definitions(); DROP TABLE t")
    db.execute("DROP EXTENSION pg_like_stats")
    assert (ran_planted_code(db), warnings(db)) == (False, [])


def test_every_function_that_has_a_body_pins_its_path(db):
    paths = db.rows("""
        SELECT DISTINCT 'search_path=pg_catalog, pg_temp' = ANY (coalesce(proconfig, '{}'))
        FROM pg_proc p JOIN pg_depend ON (classid, objid) = (p.tableoid, p.oid)
        JOIN pg_extension e ON e.oid = refobjid AND extname = 'pg_like_stats'
        WHERE probin IS NULL""")
    assert paths == [(True,)]


def test_the_script_leaves_the_path_as_it_was(server, new_database):
    db = new_database(server, extension=False)
    db.execute("""CREATE SCHEMA "odd 'name'"; BEGIN; SET LOCAL search_path = public, elsewhere""")
    db.execute("""CREATE EXTENSION pg_like_stats SCHEMA "odd 'name'" """)
    assert db.value("SHOW search_path") == "public, elsewhere"
    assert db.rows("""TABLE "odd 'name'".like_stats""") == []
