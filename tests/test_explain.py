"""explain_like_stats tells what was changed and why, runs nothing, and reveals nothing."""

import library
import pytest
from events import EVENTS, create_events
from orders import CLOSED, ZEBRA, apart, count, planned, profiled
from psycopg import errors
from support import build


def explained(db, query: str, columns: str = "*") -> list[tuple]:
    return db.rows(f"SELECT {columns} FROM explain_like_stats(%s)", [query])


def stock(db, condition: str) -> int:
    db.set("like_stats.enabled", "off")
    estimate = planned(db, condition)
    db.set("like_stats.enabled", "on")
    return estimate


def test_it_has_a_row_for_each_pattern_and_one_for_the_table(db):
    profiled(db)
    pattern = "(name ~~ '%zebra%'::text)"
    assert [row[:5] for row in explained(db, f"SELECT * FROM t WHERE {CLOSED}")] == [
        ("t", pattern, stock(db, ZEBRA), count(db, ZEBRA), "sscard exact"),
        ("t", f"{pattern} AND (state = 'closed'::text)", stock(db, CLOSED), 300, "profile exact"),
    ]
    ((note,),) = explained(db, "SELECT * FROM t WHERE name ILIKE '%zebra%'", "note")
    assert note == "fast matching is used"
    db.set("like_stats.fast_match", "off")
    ((note,),) = explained(db, "SELECT * FROM t WHERE name ILIKE '%zebra%'", "note")
    assert note.startswith("matching costs ")
    assert explained(db, "SELECT * FROM t WHERE id = 5") == []


def test_an_or_across_tables_is_not_said_to_lack_a_summary(db):
    for table in ("t", "u"):
        profiled(db, table)
    query = "SELECT FROM t JOIN u USING (id) WHERE t.name LIKE '%zebra%' OR u.name LIKE 'a%'"
    assert explained(db, query, "source")[0] == ("combined",)


def test_it_says_why_something_was_left_alone(db):
    profiled(db)

    def last(condition: str, column: str, source: str = "t") -> str:
        return explained(db, f"SELECT 1 FROM {source} WHERE {condition}", column)[-1][0]

    assert last("note LIKE 'a%'", "source") == "stock: no summary"
    assert last("name ~ '(a)\\1'", "source").startswith("stock: the pattern or its collation")
    assert last("name LIKE (SELECT 'a%')", "source") == "stock: the pattern is not known"
    assert last("x LIKE 'a%'", "source", "unnest('{a}'::text[]) x").endswith("of one table")
    assert last(f"{ZEBRA} OR note LIKE 'a%'", "note").count("no summary") == 1
    assert last(f"{CLOSED} AND id + 1 = 2", "note").startswith("1 condition is not in the profile")
    db.execute("SELECT drop_like_profile('t')")
    assert last(CLOSED, "note").endswith("the table has no profile")
    assert last(CLOSED, "our_rows") == apart(db)
    db.execute("SELECT detach_like_stats()")
    assert last(ZEBRA, "source").startswith("stock: detached")
    db.set("like_stats.enabled", "off")
    assert last(ZEBRA, "source").startswith("stock: disabled")


def test_it_covers_joins_subqueries_and_parameters(db):
    profiled(db, last=30_000)
    db.execute("CREATE INDEX ON t (id)")
    query = """
        WITH c AS MATERIALIZED (SELECT id FROM t WHERE name LIKE '%zebra 2%')
        SELECT * FROM t a JOIN t b ON a.name LIKE b.note JOIN c ON c.id = a.id"""
    assert explained(db, query, "condition, our_rows IS NULL") == [
        ("(name ~~ '%zebra 2%'::text)", False),
        ("(a.name ~~ b.note)", True),
        ("a JOIN c", False),
        ("a JOIN b JOIN c", False),
    ]
    ((note,),) = explained(db, "SELECT * FROM t WHERE name LIKE $1 ORDER BY id LIMIT 5", "note")
    assert note.endswith("a prepared statement keeps custom plans")


