"""Checks of format, long lists, conditions that logic decides, and searches by function."""

import pytest
from support import ROWS, ZEBRAS, build, create, q_error, rows_sql, summarized

NULLS = 500


def estimate(db, condition: str) -> int:
    return db.estimate(f"SELECT FROM t WHERE {condition}")


def create_trigrams(db) -> None:
    if not db.rows("SELECT FROM pg_available_extensions WHERE name = 'pg_trgm'"):
        pytest.skip("this PostgreSQL has no pg_trgm")
    db.execute("CREATE EXTENSION pg_trgm")


def count(db, condition: str) -> int:
    return db.value(f"SELECT count(*) FROM t WHERE {condition}")


def stock_estimate(db, query: str) -> int:
    with db.transaction():
        db.execute("SET LOCAL like_stats.enabled = off")
        return db.estimate(query)


def misjudged(db, conditions: list[str], bound: float) -> list:
    """The conditions whose q-error passes the bound, where counts under 10 are taken as 10."""
    db.set("jit", "off")
    both = [(c, estimate(db, c), count(db, c)) for c in conditions]
    return [(c[:80], *n) for c, *n in both if q_error(max(n[0], 10), max(n[1], 10)) > bound]


@pytest.fixture
def with_nulls(db):
    create(db)
    db.execute(f"INSERT INTO t SELECT -n FROM generate_series(1, {NULLS}) n; ANALYZE t")
    build(db)


@pytest.mark.parametrize("options", ["", "max_size => '200kB'", "method => 'sscard'"])
def test_checks_of_format(db, options):
    db.execute("CREATE TABLE t AS SELECT md5(n::text)::uuid::text c FROM generate_series(1, 3e4) n")
    db.execute("ANALYZE t")
    build(db, col="c", options=options)
    conditions = [
        "c ~ '^[0-9a-f-]{36}$'",
        "c LIKE '________-%'",
        "c ~ '^([0-9a-f]+-){4}[0-9a-f]{12}$'",
        "c ~ '[0-9]{6}'",
        "c ~* '^[A-F]{2}[0-9]'",
        "c !~ '[a-f]{3}'",
        "c ~ '^.{30,}$'",
    ]
    assert misjudged(db, conditions, 2) == []
    assert misjudged(db, ["c !~ '^[0-9a-f]{8}-'", "c ~ '^.{60,}$'"], 3) == []


def test_patterns_longer_than_the_matchers_word(db):
    db.execute("CREATE TABLE t AS SELECT repeat('x', n) AS c FROM generate_series(1, 250) n")
    db.execute("ANALYZE t")
    build(db, col="c")
    assert misjudged(db, [f"c LIKE '{'_' * 200}%'", "c ~ '^(xx){100,}$'"], 1.5) == []


@pytest.mark.parametrize("length", [49, 2000])
@pytest.mark.parametrize("options", ["", "max_size => '100kB'"])
def test_every_pattern_of_a_long_list_counts(db, length, options):
    create(db, last=8000, count=3000)
    build(db, options=options)
    absent = [f"%{number}a{number}zebra%" for number in range(length)]
    lists = ["{" + ",".join([*absent[:at], "% zebra %", *absent[at:]]) + "}" for at in (0, 48)]
    prefixes = "{" + ",".join(f"{number:03x}%" for number in range(length)) + "}"
    conditions = [f"name LIKE ANY ('{patterns}')" for patterns in [*lists, prefixes]]
    conditions += [f"name NOT LIKE ALL ('{lists[1]}')"]
    conditions += [" OR ".join(f"name LIKE '{pattern}'" for pattern in [*absent, "%zebra%"])]
    assert misjudged(db, conditions, 1.6) == []


@pytest.mark.parametrize("options", ["", "method => 'learnt', max_size => '4kB'"])
def test_logic_decides_whatever_the_summary_and_the_changes(db, options):
    create(db, last=20_000)
    db.execute("UPDATE t SET name = NULL WHERE id % 4 = 0")
    db.execute("VACUUM FULL t")
    build(db, options=options)
    db.execute(f"INSERT INTO t {rows_sql(20_001, 22_000)}; ANALYZE t")
    impossible = [
        "name LIKE '%ab%' AND name NOT LIKE '%ab%'",
        "name ~ 'a.b' AND id > 0 AND NOT name LIKE '%a_b%'",
        "name LIKE 'a%' AND name LIKE 'b%'",
        "name LIKE '%a' AND name ~ 'b$'",
        "name LIKE 'ab%' AND name NOT LIKE '%b%'",
        "name LIKE ANY ('{a%,b%}') AND starts_with(name, 'c')",
        "name ~ 'a$b'",
        "name ~* '(a|b)^c'",
        r"name ~ '[^\s\S]'",
    ]
    assert [c for c in impossible if (estimate(db, c), count(db, c)) != (1, 0)] == []
    certain = ["name LIKE '%ab%' OR name NOT LIKE '%ab%'", "name LIKE 'a%' OR name !~ '^ab'"]
    assert misjudged(db, [*certain, "name !~ 'a$b'"], 1.02) == []


