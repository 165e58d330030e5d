"""Tables with too many partitions to give each its own probe or fixed share."""

import pytest
from support import IS_SUMMARY, NEEDLE, build, planned, refresh, rows_sql, status, stock

from scripts.harness.cluster import wait_until

PARTITIONS = 60
EACH = 400
# Those of each partition.
ZEBRAS = 7
BUILT = f"SELECT leaf, built_at FROM like_stats_catalog.summary WHERE {IS_SUMMARY} ORDER BY 1"
SEGMENTS = r"SELECT count(*) FROM regexp_matches(%s, '/dev/shm/PostgreSQL\.', 'g')"


def add_partition(db, number: int, zebras: int = ZEBRAS, rows: int = EACH) -> None:
    first, last = number * rows, (number + 1) * rows - 1
    db.execute(f"""
        CREATE TABLE t_{number} PARTITION OF t FOR VALUES FROM ({first}) TO ({last + 1});
        INSERT INTO t {rows_sql(first, last, count=zebras)}; ANALYZE t_{number}""")


def create(db, partitions: int = PARTITIONS) -> None:
    db.execute("CREATE TABLE t (id integer, name text) PARTITION BY RANGE (id)")
    for number in range(partitions):
        add_partition(db, number)
    db.execute("ANALYZE t")


@pytest.fixture
def many(db):
    create(db)
    build(db)
    return db


def segments(db) -> int:
    return db.value(SEGMENTS, [db.value("SELECT pg_read_file('/proc/self/maps', 0, 1000000)")])


def test_partitions_take_no_shared_memory(many):
    many.execute("CREATE TABLE other AS SELECT 'text' AS name")
    other = many.another()
    planned(other, "other")
    before = segments(other)
    assert planned(other) == PARTITIONS * ZEBRAS
    assert segments(other) == before


def test_a_connection_sees_each_refresh_and_rebuild(many):
    other = many.another()
    assert planned(other) == PARTITIONS * ZEBRAS
    for added in range(1, 4):
        many.execute("INSERT INTO t VALUES (0, 'a zebra')")
        many.execute("SELECT refresh_like_stats('t', force => %s)", [added == 2])
        assert planned(other) == planned(many.another()) == PARTITIONS * ZEBRAS + added


def test_pruned_partitions_are_not_loaded(many):
    many.execute("UPDATE like_stats_catalog.summary SET main = 'x' WHERE leaf <> 't_3'::regclass")
    other = many.another()
    assert planned(other, col=f"id >= {3 * EACH} AND id < {4 * EACH} AND name") == ZEBRAS
    assert other.notices == []


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE t_5 SET name = 'zebra'",
        "TRUNCATE t_5; INSERT INTO t SELECT id, 'zebra' FROM generate_series(2000, 2399) id",
        # The same file, size and number of rows.
        "DELETE FROM t_5; VACUUM t_5; INSERT INTO t SELECT id, left(name, 7) || 'zebra' FROM copy",
    ],
)
def test_a_glance_misses_no_change_that_stock_knows_of(many, change):
    many.execute("CREATE TABLE copy AS TABLE t_5")
    for statement in (*change.split(";"), "ANALYZE t_5"):
        many.execute(statement)
    assert planned(many.another()) == (PARTITIONS - 1) * ZEBRAS + stock(many, "t_5")
    assert status(many).startswith(f"partly in use, on {PARTITIONS - 1} of {PARTITIONS}")


def test_an_update_in_place_of_a_few_rows_shows_once_stock_knows_of_it(db):
    db.execute("CREATE TABLE t (id integer, name text) PARTITION BY HASH (id)")
    for number in range(40):
        bounds = f"FOR VALUES WITH (MODULUS 40, REMAINDER {number})"
        db.execute(f"CREATE TABLE t_{number} PARTITION OF t {bounds} WITH (fillfactor = 30)")
    db.execute(f"INSERT INTO t {rows_sql(1, 40000)}; ANALYZE t")
    build(db)
    db.execute("UPDATE t SET name = 'tiger ' || id WHERE id > 36000")
    db.execute("VACUUM ANALYZE t")
    assert planned(db.another(), test="LIKE '%tiger%'") == pytest.approx(4000, rel=0.5)


def test_an_analyze_alone_changes_nothing(many):
    many.execute("ANALYZE t")
    assert (planned(many.another()), status(many)) == (PARTITIONS * ZEBRAS, "in use")


def test_the_default_budget_grows_and_old_partitions_stay_as_they_are(db):
    create(db, 2)
    build(db)
    # As if so much smaller a budget were the default, which the partitions then fill.
    db.execute("UPDATE like_stats_catalog.definition SET max_bytes = 16384")
    db.execute("SELECT refresh_like_stats('t', force => true)")
    before = db.rows(BUILT)
    for number in range(2, 12):
        add_partition(db, number)
        assert refresh(db) == ["full"]
    assert db.rows(BUILT)[:2] == before
    assert (status(db), db.value("SELECT size_bytes > 16384 FROM like_stats")) == ("in use", True)


