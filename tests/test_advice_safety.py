"""Every statement of suggest_like_stats() is safe to run unread, and shown only to who may act."""

import pytest
from advice import (
    advice,
    create,
    follow,
    reasons,
    search,
    search_page,
    statements,
    summaries,
    uses_index,
)
from look_alikes import BODY, ran_planted_code
from psycopg import errors
from support import build

# It tells the client as whom it runs.
TELL = """
    CREATE FUNCTION tell(text) RETURNS text IMMUTABLE LANGUAGE plpgsql
    AS $$BEGIN
        IF $1 = 'first' THEN RAISE WARNING 'run by %', current_user; END IF;
        RETURN $1;
    END$$"""


def reader_of(db, table: str = "t"):
    role = db.new_role()
    db.execute(f"GRANT SELECT ON {table} TO {role}")
    return db.another(role)


def test_odd_names_go_through_gexec(server, new_database):
    db = new_database(server, extension=False)
    table, column = '"Odd\'s ""schema"""."select; \\x"', '"a\'b ""c"" \\ :d %s"'
    db.execute(f"""
        CREATE SCHEMA "Odd's ""schema\"\"\"; CREATE SCHEMA "My Tools";
        CREATE EXTENSION pg_like_stats SCHEMA "My Tools";
        CREATE TABLE {table} AS SELECT md5(n::text) AS {column} FROM generate_series(1, 3000) n;
        ANALYZE {table}""")
    conditions = [f"{column} LIKE '%abc%'", f"{column} || '''\\' LIKE '%abc%'"]
    for condition in conditions:
        search(db, condition, table)
    script = """
        SET search_path = ''; SET standard_conforming_strings = off;
        SELECT statement FROM "My Tools".suggest_like_stats() \\gexec"""
    server.psql(script, db.info.dbname)
    assert db.rows('SELECT * FROM "My Tools".suggest_like_stats()') == []
    assert db.value('SELECT count(*) FROM "My Tools".like_stats') == 2
    assert all(uses_index(db, condition, table) for condition in conditions)


def test_a_role_sees_only_the_tables_that_it_owns(db):
    owner = db.another(db.new_role())
    create(db)
    create(owner, "own")
    reader = reader_of(db, "t, own")
    search(reader, "t.name LIKE 'a%' AND own.name LIKE 'a%'", "t, own")
    seen = [{row.relation for row in advice(role)} for role in (db, owner, reader)]
    assert seen == [{"t", "own"}, {"own"}, set()]
    follow(owner)


def test_a_role_that_may_not_create_pg_trgm_gets_no_statement_that_needs_it(db):
    owner = db.another(db.new_role())
    create(owner)
    search(owner, "name LIKE '%abc%'")
    assert (statements(owner, "CREATE"), "ask the database's owner" in reasons(owner)) == ([], True)
    db.execute(f"GRANT CREATE ON DATABASE {db.info.dbname} TO {owner.info.user}")
    follow(owner)
    assert uses_index(owner, "name LIKE '%abc%'")


def test_a_role_that_may_not_read_a_table_plants_no_advice(db):
    create(db)
    with pytest.raises(errors.InsufficientPrivilege):
        search(db.another(db.new_role()), "name LIKE '%abc%'")
    assert advice(db) == []


@pytest.mark.parametrize(
    "searched",
    [
        "tell(note)",
        "lower(tell(note)) || 'x'",
        "replace(note, 'a', 'aaaa')",
        "current_setting(note, true)",
        "repeat(note, 1000000)",
        "substr(note, 1, id)",
        "note::integer::text",
        "note || ('{first}'::checked[])[id]",
    ],
)
def test_another_roles_expression_gets_no_statement(db, searched):
    create(db)
    reader = reader_of(db)
    reader.execute(f"{TELL}; CREATE DOMAIN checked AS text CHECK (tell(VALUE) = VALUE)")
    search(reader, f"{searched} LIKE '%abc%'")
    assert (statements(db), "There is no statement" in reasons(db)) == ([], True)
    assert db.notices == []


def test_a_view_does_not_pass_its_expression_off_as_the_owners(db):
    create(db)
    view = "CREATE VIEW v AS SELECT * FROM t WHERE (100 / (id - 5000))::text LIKE '%123%'"
    reader_of(db).execute(view)
    search(db, "true", "v")
    assert statements(db) == []