@pytest.mark.usefixtures("with_nulls")
def test_searches_by_function(db):
    conditions = [
        "strpos(name, 'zebra') > 0",
        "strpos(name, 'zebra') >= 1",
        "0 <> strpos(name, 'zebra')",
        "strpos(name, 'zebra') = 0",
        "strpos(name, 'zebra') < 1::bigint",
        "NOT strpos(name, 'zebra') > 0",
        "strpos(name, 'a') = 1",
        "strpos(name, '%') > 0",
        "strpos(name, '') > 0",
        "position('ZEBRA' IN upper(name)) > 0",
        "starts_with(name, 'a')",
        "NOT starts_with(lower(name), 'a')",
        "strpos(name, 'zebra') > 0 AND name LIKE '% z%'",
        "strpos(name, 'zebra') > 0 OR starts_with(name, 'a')",
        "strpos(name, 'zebra') > 0 OR name IS NULL",
        "id < -9999 OR (strpos(name, 'zebra') > 0 AND id > -9999)",
        "coalesce(name, '') LIKE '%zebra%'",
        "coalesce(name, '') NOT LIKE '%zebra%'",
        "coalesce(name, '') ~ '^$'",
        "lower(coalesce(name, '')) NOT LIKE '%zebra%' AND name LIKE 'a%'",
        "strpos(coalesce(upper(name), ''), 'ZEBRA') = 0",
    ]
    if db.info.server_version >= 150000:
        conditions += ["regexp_like(name, 'z.bra')", "NOT regexp_like(name, 'ZEBRA', 'i')"]
    assert misjudged(db, conditions, 1.06) == []


@pytest.mark.usefixtures("with_nulls")
@pytest.mark.parametrize(
    "query",
    [
        "SELECT FROM t WHERE strpos(name, 'zebra') > 3",
        "SELECT FROM t WHERE strpos('zebra', name) > 0",
        "SELECT FROM t WHERE strpos(name, current_user) > 0",
        "SELECT FROM t WHERE coalesce(name, 'zebra') LIKE '%zebra%'",
        "SELECT FROM t a LEFT JOIN t b USING (id) WHERE coalesce(b.name, '') NOT LIKE '%a%'",
    ],
)
def test_other_calls_keep_the_stock_estimate(db, query):
    assert db.estimate(query) == stock_estimate(db, query)


def test_calls_get_stock_estimates_whenever_operators_do(db):
    summarized(db)
    query = "SELECT FROM t WHERE strpos(name, 'zebra') > 0"
    db.execute("SELECT detach_like_stats()")
    assert db.estimate(query) == stock_estimate(db, query) != ZEBRAS
    db.execute("SELECT attach_like_stats(); ALTER TABLE t ENABLE ROW LEVEL SECURITY")
    assert db.estimate(query) == ZEBRAS
    role = db.new_role()
    db.execute(f"GRANT SELECT ON t TO {role}; CREATE POLICY p ON t USING (true); SET ROLE {role}")
    assert db.estimate(query) == stock_estimate(db, query) != ZEBRAS


@pytest.mark.parametrize(
    "narrower", ["strpos(name, 'zebra a') > 0", "lower(name) LIKE '%zebra a%'"]
)
def test_a_narrower_condition_beside_an_indexed_one_leaves_it_its_index(db, narrower):
    create_trigrams(db)
    summarized(db, last=20_000)
    db.execute("CREATE INDEX ON t USING gin (name gin_trgm_ops)")
    condition = f"name LIKE '%zebra%' AND {narrower}"
    plan = db.explain(f"SELECT FROM t WHERE {condition}")["Plan"]
    assert (plan["Node Type"], plan["Plan Rows"]) == ("Bitmap Heap Scan", count(db, condition))
    assert plan["Plans"][0]["Plan Rows"] == ZEBRAS


@pytest.mark.parametrize(
    "unusable", ["(name gin_trgm_ops) WHERE id < 0", '(name COLLATE "POSIX" gin_trgm_ops)']
)
def test_an_index_that_the_query_cannot_use_takes_nothing_from_another(db, unusable):
    create_trigrams(db)
    summarized(db, last=20_000)
    db.execute("CREATE INDEX ON t USING gin (lower(name) gin_trgm_ops)")
    db.execute(f"CREATE INDEX ON t USING gin {unusable}")
    query = "SELECT FROM t WHERE lower(name) LIKE '%zebra%' AND name LIKE '%zebra a%'"
    assert db.explain(query)["Plan"]["Plans"][0]["Plan Rows"] == ZEBRAS


def test_the_rows_of_a_call_reach_partitions_joins_and_workers(db):
    db.execute(f"""
        CREATE TABLE t (id integer PRIMARY KEY, name text) PARTITION BY HASH (id);
        CREATE TABLE t0 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE t1 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        INSERT INTO t {rows_sql()};
        CREATE TABLE u AS SELECT id FROM t; ANALYZE t, u""")
    build(db)
    search = "strpos(name, 'zebra')"
    assert db.estimate(f"SELECT FROM t WHERE {search} > 0") == ZEBRAS
    assert db.estimate(f"SELECT FROM t JOIN u USING (id) WHERE {search} > 0") == ZEBRAS
    lookup = db.explain(f"SELECT FROM t0 JOIN u USING (id) WHERE {search} = 0 AND u.ctid = '(0,1)'")
    assert [(plan["Node Type"], plan["Plan Rows"]) for plan in lookup["Plan"]["Plans"]] == [
        ("Tid Scan", 1),
        ("Index Scan", 1),
    ]
    for setting in ("parallel_setup_cost", "parallel_tuple_cost", "min_parallel_table_scan_size"):
        db.set(setting, 0)
    db.set("max_parallel_workers_per_gather", 2)
    gather = db.explain(f"SELECT FROM t WHERE {search} = 0")["Plan"]
    assert (gather["Node Type"], gather["Plan Rows"]) == ("Gather", ROWS - ZEBRAS)
