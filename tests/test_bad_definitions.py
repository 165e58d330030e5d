"""A definition that has gone bad affects itself alone, says why, and can be dropped."""

import pytest
from support import (
    ZEBRAS,
    build,
    create,
    definitions,
    planned,
    refresh,
    status,
    stored,
    summarized,
    warnings,
)


@pytest.fixture
def owner(db):
    summarized(db, "good")
    return db.another(db.new_role())


def assert_others_work(db):
    build(db, "good")
    db.execute("ALTER TABLE good RENAME name TO title; DELETE FROM good WHERE id % 9 = 0")
    assert ("public", "good", "title") in definitions(db)
    assert "incremental" in refresh(db)
    assert status(db, "good") == "in use"
    db.execute("SELECT attach_like_stats()")
    kept = stored(db)
    db.execute("DROP TABLE good")
    assert stored(db) == kept - 1


def test_a_migration_from_a_row_type(db, owner):
    owner.execute("""
        CREATE TYPE address AS (city text);
        CREATE TABLE t AS
        SELECT ROW('city ' || n)::address AS home FROM generate_series(1, 99) n""")
    build(owner, col="(home).city")
    owner.execute("ALTER TABLE t ALTER home TYPE jsonb USING to_jsonb(home); DROP TYPE address")
    owner.execute("ALTER TABLE t RENAME home TO place")
    assert status(owner).startswith("invalid (column notation .city applied to type jsonb")
    assert_others_work(db)
    assert owner.value("SELECT drop_like_stats('t', '(place).city')") == 1
    assert warnings(owner) == []


def test_a_constant_whose_type_has_changed_is_parsed_anew(db, owner):
    create(owner)
    owner.execute("""
        CREATE TYPE options AS (width integer);
        CREATE FUNCTION shape(text, options) RETURNS text IMMUTABLE LANGUAGE plpgsql
        AS 'BEGIN RETURN $1; END'""")
    build(owner, col="shape(name, '(1000000000)')")
    owner.execute("ALTER TYPE options ALTER ATTRIBUTE width TYPE text")
    owner.execute("ALTER TABLE t RENAME name TO title; ALTER TYPE options RENAME TO choices")
    assert definitions(db)[1][2] == "public.shape(title, '(1000000000)'::public.choices)"
    assert planned(db, col="shape(title, '(1000000000)')") == ZEBRAS


@pytest.mark.parametrize(
    "expressions",
    [
        ["btrim(name)", "btrim( name )", 'btrim("name")', "btrim(t.name)"],
        ["btrim(", "nowhere", "", "1 / 0 || name", "name /* ' */ || $$'$$", "name || '%1$s%'"],
    ],
    ids=["spellings", "nonsense"],
)
def test_definitions_that_were_inserted_by_hand(db, owner, expressions):
    create(owner, kind="TEMP TABLE")
    insert = """
        INSERT INTO like_stats_catalog.definition
        SELECT pg_my_temp_schema()::regnamespace::text, 't', unnest(%s::text[]), true,
               %s, 1.5, 32, NULL, %s"""
    owner.execute(insert, [expressions, "auto", 100_000])
    owner.execute(insert, [["lower(name)"], "unheard of", -1])
    owner.execute("ALTER TABLE t RENAME name TO title")
    assert warnings(owner) == []
    assert "failed" in refresh(owner, "t")
    assert_others_work(db)
    assert owner.value("SELECT drop_like_stats('t')") == len(expressions) + 1


@pytest.mark.parametrize("error", ["query_canceled", "serialization_failure", "out_of_memory"])
def test_a_function_that_feigns_an_order_to_stop(db, owner, error):
    create(owner)
    define = """
        CREATE OR REPLACE FUNCTION suffix() RETURNS text IMMUTABLE LANGUAGE plpgsql
        AS 'BEGIN {}; END'"""
    owner.execute(define.format("RETURN 1"))
    build(owner, col="name || suffix()")
    build(owner)
    owner.execute(define.format(f"RAISE {error}"))
    assert planned(db) == ZEBRAS
    assert_others_work(db)


def test_a_name_inside_a_constant_is_left_alone(db):
    create(db)
    db.execute('CREATE SCHEMA s; CREATE COLLATION s.name FROM "C"; CREATE DOMAIN s.name AS text')
    db.execute("CREATE OPERATOR s.+ (LEFTARG = text, RIGHTARG = text, FUNCTION = textcat)")
    build(db, col="(name::s.name OPERATOR(s.+) 'name s.name ''%') COLLATE s.name")
    db.execute("""ALTER TABLE t RENAME name TO "it's"; ALTER SCHEMA s RENAME TO "%s" """)
    db.execute("""ALTER DOMAIN "%s".name RENAME TO word""")
    expression = """("it's"::"%s".word OPERATOR("%s".+) 'name s.name ''%') COLLATE "%s".name"""
    assert status(db) == "in use"
    build(db, col=expression)
    assert stored(db) == 1
