"""Planning takes time in proportion to what is at stake, and connections share what they learn."""

import pytest
from support import analyze_whole, build

from scripts.harness.cluster import wait_until

DOCS = 60_000
PARTITIONS = 6
PATTERN = "title LIKE '%4%'"
QUICK = {
    "key": f"SELECT * FROM doc WHERE id = 77 AND {PATTERN}",
    "list": f"SELECT * FROM doc WHERE id IN (7, 8, 9) AND strpos(title, 'ab') > 0 AND {PATTERN}",
    "short range": f"SELECT * FROM doc WHERE id BETWEEN 100 AND 200 AND {PATTERN}",
    "keyset page": f"SELECT * FROM doc WHERE id > 3000 AND {PATTERN} ORDER BY id LIMIT 20",
    "first rows": f"SELECT * FROM doc WHERE {PATTERN} LIMIT 20",
    "join by key": f"""
        SELECT * FROM doc JOIN owner o ON o.id = owner_id WHERE doc.id = 77 AND {PATTERN}""",
    "partner by key": """
        SELECT * FROM doc JOIN owner o ON o.id = owner_id WHERE doc.id = 77 AND name LIKE '%4%'""",
}
DEAR = {
    "scan": f"SELECT * FROM doc WHERE {PATTERN}",
    "long range": f"SELECT * FROM doc WHERE id BETWEEN 100 AND 9000 AND {PATTERN}",
    "open range": f"SELECT * FROM doc WHERE id > {DOCS - 9} AND {PATTERN}",
    "rare word": "SELECT * FROM doc WHERE id > 3000 AND title LIKE '%4ab%' ORDER BY id LIMIT 20",
    "sorted page": f"SELECT * FROM doc WHERE {PATTERN} ORDER BY title LIMIT 20",
}


def create_docs(db, *, partitioned: bool = False) -> None:
    scheme = "PARTITION BY HASH (id)" if partitioned else ""
    db.execute(f"CREATE TABLE doc (id int PRIMARY KEY, owner_id int, title text) {scheme}")
    for part in range(PARTITIONS if partitioned else 0):
        bounds = f"WITH (MODULUS {PARTITIONS}, REMAINDER {part})"
        db.execute(f"CREATE TABLE doc_{part} PARTITION OF doc FOR VALUES {bounds}")
    db.execute(f"""
        INSERT INTO doc SELECT id, id % 900, left(md5(id::text), 9)
        FROM generate_series(1, {DOCS}) id;
        CREATE TABLE owner AS SELECT id, md5(id::text) AS name FROM generate_series(0, 899) id;
        ALTER TABLE owner ADD PRIMARY KEY (id)""")
    for table, col in [("doc", "title"), ("owner", "name")]:
        analyze_whole(db, table)
        build(db, table, col)


def blocks_for_planning(db, query: str, tables: str) -> int:
    """Those that a new connection reads of the tables whose names match."""
    named = "SELECT array_agg(oid) FROM pg_class WHERE relkind = 'r' AND oid::regclass::text ~ %s"
    oids = db.value(named, [tables])
    fetched = "SELECT sum(pg_stat_get_xact_blocks_fetched(oid)) FROM unnest(%s::oid[]) oid"
    with db.another() as new, new.transaction():
        new.explain(query)
        return new.value(fetched, [oids])


def report_writes(db) -> None:
    """Connections that are opened from now on know of the rows that this one has written."""
    query = "SELECT n_tup_ins FROM pg_stat_user_tables WHERE relname = 'owner'"
    wait_until(lambda: db.value(query) > 0, "the report of the rows")


def test_a_quick_query_opens_no_summary(db):
    create_docs(db)
    for name, query in QUICK.items():
        assert blocks_for_planning(db, query, "^like_stats_catalog") == 0, name
    for name, query in DEAR.items():
        assert blocks_for_planning(db, query, "^like_stats_catalog") > 0, name


def test_nor_does_it_on_partitions(db):
    create_docs(db, partitioned=True)
    for name in ("key", "short range", "keyset page", "first rows"):
        assert blocks_for_planning(db, QUICK[name], "^like_stats_catalog") == 0, name


