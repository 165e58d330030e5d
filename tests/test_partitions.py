"""Partitioned and inherited tables, and shards on another server."""

import pytest
from psycopg import errors
from support import (
    IS_SUMMARY,
    ZEBRAS,
    build,
    create,
    definitions,
    in_background,
    is_stock,
    planned,
    refresh,
    rows_sql,
    status,
    stored,
    wait_for_lock,
)

SIZES = "SELECT leaf::regclass::text, length(main) FROM like_stats_catalog.summary"


@pytest.fixture
def parted(db):
    """Three leaves with 100, 30 and 7 zebras. Two are a level down; one has its columns swapped."""
    db.execute(f"""
        CREATE TABLE t (id integer, name text) PARTITION BY RANGE (id);
        CREATE TABLE a PARTITION OF t FOR VALUES FROM (1) TO (2001);
        CREATE TABLE middle PARTITION OF t FOR VALUES FROM (2001) TO (4001) PARTITION BY RANGE (id);
        CREATE TABLE b PARTITION OF middle FOR VALUES FROM (2001) TO (3001);
        CREATE TABLE c (name text, id integer);
        ALTER TABLE middle ATTACH PARTITION c FOR VALUES FROM (3001) TO (4001);
        INSERT INTO t {rows_sql(1, 2000, count=100)};
        INSERT INTO t {rows_sql(2001, 3000, count=30)};
        INSERT INTO t {rows_sql(3001, 4000, count=7)};
        ANALYZE t""")
    return db


@pytest.mark.parametrize("col", ["name", "name || id"])
def test_one_call_covers_every_partition(parted, col):
    assert "4000 rows" in build(parted, col=col)
    assert (planned(parted, col=col), status(parted)) == (ZEBRAS, "in use")
    assert [planned(parted, table, col) for table in ("a", "middle", "c")] == [100, 37, 7]
    assert planned(parted, col=f"id >= 2001 AND {col}") == 37
    interval = "SELECT estimate, low, high FROM like_estimate('t', %s, '%%zebra%%')"
    assert parted.rows(interval, [col]) == [(ZEBRAS,) * 3]
    assert parted.value("SELECT count(*) FROM check_like_stats('t', %s)", [col]) == 9


def test_partitions_share_the_budget_by_size(parted):
    build(parted, options="max_size => '48kB'")
    assert parted.value("SELECT size_bytes FROM like_stats") <= 48 * 1024
    sizes = dict(parted.rows(SIZES))
    assert sizes["a"] > sizes["b"]
    with pytest.raises(errors.InvalidParameterValue, match="the least that works is 6kB"):
        build(parted, options="max_size => '5kB'")

    parted.execute("CREATE TABLE d PARTITION OF t DEFAULT")
    parted.execute(f"INSERT INTO t {rows_sql(4001, 12000)}")
    assert refresh(parted) == ["full"]
    assert parted.value("SELECT size_bytes FROM like_stats") <= 48 * 1024


def test_attach_and_detach(parted):
    build(parted)
    other = parted.another()
    assert planned(other) == ZEBRAS
    create(parted, "d", first=4001, last=6000, count=63)
    parted.execute("ALTER TABLE t ATTACH PARTITION d DEFAULT")
    assert status(other).startswith("partly in use, on 3 of 4 tables; not built")
    assert planned(other) == ZEBRAS + planned(other, "d")
    built = f"""
        SELECT built_at FROM like_stats_catalog.summary WHERE leaf = 'a'::regclass AND {IS_SUMMARY}
    """
    before = parted.value(built)
    assert refresh(parted) == ["full"]
    assert (planned(other), parted.value(built)) == (200, before)

    parted.execute("ALTER TABLE t DETACH PARTITION middle")
    assert (planned(other), status(other), stored(parted)) == (163, "in use", 2)
    assert is_stock(other, "b")
    parted.execute("DROP TABLE d")
    assert (planned(other), stored(parted)) == (100, 1)


def test_detach_concurrently(parted):
    build(parted)
    parted.execute("ALTER TABLE t DETACH PARTITION a CONCURRENTLY")
    assert (planned(parted), status(parted), stored(parted)) == (37, "in use", 2)