def test_a_new_partition_gets_its_statistics_by_itself(new_cluster, new_database):
    settings = {"like_stats.auto_refresh": "on", "like_stats.refresh_naptime": "1s"}
    db = new_database(new_cluster(settings={**settings, "autovacuum": "off"}))
    create(db)
    build(db)
    before = db.rows(BUILT)
    add_partition(db, PARTITIONS, zebras=53)
    wait_until(lambda: planned(db) == PARTITIONS * ZEBRAS + 53, "the worker")
    assert db.rows(BUILT)[:PARTITIONS] == before


def test_more_partitions_than_the_default_budget_has_room_for(new_cluster, new_database):
    db = new_database(new_cluster(settings={"max_locks_per_transaction": 256}))
    db.execute("CREATE TABLE t (id integer, name varchar(20)) PARTITION BY LIST (id)")
    db.execute("""DO $$ BEGIN FOR id IN 1..2100 LOOP
        EXECUTE format('CREATE TABLE t_%s PARTITION OF t FOR VALUES IN (%1$s)', id);
    END LOOP; END $$""")
    db.execute(
        "INSERT INTO t SELECT id, 'zebra' FROM generate_series(1, 2100) id, generate_series(1, 3)"
    )
    assert "6300 rows" in build(db)
    assert db.rows("SELECT status FROM like_stats UNION SELECT status FROM like_profiles") == [
        ("in use",)
    ]


def test_among_hundreds_only_the_large_partitions_are_opened(db):
    db.execute("CREATE TABLE t (id integer, name text) PARTITION BY RANGE (id)")
    for number in range(300):
        add_partition(db, number, zebras=2, rows=10)
    db.execute("CREATE TABLE large PARTITION OF t DEFAULT")
    db.execute(f"INSERT INTO t {rows_sql(10000, 12999, count=77)}; ANALYZE t")
    build(db)
    db.execute("UPDATE like_stats_catalog.summary SET main = 'x' WHERE leaf <> 'large'::regclass")
    other = db.another()
    assert planned(other) == stock(db) - stock(db, "large") + 77
    other.estimate(f"SELECT FROM t, t_0 one WHERE t.name {NEEDLE} OR t.id + one.id = 0")
    assert other.notices == []


@pytest.mark.parametrize("searched", ["t.name", "lower(t.name)"])
def test_a_pattern_in_a_join_condition_is_estimated_as_on_one_table(db, searched):
    create(db, 3)
    db.execute("""
        CREATE TABLE lower_level PARTITION OF t DEFAULT PARTITION BY HASH (id);
        CREATE TABLE swapped (name text, id integer);
        ALTER TABLE lower_level ATTACH PARTITION swapped
            FOR VALUES WITH (MODULUS 1, REMAINDER 0)""")
    db.execute(f"INSERT INTO t {rows_sql(5000, 5799, count=300)}")
    db.execute("CREATE TABLE whole AS TABLE t; CREATE TABLE one AS SELECT 1 AS id; ANALYZE")
    join = f"SELECT FROM {{}} t, one WHERE {searched} {NEEDLE} OR t.id + one.id = 0"
    without = db.estimate(join.format("t"))
    build(db, "whole")
    assert db.estimate(join.format("t")) == without
    build(db)
    assert db.estimate(join.format("t")) == db.estimate(join.format("whole")) != without

    role = db.new_role()
    db.execute(f"GRANT SELECT ON t, one TO {role}; ALTER TABLE t ENABLE ROW LEVEL SECURITY")
    db.execute("CREATE POLICY all_rows ON t USING (true)")
    guest = db.another(role)
    ours = guest.estimate(join.format("t"))
    guest.set("like_stats.enabled", "off")
    assert ours == guest.estimate(join.format("t"))


def test_a_varchar_on_the_side_of_an_outer_join_that_may_be_null(db):
    db.execute(f"""
        CREATE TABLE t (id integer, name varchar(30)) PARTITION BY RANGE (id);
        CREATE TABLE a PARTITION OF t DEFAULT; INSERT INTO t {rows_sql(count=500)};
        CREATE TABLE b AS SELECT id FROM t; ANALYZE""")
    build(db)
    join = f"SELECT FROM b LEFT JOIN t USING (id) WHERE t.name {NEEDLE} OR b.id + 0 = 7"
    assert db.estimate(join) == pytest.approx(500, abs=10)
    assert db.notices == []


def test_a_schema_is_renamed_between_the_loads_of_two_partitions(db):
    create(db, 2)
    db.execute("""
        CREATE SCHEMA earlier; CREATE FUNCTION earlier.same(text) RETURNS text IMMUTABLE
        LANGUAGE plpgsql AS 'BEGIN RETURN $1; END'""")
    build(db, col="earlier.same(name)")
    other = db.another()
    assert planned(other, "t_0", "earlier.same(name)") == ZEBRAS
    db.execute("ALTER SCHEMA earlier RENAME TO later")
    assert planned(other, "t_1", "later.same(name)") == ZEBRAS


def test_partitions_share_the_few_rows_that_do_not_matter(db):
    db.execute("CREATE TABLE t (id integer, name text) PARTITION BY RANGE (id)")
    for number in range(PARTITIONS):
        add_partition(db, number, zebras=28)
    build(db, options="max_size => '1MB'")
    db.execute(f"DELETE FROM t WHERE name {NEEDLE}")
    db.execute("VACUUM ANALYZE t")
    assert planned(db) <= 3 * stock(db)
    assert refresh(db) == ["full"]
    assert planned(db) <= 3 * stock(db)
