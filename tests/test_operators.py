"""Dropping the extension, losing its library, and sharing the operators with others."""

import pytest
from psycopg import errors
from support import (
    ZEBRAS,
    attached,
    build,
    create,
    is_stock,
    planned,
    status,
    stock,
    summarized,
    warnings,
)

BUILT_IN = 17
CITEXT_COLUMN = "SELECT count(*) FROM people WHERE name LIKE '%ZEBRA%'"
EVENT_TRIGGERS_OFF = """
    ALTER EVENT TRIGGER like_stats_before_extension DISABLE;
    ALTER EVENT TRIGGER like_stats_after_extension DISABLE"""


def with_citext(db, schema: str = "public") -> None:
    db.execute(f"CREATE EXTENSION citext SCHEMA {schema}")
    create(db, "people")
    db.execute("ALTER TABLE people ALTER name TYPE citext; ANALYZE people")


def test_drop_extension_puts_the_stock_estimators_back(db):
    with_citext(db)
    summarized(db)
    other = db.another()
    assert planned(other) == ZEBRAS
    expected = stock(other)
    db.execute("DROP EXTENSION pg_like_stats")
    assert attached(db) == 0
    assert db.value("SELECT count(*) FROM pg_proc WHERE proname ~ 'like_stats'") == 0
    assert planned(other) == expected
    assert db.value(CITEXT_COLUMN) == ZEBRAS

    db.execute("CREATE EXTENSION pg_like_stats")
    assert is_stock(other)
    build(db)
    assert planned(other) == ZEBRAS


def test_drop_extension_works_from_a_function_and_rolls_back(db):
    summarized(db)
    db.execute("""
        CREATE PROCEDURE remove(name text) LANGUAGE plpgsql
        AS $$BEGIN EXECUTE format('DROP EXTENSION %I', 'pg_like_' || name); END$$""")
    db.execute("BEGIN; CALL remove('stats')")
    assert attached(db) == 0
    db.execute("ROLLBACK")
    assert (attached(db), planned(db)) == (BUILT_IN, ZEBRAS)


def test_drop_extension_works_after_set_role(db):
    admin = db.new_role("SUPERUSER")
    member = db.another(db.new_role(f"IN ROLE {admin}"))
    member.execute(f"SET ROLE {admin}; DROP EXTENSION pg_like_stats")
    assert (attached(db), member.notices) == (0, [])


def test_it_outlasts_its_installers_superuser_rights(server, new_database):
    db = new_database(server, extension=False)
    admin = db.new_role("SUPERUSER")
    db.another(admin).execute("CREATE EXTENSION pg_like_stats")
    db.execute(f"ALTER ROLE {admin} NOSUPERUSER")
    summarized(db)
    assert (planned(db), status(db), db.notices) == (ZEBRAS, "in use", [])


def test_dropping_another_extension_leaves_the_operators_as_they_were(db):
    drop = "CREATE EXTENSION unaccent; DROP EXTENSION unaccent /* not pg_like_stats */"
    db.execute(drop)
    assert attached(db) == BUILT_IN
    db.execute("SELECT detach_like_stats()")
    db.execute(drop)
    db.execute("CREATE EXTENSION citext")
    assert attached(db) == 0


def test_an_ordinary_role_cannot_make_the_operators_change(db):
    guest = db.another(db.new_role())
    versions = "SELECT array_agg(xmin::text ORDER BY oid) FROM pg_operator WHERE oprname = '~~'"
    before = db.value(versions)
    guest.execute("DROP EXTENSION IF EXISTS other /* pg_like_stats */")
    with pytest.raises(errors.InsufficientPrivilege):
        guest.execute("DROP EXTENSION pg_like_stats")
    assert db.value(versions) == before


@pytest.mark.parametrize("triggers", ["", EVENT_TRIGGERS_OFF], ids=["triggers", "no_triggers"])
def test_no_drop_takes_a_citext_column_with_it(server, new_database, triggers):
    db = new_database(server, extension=False)
    admin = db.new_role("SUPERUSER")
    with_citext(db)
    db.execute("CREATE SCHEMA home")
    db.another(admin).execute(f"CREATE EXTENSION pg_like_stats SCHEMA home; {triggers}")
    drops = ["DROP SCHEMA home CASCADE", f"DROP OWNED BY {admin} CASCADE"]
    for drop in [*drops, *(["DROP EXTENSION pg_like_stats CASCADE"] if triggers else [])]:
        with pytest.raises(errors.DependentObjectsStillExist):
            db.execute(drop)

    # As after pg_upgrade, only citext's operators have the estimators.
    db.execute("""
        DO $$DECLARE o record; BEGIN
            FOR o IN SELECT * FROM like_stats_catalog.operator WHERE NOT is_citext LOOP
                EXECUTE format('ALTER OPERATOR %s SET (RESTRICT = %s)', o.operator, o.stock);
            END LOOP;
            PERFORM like_stats_catalog.align_join_estimators();
        END$$""")
    assert attached(db) > 0
    for drop in [*drops, "DROP EXTENSION pg_like_stats CASCADE"]:
        with db.transaction(force_rollback=True):
            db.execute(drop)
            assert db.rows("SELECT FROM pg_extension WHERE extname = 'pg_like_stats'") == []
            assert db.value(CITEXT_COLUMN) == ZEBRAS
    assert warnings(db) == []


def test_citext_can_be_moved_and_dropped(db):
    with_citext(db)
    build(db, "people")
    db.execute("CREATE SCHEMA types; ALTER EXTENSION citext SET SCHEMA types")
    db.set("search_path", "public, types")
    assert planned(db, "people", test="LIKE '%ZEBRA%'") == ZEBRAS
    db.execute("DROP TABLE people; DROP EXTENSION citext")
    assert attached(db) == BUILT_IN


def test_an_operator_that_something_else_holds_is_left_and_reported(server, new_database):
    db = new_database(server, extension=False)
    db.execute("ALTER OPERATOR ~~* (text, text) SET (RESTRICT = matchingsel)")
    db.execute("CREATE EXTENSION pg_like_stats")
    assert warnings(db) == [
        "WARNING: operator ~~*(text,text) is left with the estimator matchingsel"
    ]
    summarized(db)
    assert planned(db) == ZEBRAS
    assert "not for operator ~~*(text,text)" in status(db)
    db.execute("DROP EXTENSION pg_like_stats")
    holder = "SELECT oprrest::text FROM pg_operator WHERE oid = '~~*(text,text)'::regoperator"
    assert db.value(holder) == "matchingsel"


def test_without_the_library_one_call_mends_queries(
    private_installation, new_cluster, new_database
):
    db = new_database(new_cluster(private_installation))
    summarized(db)
    summarized(db, "u")
    private_installation.library.unlink()
    db = db.another()
    with pytest.raises(errors.UndefinedFile):
        planned(db)
    db.execute("ALTER TABLE u RENAME name TO title; DROP TABLE u")
    with db.transaction(force_rollback=True):
        db.execute("DROP EXTENSION pg_like_stats")
    assert db.value("SELECT detach_like_stats()") == BUILT_IN
    assert db.value("SELECT count(*) FROM t WHERE name LIKE '%zebra%'") == ZEBRAS
    assert warnings(db) == []