def test_a_function_gets_a_statement_once_it_is_the_owners_and_is_indexed(db):
    create(db)
    reader_of(db).execute(TELL)
    db.execute("CREATE EXTENSION pg_trgm")
    search(db, "tell(note) LIKE '%abc%'")
    db.execute(advice(db)[0].reason.split("If you want that, run: ")[1])
    assert uses_index(db, "tell(note) LIKE '%abc%'")
    assert statements(db) == []
    db.execute("ALTER FUNCTION tell OWNER TO CURRENT_USER")
    follow(db)
    assert summaries(db) == {("t", "public.tell(note)")}
    db.execute("ALTER TABLE t ADD other text; UPDATE t SET other = name; ANALYZE t")
    search(db, "tell(other) LIKE '%abc%'")
    follow(db)
    assert uses_index(db, "tell(other) LIKE '%abc%'")


def test_a_constant_that_may_be_a_secret_is_not_kept(db):
    create(db)
    db.execute("CREATE FUNCTION decrypt(text, text) RETURNS text IMMUTABLE " + BODY)
    for searched in ("decrypt(note, 'S3cretKey')", "md5(note || 'S3cretKey')"):
        search(db, f"{searched} LIKE '%abc%'")
    assert (statements(db), "has not kept" in reasons(db)) == ([], True)
    assert "S3cret" not in str(advice(db))


def test_an_expression_that_fails_for_some_values_gets_a_summary_and_no_index(db):
    create(db)
    db.execute("ALTER TABLE t ALTER doc TYPE json")
    search_page(db, "doc ->> 'title' LIKE '%abc%'")
    follow(db)
    assert summaries(db) == {("t", "(doc ->> 'title'::text)")}
    db.execute(r"""INSERT INTO t (doc) VALUES ('{"other": "\u0000"}')""")


def test_an_owners_expression_runs_as_that_owner_and_not_as_the_caller(db):
    owner = db.another(db.new_role())
    create(owner)
    owner.execute(f"""
        {TELL}; CREATE DOMAIN checked AS text CHECK (tell(VALUE) = VALUE);
        UPDATE t SET note = 'first' WHERE id = 1;
        CREATE INDEX ON t (tell(note));
        CREATE INDEX ON t ((name || tell('first')) text_pattern_ops);
        CREATE INDEX ON t ((note || ('{{first}}'::checked[])[id]) text_pattern_ops)""")
    build(owner, col="name || ('{first}'::checked[])[id]")
    search(owner, "tell(note) LIKE '%abc%'")
    follow(db)
    assert ("t", "public.tell(note)") in summaries(db)
    assert set(db.notices) == {f"WARNING: run by {owner.info.user}"}


def test_no_look_alike_on_the_callers_path_is_taken_for_a_name(db):
    create(db)
    for searched in ("concat(name, note)", "upper(name || 'x')", "doc ->> 'title'"):
        search_page(db, f"{searched} LIKE '%abc%'")
    reader_of(db).execute(f"""
        CREATE FUNCTION concat(varchar, text) RETURNS text IMMUTABLE {BODY};
        CREATE FUNCTION upper(varchar) RETURNS text IMMUTABLE {BODY};
        CREATE FUNCTION glue(varchar, text) RETURNS text IMMUTABLE {BODY};
        CREATE OPERATOR || (LEFTARG = varchar, RIGHTARG = text, FUNCTION = glue);
        CREATE FUNCTION build_like_stats(text, text) RETURNS text {BODY}""")
    follow(db)
    assert (len(summaries(db)), ran_planted_code(db)) == (3, False)


def test_a_childs_owner_gets_no_code_run_by_the_parents(db):
    create(db)
    role = db.new_role()
    db.execute(f"CREATE TABLE child () INHERITS (t); ALTER TABLE child OWNER TO {role}")
    db.execute("INSERT INTO child SELECT t.* FROM t, generate_series(1, 2); ANALYZE")
    db.another(role).execute(f"{TELL}; CREATE INDEX ON child ((note || tell('first')))")
    search(reader_of(db), "note LIKE '%abc%'")
    caller = db.another()
    assert advice(caller) != []
    assert caller.notices == []


def test_an_index_does_not_vouch_for_a_function_that_may_fail_on_another_column(db):
    create(db)
    db.execute("""
        ALTER TABLE t ADD one text, ADD other text; UPDATE t SET one = id, other = id; ANALYZE t;
        CREATE INDEX ON t ((one::integer::text))""")
    search(reader_of(db), "other::integer::text LIKE '%123%'")
    assert (statements(db), "There is no statement" in reasons(db)) == ([], True)
