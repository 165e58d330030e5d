"""suggest_like_stats() names the missing indexes, and says why one cannot serve a search."""

import pytest
from advice import COLUMNS, ROWS, advice, create, follow, reasons, search, statements, uses_index
from psycopg import errors

TRIGRAMS = "USING gin (note gin_trgm_ops)"


@pytest.mark.parametrize(
    ("condition", "word"),
    [
        ("upper(name::text) LIKE upper('%abc%')", "gin_trgm_ops"),
        ("note ILIKE 'abc%'", "gin_trgm_ops"),
        ("note ~ 'abc.*def'", "gin_trgm_ops"),
        ("note LIKE ANY ('{%abc%,%def%}')", "gin_trgm_ops"),
        ("note COLLATE \"C\" LIKE '%abc%'", "COLLATE"),
        ("lower(note COLLATE \"C\") LIKE '%abc%'", "COLLATE"),
        ("doc ->> 'title' LIKE '%abc%'", "gin_trgm_ops"),
        ("coalesce(name, '') || ' ' || note LIKE '%abc%'", "gin_trgm_ops"),
        ("replace(substr(note, 2, 20), '-', '') LIKE '%abc%'", "gin_trgm_ops"),
        ("id::varchar LIKE '%123%'", "gin_trgm_ops"),
        ("name LIKE 'abc%'", "text_pattern_ops"),
        ("lower(name) ~ '^abc'", "text_pattern_ops"),
        ("note SIMILAR TO 'abc%'", "text_pattern_ops"),
        ("note LIKE '%abc%' OR note LIKE 'def%'", "gin_trgm_ops"),
    ],
)
def test_a_suggested_index_serves_its_search(db, condition, word):
    create(db)
    search(db, condition)
    (statement,) = statements(db, "CREATE INDEX CONCURRENTLY")
    assert word in statement
    assert not uses_index(db, condition)
    follow(db)
    assert uses_index(db, condition)
    assert advice(db) == []


def test_long_values_get_no_b_tree(db):
    create(db)
    long = "SELECT string_agg(name, '') FROM t WHERE id <= 400"
    db.execute(f"UPDATE t SET note = ({long}) WHERE id = 1; ANALYZE t")
    with pytest.raises(errors.ProgramLimitExceeded):
        db.execute("CREATE INDEX CONCURRENTLY ON t (note text_pattern_ops)")
    search(db, "note LIKE 'abc%'")
    follow(db)
    assert uses_index(db, "note LIKE 'abc%'")


def test_a_padded_column_and_one_whose_type_has_changed(db):
    create(db)
    search(db, "note LIKE 'abc%' AND name LIKE '%abc%'")
    db.execute("ALTER TABLE t ALTER note TYPE char(40), ALTER name TYPE uuid USING name::uuid")
    db.execute("ANALYZE t")
    assert advice(db) == []
    search(db, "note LIKE 'abc%'")
    follow(db)
    assert uses_index(db, "note LIKE 'abc%'")


def test_an_or_gets_its_index_once_the_other_arm_has_one(db):
    create(db)
    condition = "note LIKE '%abc%' OR id = 7"
    search(db, condition)
    assert (statements(db, "INDEX"), "each arm of the OR" in reasons(db)) == ([], True)
    db.execute("CREATE INDEX ON t (id)")
    search(db, condition)
    follow(db)
    assert uses_index(db, condition)


def test_a_child_that_is_searched_in_both_ways_gets_one_index(db):
    create(db, "child")
    db.execute("CREATE TABLE t (LIKE child); ALTER TABLE child INHERIT t")
    for table in ("t", "child"):
        search(db, "note LIKE '%abc%'", table)
    assert len(statements(db, "ON public.child")) == 1


def test_letters_that_the_locale_does_not_know_make_no_trigram(server, new_database):
    db = new_database(server, "LOCALE 'C'")
    create(db)
    search(db, "note LIKE '%абвгд%'")
    assert (statements(db, "INDEX"), "LC_CTYPE" in reasons(db)) == ([], True)


@pytest.mark.parametrize(
    ("index", "condition", "why"),
    [
        ("(note)", "note LIKE 'abc%'", "neither text_pattern_ops"),
        ("(note text_pattern_ops)", "note LIKE '%abc%'", "finds only a prefix"),
        ("(note text_pattern_ops)", "note ILIKE 'abc%'", "finds only a prefix"),
        ("(name, note text_pattern_ops)", "note LIKE 'abc%'", "not its first key"),
        (TRIGRAMS, "upper(note) LIKE '%ABC%'", "it is on note"),
        (TRIGRAMS, "note COLLATE \"C\" LIKE '%abc%'", 'under the collation "C"'),
        (f"{TRIGRAMS} WHERE id > 5", "note LIKE '%abc%'", "its WHERE condition"),
    ],
)
def test_an_index_that_cannot_serve(db, index, condition, why):
    create(db)
    db.execute(f"CREATE EXTENSION pg_trgm; CREATE INDEX there ON t {index}")
    search(db, condition)
    assert 'The index "there" cannot' in reasons(db)
    assert why in reasons(db)
    follow(db)
    assert uses_index(db, condition)


@pytest.mark.parametrize(
    ("index", "condition"),
    [
        ("USING gist (note gist_trgm_ops)", "note ILIKE '%abc%'"),
        (TRIGRAMS, "note LIKE 'abc%'"),
        ('(note COLLATE "C")', "note LIKE 'abc%'"),
        ("(note)", "note LIKE 'abc'"),
        (f"{TRIGRAMS} WHERE id > 5", "note LIKE '%abc%' AND id > 9"),
        ("(id)", "id = 7 AND note LIKE '%abc%'"),
        ("(id)", "note NOT LIKE '%abc%'"),
        ("(id)", "note LIKE '%%'"),
    ],
)
def test_a_search_that_needs_no_further_index(db, index, condition):
    create(db)
    db.execute(f"CREATE EXTENSION pg_trgm; CREATE INDEX ON t {index}")
    search(db, condition)
    assert "No index" not in reasons(db)