@pytest.mark.parametrize("partitioned", [False, True], ids=["plain", "partitioned"])
def test_one_connection_reads_the_table_for_all(db, partitioned):
    create_docs(db, partitioned=partitioned)
    report_writes(db)
    assert blocks_for_planning(db, DEAR["scan"], "^doc") > 0
    assert blocks_for_planning(db, DEAR["scan"], "^doc") == 0

    # What the first one has found of a change holds for the others too.
    with db.another() as writer:
        writer.execute(
            f"INSERT INTO doc SELECT -id, 0, 'new' FROM generate_series(1, {DOCS // 9}) id"
        )
        expected = writer.estimate("SELECT FROM doc WHERE title LIKE 'new'")
    assert expected > DOCS / 12
    assert db.another().estimate("SELECT FROM doc WHERE title LIKE 'new'") == expected


def test_rows_that_have_just_been_inserted_are_not_ruled_out(db):
    create_docs(db)
    query = "SELECT FROM doc WHERE title LIKE '%new%'"
    assert db.estimate(query) == 1
    db.execute("INSERT INTO doc SELECT -id, 0, 'new' FROM generate_series(1, 400) id")
    ours = db.estimate(query)
    db.set("like_stats.enabled", "off")
    assert ours >= min(db.estimate(query) / 3, 400)


def test_a_snapshot_of_the_servers_counts_outlasts_a_search(db):
    if db.info.server_version < 150000:
        pytest.skip("the setting came with PostgreSQL 15")
    create_docs(db)
    db.set("stats_fetch_consistency", "snapshot")
    taken = "SELECT pg_stat_get_tuples_inserted('doc'::regclass), pg_stat_get_snapshot_timestamp()"
    with db.transaction():
        before = db.rows(taken)
        db.explain(DEAR["scan"])
        assert db.rows(taken) == before


def test_no_function_is_run_for_a_table_that_the_planner_leaves_out(db):
    create_docs(db)
    db.execute("""
        CREATE FUNCTION boom() RETURNS int STABLE LANGUAGE plpgsql AS $$BEGIN RAISE 'run'; END$$;
        ALTER TABLE owner ADD CHECK (id < 900), ADD rank int; CREATE INDEX ON owner (rank);
        SET constraint_exclusion = on""")
    joined = f"doc JOIN owner o ON o.id = doc.id WHERE {PATTERN} AND rank = boom() AND o.id > 950"
    assert db.rows(f"SELECT FROM {joined}") == []


@pytest.mark.parametrize("is_committed", [False, True])
def test_nor_are_those_that_no_sample_has_seen(db, is_committed):
    if is_committed and db.info.server_version < 150000:
        pytest.skip("only the server's counts show these, from PostgreSQL 15 on")
    db.execute("""
        CREATE TABLE doc WITH (fillfactor = 50) AS
        SELECT id, left(md5(id::text), 9) AS title FROM generate_series(1, 200000) id""")
    db.execute("ANALYZE doc")
    build(db, "doc", "title")
    query, writer = "SELECT FROM doc WHERE title LIKE '%new%'", db.another()
    assert db.estimate(query) == 1
    if is_committed:
        db.execute("UPDATE doc SET title = 'new' WHERE id BETWEEN 1000 AND 1060")
    else:
        writer.execute("BEGIN; INSERT INTO doc SELECT -id, 'new' FROM generate_series(1, 900) id")
    ours = db.estimate(query)
    db.set("like_stats.enabled", "off")
    assert ours >= db.estimate(query) / 4 > 1


def test_a_refresh_leaves_no_erased_value_in_what_connections_share(db):
    create_docs(db)
    query = "SELECT FROM doc WHERE title LIKE 'pin=4711'"
    db.execute("INSERT INTO doc SELECT -id, 0, 'pin=4711' FROM generate_series(1, 200) id")
    assert db.another().estimate(query) > 100
    db.execute("DELETE FROM doc WHERE id < 0")
    db.execute("SELECT refresh_like_stats('doc')")
    assert db.another().estimate(query) == db.another().estimate(query.replace("4711", "4712"))
