"""Summaries are held once for the server, under a cap, and a connection's memory stays flat."""

import re
from pathlib import Path

import pytest
from support import NEEDLE, ZEBRAS, build, create, planned, rows_sql, summarized

LARGE_ROWS = 40_000
MB = 1 << 20
SHELF_BYTES = 4 * MB
PLAN_MANY = """
    DO $$BEGIN FOR n IN 1 .. %s LOOP
        EXECUTE format('EXPLAIN SELECT FROM t WHERE name LIKE %%L AND name ILIKE ''%%%%z%%%%''',
                       '%%' || n || '%%');
    END LOOP; END$$"""


def private_bytes(db) -> int:
    report = Path(f"/proc/{db.info.backend_pid}/status").read_text()
    return int(re.findall(r"RssAnon:\s*(\d+)", report)[0]) * 1024


def segments(cluster) -> dict[str, int]:
    """With dynamic_shared_memory_type = mmap, each segment is a file."""
    return {path.name: path.stat().st_size for path in cluster.data.glob("pg_dynshmem/*")}


@pytest.fixture
def start(new_cluster, new_database):
    def with_cache_of(size: str):
        settings = {"dynamic_shared_memory_type": "mmap", "like_stats.cache_size": size}
        return new_database(new_cluster(settings={"autovacuum": "off", **settings}))

    return with_cache_of


def held(db, size: int) -> int:
    """The number of segments that are about as large as a summary of `size` bytes."""
    return sum(size - 1024 <= found <= size for found in segments(db.cluster).values())


def large_summary(db, table: str = "t") -> int:
    create(db, table, last=LARGE_ROWS)
    build(db, table, options="method => 'sscard', epsilon => 0")
    return db.value("SELECT size_bytes FROM like_stats WHERE relation = %s::regclass", [table])


def test_connections_share_one_copy_that_goes_with_the_summary(start):
    db = start("256MB")
    size = large_summary(db)
    others = [db.another() for _ in range(5)]
    for other in others:
        assert planned(other) == ZEBRAS
    assert held(db, size) == 1
    (name,) = (name for name, found in segments(db.cluster).items() if size - 1024 <= found <= size)
    assert all(name in Path(f"/proc/{o.info.backend_pid}/maps").read_text() for o in others)

    for _ in range(3):
        build(db, options="method => 'sscard', epsilon => 0")
        assert [planned(other) for other in others] == [ZEBRAS] * 5
    assert held(db, size) == 1
    db.execute("SELECT drop_like_stats('t')")
    assert ZEBRAS not in [planned(other) for other in others]
    assert held(db, size) == 0


def test_a_refresh_frees_the_copy_of_a_dropped_table_and_no_other(start):
    db = start("256MB")
    size = large_summary(db)
    large_summary(db, "dropped")
    assert [planned(db, table) for table in ("t", "dropped")] == [ZEBRAS] * 2
    before = segments(db.cluster)
    assert held(db, size) == 2
    db.execute("DROP TABLE dropped")
    db.execute("SELECT refresh_like_stats()")
    assert planned(db) == ZEBRAS
    assert held(db, size) == 1
    assert segments(db.cluster).keys() < before.keys()


def test_a_shelf_stays_for_as_long_as_its_table(start):
    db = start("256MB")
    summarized(db, "kept")
    db.execute("CREATE TABLE t (id int, name text) PARTITION BY HASH (id)")
    for part in range(4):
        db.execute(
            f"CREATE TABLE t{part} PARTITION OF t FOR VALUES WITH (MODULUS 4, REMAINDER {part})"
        )
    db.execute(f"INSERT INTO t {rows_sql(last=LARGE_ROWS)}; ANALYZE t")
    build(db, options="method => 'sscard', epsilon => 0")
    other = db.another()

    def shelves_after_a_refresh() -> set[str]:
        db.execute("SELECT refresh_like_stats('kept')")
        # A connection lets go of what has been dropped at its next query.
        assert [planned(own, "kept") for own in (db, other)] == [ZEBRAS] * 2
        return {name for name, size in segments(db.cluster).items() if size == SHELF_BYTES}

    planned(db)
    shelves = shelves_after_a_refresh()
    assert shelves
    planned(other)
    assert shelves_after_a_refresh() == shelves
    db.execute("DROP TABLE t")
    assert shelves_after_a_refresh() == set()


def test_the_cap_is_kept_and_what_does_not_fit_still_works(start):
    cap = MB
    db = start(f"{cap // 1024}kB")
    tables = [f"t{number}" for number in range(4)]
    size = max(large_summary(db, table) for table in tables)
    assert size < cap < size * len(tables)
    other = db.another()
    assert [planned(other, table) for table in tables] == [ZEBRAS] * len(tables)
    assert held(db, size) == cap // size
    assert other.notices == []


def test_memory_is_flat_over_100000_plans(db):
    summarized(db)
    db.execute(PLAN_MANY, [1000])
    before = private_bytes(db)
    for _ in range(100):
        db.execute(PLAN_MANY, [1000])
    assert private_bytes(db) - before < MB


def test_memory_is_flat_over_1000_rebuilds(db):
    create(db, last=200)
    other = db.another()

    def rebuild(times: int) -> list[int]:
        for _ in range(times):
            build(db, col="btrim(name)", options="method => 'sscard'")
            assert other.estimate(f"SELECT FROM t WHERE btrim(name) {NEEDLE}") == ZEBRAS
        return [private_bytes(db), private_bytes(other)]

    before, after = rebuild(50), rebuild(1000)
    assert max(late - early for early, late in zip(before, after, strict=True)) < MB
