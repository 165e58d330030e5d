"""suggest_like_stats() names the summaries and profiles that would help, and those that do not."""

import re
import time

import pytest
from advice import advice, create, follow, reasons, search, search_page, statements, summaries
from support import build, warnings


@pytest.mark.parametrize(
    ("condition", "col"),
    [
        ("name LIKE '%abc%'", "name"),
        ("upper(name::text) LIKE upper('%abc%')", "name"),
        ("coalesce(note, '') NOT ILIKE '%abc%'", "note"),
        ("note ~ 'abc' OR id = 1", "note"),
        ("note LIKE ANY ('{%abc%,%def%}')", "note"),
        ("strpos(note, 'abc') > 0", "note"),
        ("lower(doc ->> 'title') LIKE '%abc%'", "(doc ->> 'title'::text)"),
        ("doc #>> '{title}' LIKE '%abc%'", "(doc #>> '{title}'::text[])"),
        ("left(note, 20) || id LIKE '%abc%'", '("left"(note, 20) || (id)::text)'),
    ],
)
def test_a_search_on_another_connection_gets_the_summary_that_serves_it(db, condition, col):
    create(db)
    other = db.another()
    other.execute("LOAD 'pg_like_stats'")
    search_page(other, condition)
    other.close()
    follow(db)
    assert summaries(db) == {("t", col)}
    query = f"SELECT FROM t WHERE {condition}"
    sources = db.rows("SELECT source FROM explain_like_stats(%s)", [query])
    assert not sources[0][0].startswith("stock")


def test_a_connections_first_query_and_a_prepared_one_are_counted(db):
    create(db)
    for connection in (db.another(), db.another()):
        connection.execute("SELECT FROM t WHERE name LIKE 'abc%'")
        connection.execute("SET plan_cache_mode = force_generic_plan")
        connection.execute("PREPARE q AS SELECT FROM t WHERE note LIKE $1; EXECUTE q('a%')")
    follow(db)
    assert summaries(db) == {("t", "name"), ("t", "note")}


def test_indexes_give_advice_on_the_first_day(db):
    create(db)
    db.execute("""
        CREATE EXTENSION pg_trgm;
        CREATE INDEX ON t USING gin (upper(name) gin_trgm_ops);
        CREATE INDEX ON t (note text_pattern_ops);
        CREATE INDEX ON t ((doc ->> 'title'));
        CREATE INDEX t_doc_0123abcd_like ON t ((doc ->> 'key') text_pattern_ops)""")
    assert 'The index "t_upper_idx" shows' in reasons(db)
    follow(db)
    assert summaries(db) == {("t", "name"), ("t", "note")}


def test_the_other_tables_of_a_join_get_profiles(db):
    for table in ("t", "joined", "declined", "apart"):
        create(db, table)
    db.execute("SELECT drop_like_profile('declined')")
    search(db, "t.name LIKE '%abc%'", "t JOIN joined USING (id) JOIN declined USING (id)")
    search(db, "true", "t JOIN apart USING (id)")
    assert len(statements(db, "build_like_profile")) == 1
    follow(db)
    assert set(db.rows("SELECT relation::text FROM like_profiles")) == {("t",), ("joined",)}


def test_the_dearest_searches_come_first(db):
    create(db)
    for _ in range(5):
        search(db, "note LIKE '%abc%'")
    search(db, "name LIKE '%abc%'")
    rows = [row for row in advice(db) if "build_like_stats" in row.statement]
    assert [row.col for row in rows] == ["note", "name"]
    assert "planned 10 times" in rows[0].reason


def test_advice_follows_renames_and_drops(db):
    create(db)
    create(db, "gone")
    search_page(db, "name || note LIKE '%abc%' AND doc ->> 'title' LIKE 'a%'")
    search(db, "name LIKE '%abc%'", "gone")
    db.execute("DROP TABLE gone; ALTER TABLE t RENAME note TO remark; ALTER TABLE t DROP doc")
    db.execute("ALTER TABLE t RENAME TO u")
    follow(db)
    assert summaries(db) == {("u", "((name)::text || remark)")}
    assert warnings(db) == []


def test_a_partitions_searches_count_for_its_table(db):
    db.execute("""
        CREATE TABLE t (id int, name text) PARTITION BY RANGE (id);
        CREATE TABLE part (extra int, name text, id int);
        ALTER TABLE part DROP extra;
        ALTER TABLE t ATTACH PARTITION part DEFAULT;
        INSERT INTO t SELECT id, md5(id::text) FROM generate_series(1, 5000) id; ANALYZE t""")
    search(db, "name LIKE 'abc%'", "part")
    follow(db)
    assert summaries(db) == {("t", "name")}


def test_a_coarse_summary_gets_a_larger_budget_and_keeps_its_options(db):
    db.execute("CREATE TABLE t AS SELECT md5(n::text) AS name FROM generate_series(1, 30000) n")
    db.execute("ANALYZE t")
    build(db, options="max_size => '16kB', max_length => 20")
    for _ in range(10):
        search(db, "name LIKE '%a%'")
    assert statements(db, "max_size") == []
    for number in range(10):
        search(db, f"name LIKE '%ab{number}%cd%ef%'")
    assert "too coarse" in reasons(db)
    follow(db)
    options = "SELECT max_bytes, max_length FROM like_stats_catalog.definition WHERE col = 'name'"
    assert db.rows(options) == [(4 << 20, 20)]