def test_it_notes_each_cost_that_was_changed(db):
    db.execute("CREATE EXTENSION pg_trgm")
    create_events(db, "USING gin (body gin_trgm_ops)", "(body text_pattern_ops)", "(score)")
    db.execute(f"""
        CREATE TABLE detail AS
        SELECT id, repeat('x', 100) AS pad FROM generate_series(1, {EVENTS * 3}) id
        ORDER BY hashint4(id);
        CREATE INDEX ON detail (id);
        ANALYZE detail""")

    def notes(rest: str) -> str:
        return explained(db, f"SELECT * FROM event {rest}", "string_agg(note, '; ')")[0][0]

    rows = db.value("SELECT count(*) FROM event WHERE body LIKE 'a%'")
    assert f"the prefix has {rows} rows" in notes("WHERE body LIKE 'a%'")
    assert '"event_body_idx" for trigrams costs' in notes("WHERE body LIKE '%even%'")
    assert "no trigram" in notes("WHERE body LIKE '%zq%'")
    assert "pages that it comes back to" in notes("WHERE body LIKE '%e%' ORDER BY score")
    assert "looking up the partners" in notes("JOIN detail USING (id) WHERE body LIKE '%even%'")
    # At this price the index's few pages cost more than reading the whole table in order.
    db.set("random_page_cost", 400)
    assert "a bitmap scan is the quickest" in notes("WHERE body LIKE 'a%'")


def test_it_runs_nothing(db):
    profiled(db)
    with db.transaction():
        db.execute("SET TRANSACTION READ ONLY")
        assert explained(db, f"DELETE FROM t WHERE {ZEBRA} RETURNING 1 / (id - id)")
    for query in ("SELECT 1; DELETE FROM t", "", "ANALYZE DELETE FROM t"):
        with pytest.raises(errors.SyntaxError):
            explained(db, query)
    for query in ("EXPLAIN ANALYZE DELETE FROM t", "DROP TABLE t", "SELECT * INTO u FROM t"):
        with pytest.raises(errors.FeatureNotSupported):
            explained(db, query)
    assert count(db) == 300


def test_it_has_the_permission_checks_of_explain(db):
    profiled(db)
    role = db.new_role()
    db.execute(f"""
        GRANT SELECT (name) ON t TO {role};
        CREATE FUNCTION private(text) RETURNS bool LANGUAGE plpgsql AS 'BEGIN RETURN true; END';
        REVOKE ALL ON FUNCTION private FROM PUBLIC""")
    reader = db.another(role)
    assert explained(reader, f"SELECT name FROM t WHERE {ZEBRA}", "our_rows") == [(300,)]
    for query in (
        f"SELECT name FROM t WHERE {CLOSED}",
        f"SELECT private(name) FROM t WHERE {ZEBRA}",
        f"DELETE FROM t WHERE {ZEBRA}",
    ):
        with pytest.raises(errors.InsufficientPrivilege):
            explained(reader, query)


def test_through_a_view_it_shows_only_what_explain_does(db):
    profiled(db)
    role = db.new_role()
    db.execute(f"CREATE VIEW v AS SELECT id FROM t WHERE {CLOSED}; GRANT SELECT ON v TO {role}")
    reader = db.another(role)
    rows = reader.estimate("TABLE v")
    assert explained(reader, "TABLE v", "stock_rows, our_rows, source") == [
        (rows, rows, "stock: this role may not read the whole column")
    ]


def test_it_shows_nothing_of_the_queries_that_functions_plan(db):
    profiled(db)
    profiled(db, "secret")
    build(db, "secret", "note")
    db.execute("""
        CREATE FUNCTION pattern() RETURNS text STABLE SECURITY DEFINER LANGUAGE plpgsql AS $$BEGIN
            EXECUTE 'SELECT FROM secret WHERE note LIKE ''%hush%'''; RETURN '%zebra%';
        END$$""")
    query = "SELECT FROM t WHERE name LIKE pattern()"
    assert explained(db, query, "relation::text, our_rows") == [("t", 300)]