def test_an_invalid_index_is_built_again(db):
    create(db)
    db.execute("CREATE EXTENSION pg_trgm")
    holder = db.another()
    with holder.transaction():
        holder.execute("DELETE FROM t WHERE id = 1")
        db.set("lock_timeout", "50ms")
        with pytest.raises(errors.LockNotAvailable):
            db.execute(f"CREATE INDEX CONCURRENTLY there ON t {TRIGRAMS}")
        db.set("lock_timeout", 0)
    search(db, "note LIKE '%abc%'")
    assert statements(db, "INDEX") == ["REINDEX INDEX CONCURRENTLY public.there"]
    follow(db)
    assert uses_index(db, "note LIKE '%abc%'")


@pytest.mark.parametrize(
    ("source", "condition", "rewrite"),
    [
        ("t", "note LIKE '%abc%' OR id NOT IN (SELECT id + 1 FROM t)", "no filter"),
        ("t FULL JOIN t u USING (id)", "t.note LIKE '%abc%' OR u.name LIKE '%abc%'", "no filter"),
        ("t", "concat(name, note) LIKE '%abc%'", "Search each column by itself"),
        ("t", "doc::text LIKE '%abc%'", "Search one field"),
        ("t", "'abcdef' LIKE note || '%'", "list the prefixes"),
        ("t", "name LIKE note", "comes from a column"),
        ("t", "strpos(note, 'abc') > 0", "Rewrite it with an operator"),
        ("t", "note LIKE '%ab%'", "longer terms"),
        ("t", "note LIKE '%abc%' OR note IS NULL", "each arm"),
        ("t", "to_timestamp(id)::text LIKE '%2020%'", "a column of its own"),
        ("t", "unaccent(note) ILIKE unaccent('%abc%')", "Wrap it in an IMMUTABLE function"),
        ("t", "note::citext LIKE '%abc%'", "::text in the query"),
    ],
)
def test_a_search_that_no_index_can_serve(db, source, condition, rewrite):
    create(db)
    db.execute("CREATE EXTENSION unaccent; CREATE EXTENSION citext; LOAD 'pg_like_stats'")
    search(db, condition, source)
    assert statements(db, "INDEX") == []
    assert any("can serve" in row.reason and rewrite in row.reason for row in advice(db))


def test_row_security_is_named_as_the_cause(db):
    create(db)
    role = db.new_role()
    db.execute(f"""
        ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON t USING (id > 0);
        GRANT SELECT ON t TO {role}""")
    search(db.another(role), "note LIKE '%abc%'")
    assert (statements(db), "under row security" in reasons(db)) == ([], True)


def test_partitions_are_indexed_concurrently_and_then_tied_together(db):
    create(db, "source")
    db.execute("""
        CREATE TABLE t (LIKE source) PARTITION BY RANGE (id);
        CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (1000);
        CREATE TABLE high PARTITION OF t FOR VALUES FROM (1000) TO (9000)""")
    db.execute(f"INSERT INTO t SELECT {COLUMNS} FROM generate_series(1, {ROWS}) id; ANALYZE t")
    search(db, "upper(name) LIKE '%ABC%'")
    commands = [statement.split(" ON ")[0] for statement in statements(db, "CREATE")]
    assert commands[0].startswith("CREATE EXTENSION")
    assert commands[1:] == ["CREATE INDEX CONCURRENTLY"] * 2 + ["CREATE INDEX"]
    # The script may be cut short anywhere.
    while left := statements(db, "CREATE"):
        db.execute(left[0])
        assert statements(db, "CREATE") == left[1:]
    db.execute("CREATE TABLE later PARTITION OF t DEFAULT")
    assert uses_index(db, "upper(name) LIKE '%ABC%'")
    assert db.value("SELECT count(*) FROM pg_indexes WHERE schemaname = 'public'") == 4


def test_only_the_search_that_narrows_the_rows_most_gets_an_index(db):
    create(db)
    db.execute("UPDATE t SET note = 'files/' || note; ANALYZE t")
    search(db, "name ILIKE '%abc%' AND note LIKE 'files/%' AND (note LIKE '%/a%' OR id = 7)")
    assert [row.col for row in advice(db) if "No index" in row.reason] == ["name"]


def test_one_cause_gets_one_row(db):
    create(db)
    search(db, "name LIKE '%abc%' OR note LIKE '%abc%' OR id = 7")
    (row,) = advice(db)
    assert "name and note" in row.reason


@pytest.mark.parametrize("order", ["id DESC", "id + 0", "id DESC NULLS LAST", "name, id"])
def test_a_page_with_a_short_term_gets_an_index_on_its_order(db, order):
    create(db)
    page = f"note ILIKE '%ab%' ORDER BY {order} LIMIT 3"
    search(db, page)
    assert len(statements(db, "CREATE INDEX")) == 1
    follow(db)
    assert "'Index Scan'" in str(db.explain(f"SELECT * FROM t WHERE {page}"))


def test_long_documents_in_a_small_table_get_an_index(db):
    db.execute("""
        CREATE TABLE t AS SELECT id, (SELECT string_agg(md5(id || '.' || n), ' ')
                                      FROM generate_series(1, 150) n) AS body
        FROM generate_series(1, 600) id; ANALYZE t""")
    search(db, "body ILIKE '%parcel%'")
    assert len(statements(db, "gin_trgm_ops")) == 1