def test_what_is_never_used_is_dropped_only_after_a_while(db):
    create(db)
    create(db, "idle")
    build(db, col="name")
    build(db, col="note")
    db.execute("SELECT build_like_profile('idle')")
    for _ in range(100):
        search(db, "name LIKE '%abc%'")
    assert "drop" not in str(advice(db))
    db.set("like_stats.unused_after", "3s")
    time.sleep(3)
    search(db, "name LIKE '%abc%'")
    for statement in statements(db, "drop"):
        db.execute(statement)
    assert summaries(db) == {("t", "name")}
    assert db.rows("SELECT relation::text FROM like_profiles") == [("t",)]


def test_a_summary_that_an_index_speaks_for_is_not_dropped_to_be_suggested_again(db):
    create(db)
    db.execute("CREATE INDEX ON t (name text_pattern_ops)")
    build(db)
    db.set("like_stats.unused_after", "2s")
    time.sleep(2)
    search(db, "note LIKE '%abc%'")
    for statement in statements(db, "drop"):
        db.execute(statement)
    assert summaries(db) == {("t", "name")}


def test_nothing_is_dropped_that_a_standby_may_use(new_cluster, new_database, connect, cleanup):
    db = new_database(new_cluster())
    create(db)
    build(db)
    standby = cleanup.enter_context(db.cluster.standby())
    standby.wait_for_replay()
    replica = connect(standby, db.info.dbname)
    search(replica, "note LIKE '%abc%'")
    assert len(statements(replica, "'note'")) == 1
    db.set("like_stats.unused_after", "1s")
    time.sleep(1)
    assert advice(db) == []
    search(db, "note LIKE '%abc%'")
    assert (statements(db, "drop"), "on the standbys" in reasons(db)) == ([], True)


def test_statistics_that_are_out_of_use_get_one_refresh(db):
    create(db)
    build(db)
    db.execute("UPDATE t SET name = upper(name)")
    assert len(statements(db, "refresh_like_stats")) == 1
    follow(db)
    db.execute("ALTER TABLE t ALTER name TYPE integer USING 0")
    assert "The summary is invalid" in reasons(db)


def test_no_patterns_text_is_kept_and_memory_is_bounded(new_cluster, new_database):
    db = new_database(new_cluster(settings={"dynamic_shared_memory_type": "mmap"}))
    create(db)
    search(db, "name LIKE '%okapi%' AND 'okapi' LIKE note || 'okapi' AND doc ->> 'key' ~ 'okapi'")

    def shared() -> bytes:
        return b"".join(path.read_bytes() for path in db.cluster.data.glob("pg_dynshmem/*"))

    before = shared()
    assert b"key" in before
    assert b"okapi" not in before + str(advice(db)).encode()
    for _ in range(3):
        search(db, "name LIKE '%abc%'")
    db.execute("""
        DO $$BEGIN FOR n IN 2 .. 20001 LOOP
            EXECUTE format('EXPLAIN SELECT FROM t WHERE doc ->> %L LIKE ''abc%%''', n / 2);
        END LOOP; END$$""")
    assert len(shared()) == len(before)
    assert len(statements(db, "'name'")) == 1
    assert len(statements(db, "build_like_stats")) == 21


def test_what_is_not_counted(db):
    create(db)
    db.execute("CREATE TEMP TABLE own AS TABLE t")
    search(db, "name LIKE '%abc%'", "own")
    search(db, "relname LIKE '%abc%'", "pg_class")
    db.rows("SELECT * FROM like_estimate('t', 'name', '%abc%')")
    for setting in ("like_stats.track", "like_stats.enabled"):
        db.set(setting, "off")
        search(db, "name LIKE '%abc%'")
        db.set(setting, "on")
    assert advice(db) == []


def test_a_locked_table_is_passed_over_with_a_warning(db):
    for table in ("t", "locked"):
        create(db, table)
        search(db, "name LIKE '%abc%'", table)
    holder = db.another()
    with holder.transaction():
        holder.execute("LOCK locked")
        assert {row.relation for row in advice(db)} == {"t"}
    assert warnings(db) == ['WARNING: there is no advice on table "locked"']


def test_a_row_names_its_query_its_saving_and_its_size(db):
    create(db)
    db.execute("SET compute_query_id = on; CREATE EXTENSION pg_trgm")
    for _ in range(3):
        search(db, "note LIKE '%abc%'")
    search(db, "note LIKE '%abc%' AND id > 0")
    explained = db.value("EXPLAIN (VERBOSE, FORMAT JSON) SELECT FROM t WHERE note LIKE '%abc%'")
    index, summary = advice(db)
    for row in (index, summary):
        assert (
            f"planned 9 times, above all in query {explained[0]['Query Identifier']}" in row.reason
        )
    saving, kilobytes = re.search(r"save about (\S+) ms .* about (\d+) kB", index.reason).groups()
    db.execute(index.statement)
    size = db.value("SELECT pg_indexes_size('t') / 1024")
    assert (0.1 < float(saving) < 1, size / 2 < int(kilobytes) < size * 2) == (True, True)


def test_what_is_not_worth_a_row(db):
    create(db)
    db.execute("CREATE TABLE small AS SELECT * FROM t LIMIT 200; ANALYZE small")
    db.execute("CREATE INDEX ON small (name text_pattern_ops)")
    search(db, "small.note LIKE '%abc%'", "small JOIN small other USING (id)")
    db.execute("SELECT FROM t WHERE note LIKE '%abc%'")
    search(db, "name NOT LIKE '%abc%'")
    assert advice(db) == []


def test_no_index_is_suggested_for_a_word_that_most_rows_have(db):
    create(db)
    db.execute("UPDATE t SET note = 'parcel ' || note WHERE id % 2 = 0; ANALYZE t")
    build(db, col="note")
    search(db, "note LIKE '%parcel%'")
    assert advice(db) == []
    search(db, "note LIKE '%abc%'")
    assert len(statements(db, "INDEX")) == 1