@pytest.mark.parametrize(
    "shape",
    [
        "({} OFFSET 0) a JOIN (SELECT WHERE false) b ON true",
        "(SELECT) b LEFT JOIN ({} OFFSET 0) a ON false",
    ],
)
def test_it_shows_nothing_of_a_table_that_is_dropped_from_the_plan_unchecked(db, shape):
    profiled(db)
    stranger = db.another(db.new_role())
    query = "SELECT * FROM " + shape.format(f"SELECT * FROM t WHERE {CLOSED}")
    try:
        stranger.explain(query)
    except errors.InsufficientPrivilege:
        with pytest.raises(errors.InsufficientPrivilege):
            explained(stranger, query)
    else:
        assert explained(stranger, query) == []


def test_a_lookup_and_a_short_range_are_left_to_stock(db):
    profiled(db)
    db.execute("CREATE UNIQUE INDEX ON t (id)")

    def source(condition: str) -> str:
        return explained(db, f"SELECT * FROM t WHERE {CLOSED} AND {condition}", "source")[-1][0]

    assert source("id = 20") == source("id BETWEEN 100 AND 110")
    assert source("id = 20") == "stock: the query reads too few rows for it to matter"
    assert source("id BETWEEN 100 AND 1100").startswith("profile")


def test_a_condition_with_a_subquery_is_written_without_a_plan(db):
    profiled(db)
    subqueries = [
        "price > (SELECT avg(price) FROM t)",
        "id IN (SELECT parent FROM t)",
        "price > ALL (SELECT price FROM t o WHERE o.parent = t.id)",
        "EXISTS (SELECT FROM t o WHERE o.parent = t.id)",
        "(id, price) = (SELECT 1, 2)",
    ]
    for source in ("t", "(SELECT * FROM t OFFSET 0) t"):
        for subquery in subqueries:
            query = f"SELECT 1 FROM {source} WHERE name LIKE 'a%' OR {subquery}"
            assert any("'a%'" in text for (text,) in explained(db, query, "condition")), query


def test_it_does_not_run_what_prunes_partitions(db):
    db.execute("""
        CREATE TABLE p (id int, name text) PARTITION BY HASH (id);
        CREATE TABLE p0 PARTITION OF p FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE p1 PARTITION OF p FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        CREATE FUNCTION tenant(int) RETURNS int STABLE LANGUAGE plpgsql
        AS $$BEGIN RAISE 'run'; END$$""")
    query = "SELECT * FROM p WHERE id = tenant($1) AND name LIKE '%a%'"
    assert set(explained(db, query, "relation::text")) == {("p0",), ("p1",)}


RECORDS = "SELECT s AS r FROM (SELECT 1 AS id, relname::text AS name FROM pg_class) s OFFSET 0"


@pytest.mark.parametrize(
    "query",
    [
        f"WITH w AS MATERIALIZED ({RECORDS}) SELECT FROM w WHERE {{}}",
        f"WITH v AS MATERIALIZED ({RECORDS}) SELECT FROM (TABLE v OFFSET 0) w WHERE {{}}",
        f"WITH w AS MATERIALIZED ({RECORDS}) SELECT (SELECT count(*) FROM w WHERE {{}})",
        f"SELECT FROM ({RECORDS}) w WHERE {{}}",
    ],
)
def test_it_names_the_field_of_a_record(db, query):
    found = explained(db, query.format("(w.r).name LIKE '%x%'"), "condition")
    assert found == [("((w.r).name ~~ '%x%'::text)",)]


@pytest.mark.parametrize("gate", ["now() > '2001-01-01'", "EXISTS (SELECT FROM book WHERE id = 1)"])
def test_a_condition_that_reads_no_column_leaves_a_joins_estimate(db, gate):
    library.profiled(db)
    query = "SELECT FROM book b JOIN loan l ON l.book_id = b.id WHERE b.title LIKE '%zebra%'"

    def of_join(query: str) -> tuple:
        return explained(db, query, "our_rows, source")[-1]

    assert "stock" not in of_join(query)[1]
    assert of_join(f"{query} AND {gate}") == of_join(query)
    assert db.rows(f"{query} AND NOT ({gate})") == []