@pytest.mark.parametrize("view", ["like_stats", "like_profiles"])
def test_a_partition_can_be_dropped_while_a_view_lists_them(parted, view):
    parted.execute("CREATE TABLE newest PARTITION OF t FOR VALUES FROM (4001) TO (5001)")
    build(parted)
    reader, first, second = parted.another(), parted.another(), parted.another()
    query, hold = f"SELECT row_count FROM {view}", "BEGIN; LOCK pg_catalog.pg_inherits"
    reader.execute(query)
    # The reader gets its turn between the two locks, which lets it list the top level and no more.
    first.execute(hold)
    rows = in_background(reader.value, query)
    wait_for_lock(parted, reader)
    held = in_background(second.execute, hold)
    wait_for_lock(parted, second)
    first.execute("COMMIT")
    held.result()
    wait_for_lock(parted, reader)
    second.execute("DROP TABLE newest; COMMIT")
    assert rows.result() == 4000


def test_a_rename_of_the_parents_column_reaches_a_partitions_own_definition(parted):
    build(parted, "c")
    parted.execute("ALTER TABLE t RENAME name TO title")
    assert definitions(parted) == [("public", "c", "title")]
    assert planned(parted, "c", "title") == 7


def test_a_table_with_no_partitions_yet(db):
    db.execute("CREATE TABLE t (id integer, name text) PARTITION BY LIST (id)")
    assert build(db) == "t.name: no partitions yet"
    assert db.rows("SELECT * FROM check_like_stats('t', 'name')") == []
    db.execute(f"CREATE TABLE a PARTITION OF t DEFAULT; INSERT INTO t {rows_sql()}; ANALYZE t")
    assert refresh(db) == ["full"]
    assert planned(db) == ZEBRAS


def test_inheritance(db):
    create(db, count=100)
    create(db, "child", count=37)
    db.execute("ALTER TABLE child INHERIT t")
    build(db)
    assert [planned(db, table) for table in ("t", "ONLY t", "child")] == [ZEBRAS, 100, 37]
    db.execute("ALTER TABLE child NO INHERIT t")
    assert (planned(db), stored(db)) == (100, 1)
    assert is_stock(db, "child")


def test_shards_behind_postgres_fdw(parted, new_cluster, new_database):
    db, remote = parted, new_database(new_cluster())
    create(remote, "far", first=4001, last=6500, count=63)
    db.execute(
        """
        CREATE EXTENSION postgres_fdw;
        CREATE SERVER shard FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host %s, dbname %s);
        CREATE USER MAPPING FOR postgres SERVER shard;
        CREATE FOREIGN TABLE far (id integer, name text) SERVER shard;
        ANALYZE far""",
        [str(remote.cluster.directory), remote.info.dbname],
    )
    assert "2500 rows" in build(db, "far")
    assert (planned(db, "far"), status(db, "far")) == (63, "in use")
    assert db.value("SELECT count(*) FROM check_like_stats('far', 'name')") == 9
    db.execute("SELECT drop_like_stats('far'); ALTER TABLE t ATTACH PARTITION far DEFAULT")
    build(db)
    assert planned(db) == 200

    # Another user mapping may be shown other rows.
    role = db.new_role()
    db.execute(f"GRANT SELECT ON t, far TO {role}; CREATE USER MAPPING FOR {role} SERVER shard")
    guest = db.another(role)
    assert is_stock(guest, "far")
    assert status(guest).startswith("hidden")
    build(db, col="lower(name)")
    with pytest.raises(errors.InsufficientPrivilege):
        guest.execute("SELECT check_like_stats('t', 'lower(name)')")
    db.execute("SELECT drop_like_stats('t', 'lower(name)')")

    # Only ANALYZE can tell that a foreign table has changed.
    remote.execute(f"INSERT INTO far {rows_sql(6501, 12000, count=100)}")
    db.execute("ANALYZE far")
    assert "stale" in status(db)
    assert refresh(db) == ["full"]
    assert planned(db) == 300

    # With remote estimates, it is the shard's own summary that answers.
    build(remote, "far")
    remote.execute("ANALYZE far")
    db.execute("SELECT drop_like_stats('t')")
    db.execute("ALTER FOREIGN TABLE far OPTIONS (use_remote_estimate 'true')")
    assert planned(db, "far") == 163

    build(db, "far")
    remote.cluster.stop()
    assert refresh(db, "far") == ["failed"]
    assert status(db, "far").startswith("in use; the last refresh failed")
