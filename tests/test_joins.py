"""A join that involves a pattern is estimated from the keys of the rows that match."""

import itertools

import pytest
from library import (
    LOAN_ROWS,
    PAIR,
    ZEBRA,
    apart,
    count,
    create,
    fill,
    is_followed,
    is_left_alone,
    planned,
    profiled,
)
from psycopg import errors
from support import analyze_whole, build, q_error, warnings

from benchmarks.job.workload import nodes

DUSTY = "b.title LIKE '%dusty'"
LENT = "EXISTS (SELECT FROM loan l WHERE l.book_id = b.id{})"
SHAPES = [
    PAIR,
    f"{PAIR} AND l.is_late",
    f"{PAIR} AND l.remark LIKE 'torn%'",
    f"book b JOIN shelf s ON s.id = b.shelf_id WHERE {ZEBRA} AND s.room = 'zoo'",
    f"shelf s JOIN book b ON b.shelf_id = s.id JOIN loan l ON l.book_id = b.id WHERE {ZEBRA}",
    f"loan k JOIN book b ON k.book_id = b.id JOIN loan l ON l.book_id = b.id WHERE {ZEBRA}",
    f"book b JOIN book c ON c.shelf_id = b.shelf_id WHERE {ZEBRA} AND c.title LIKE '%zebra%'",
    f"book b JOIN book c USING (shelf_id) JOIN loan l ON l.book_id = c.id WHERE {ZEBRA}",
    f"book b LEFT JOIN loan l ON l.book_id = b.id WHERE {ZEBRA}",
    f"loan l RIGHT JOIN book b ON l.book_id = b.id WHERE {DUSTY}",
    f"book b WHERE {ZEBRA} AND {LENT.format(' AND l.is_late')}",
    f"book b WHERE {DUSTY} AND NOT {LENT.format('')}",
    f"loan l WHERE l.book_id IN (SELECT id FROM book b WHERE {ZEBRA})",
    f"book c JOIN loan l ON l.book_id = c.id WHERE c.id IN (SELECT id FROM book b WHERE {ZEBRA})",
    f"loan l WHERE NOT EXISTS (SELECT FROM book b WHERE b.id = l.book_id AND {ZEBRA})",
]
NEVER_LENT = f"book b JOIN loan l ON l.book_id = b.id WHERE {DUSTY}"
EMPTY = [
    NEVER_LENT,
    f"book b WHERE {DUSTY} AND {LENT.format('')}",
    f"book b WHERE {ZEBRA} AND NOT {LENT.format('')}",
]


def explained(db, source: str, columns: str) -> list[tuple]:
    """The rows for joins."""
    return db.rows(
        f"SELECT {columns} FROM explain_like_stats(%s) WHERE condition LIKE '%% JOIN %%'",
        [f"SELECT FROM {source}"],
    )


def test_each_shape_of_join_is_estimated(db):
    profiled(db)
    build(db, "loan", "remark")
    assert [source for source in SHAPES if not is_followed(db, source)] == []
    assert [source for source in EMPTY if planned(db, source) > apart(db, source) / 10] == []
    # The planner gives an inequality a third.
    assert planned(db, f"{PAIR} AND l.reader_id > b.id") == pytest.approx(count(db) / 3, rel=0.1)
    assert db.notices == []


def test_no_result_changes(db):
    profiled(db)
    counts = []
    for enabled in ("off", "on"):
        db.set("like_stats.enabled", enabled)
        counts.append([count(db, source) for source in SHAPES + EMPTY])
    assert counts[0] == counts[1]


@pytest.mark.parametrize("key_type", ["smallint", "bigint"])
def test_keys_of_different_widths_meet(db, key_type):
    create(db, key_type)
    fill(db)
    assert is_followed(db)


def test_keys_that_hash_differently_are_left_alone(db):
    create(db, "numeric")
    fill(db)
    assert is_left_alone(db)


@pytest.mark.parametrize("partitionwise", ["off", "on"])
def test_partitioned_tables(db, partitionwise):
    create(db, loan_options="PARTITION BY HASH (book_id)")
    db.execute("CREATE TABLE copy (LIKE book INCLUDING ALL) PARTITION BY HASH (id)")
    for table, part in itertools.product(("loan", "copy"), range(3)):
        db.execute(f"""
            CREATE TABLE {table}{part} PARTITION OF {table}
            FOR VALUES WITH (MODULUS 3, REMAINDER {part})""")
    db.execute("INSERT INTO copy TABLE book")
    fill(db)
    build(db, "copy", "title")
    db.set("enable_partitionwise_join", partitionwise)
    assert is_followed(db)
    assert is_followed(db, PAIR.replace("book b", "copy b"), within=1.5)


def test_the_common_values_stand_in_for_a_profile(db):
    create(db)
    fill(db, profiles=())
    assert is_followed(db)
    assert explained(db, PAIR, "source") == [("join sample",)]


def test_a_small_sample_and_a_sketch_keep_a_large_join_large(db):
    profiled(db)
    db.execute("SELECT build_like_profile('loan', '{book_id}', max_size => '6kB')")
    assert db.value("SELECT min(sampled_rows / row_count::real) FROM like_profiles") < 0.15
    assert is_followed(db, within=2)
    for digits in itertools.product("05a", "17f"):
        source = PAIR.replace("%zebra%", "".join(digits) + "%")
        assert planned(db, source) > min(count(db, source), apart(db, source)) / 4


def test_a_key_that_analyze_has_not_seen_keeps_a_third_of_stocks_partners(db):
    create(db)
    db.execute("INSERT INTO loan SELECT 1 + n % 20 FROM generate_series(1, 9000) n; ANALYZE")
    db.execute("INSERT INTO loan SELECT 50 FROM generate_series(1, 200)")
    build(db, "book", "title")
    assert apart(db) / 4 < planned(db) < apart(db)


def test_a_few_new_rows_may_all_belong_to_the_matches(db):
    profiled(db)
    db.execute("INSERT INTO loan SELECT 10 * n + 1 FROM generate_series(1, 300) n; ANALYZE loan")
    assert planned(db, NEVER_LENT) > count(db, NEVER_LENT) / 5


def test_matches_of_which_few_have_a_partner_are_not_taken_to_have_none(db):
    db.execute("""
        CREATE TABLE book AS
        SELECT id, left(md5(id::text), 8) AS title FROM generate_series(1, 60000) id;
        CREATE TABLE prize AS SELECT id AS book_id FROM book WHERE hashint4(id) % 200 = 0;
        ALTER TABLE book ADD PRIMARY KEY (id);
        CREATE INDEX ON book (title text_pattern_ops);
        ANALYZE prize""")
    analyze_whole(db, "book")
    db.execute("SELECT build_like_stats('book', 'title'), build_like_profile('prize')")
    for digit in "0123456789":
        source = f"book b JOIN prize p ON p.book_id = b.id WHERE title LIKE '{digit}%'"
        assert planned(db, source) > count(db, source) / 4


def test_the_order_of_the_joins_makes_no_difference(db):
    profiled(db)
    db.set("join_collapse_limit", 1)
    where = f"WHERE b.shelf_id = s.id AND l.book_id = b.id AND k.book_id = b.id AND {ZEBRA}"
    orders = itertools.permutations(["shelf s", "book b", "loan l", "loan k"])
    estimates = {planned(db, f"{' CROSS JOIN '.join(order)} {where}") for order in orders}
    assert list(estimates) == [pytest.approx(80 * 60 * 60, rel=0.01)]


def test_a_draw_that_misses_the_many_heavy_keys_is_not_believed(db):
    db.execute("""
        CREATE TABLE site AS
        SELECT id, 'site-' || id % 20 || '-' || md5(id::text) AS name
        FROM generate_series(1, 60000) id;
        CREATE TABLE visit (id, site_id) AS
        SELECT id, CASE WHEN id % 8 = 0 THEN 1 + id / 8 ELSE 1 + abs(hashint4(id) % 500) END
        FROM generate_series(1, 400000) id;
        ALTER TABLE site ADD PRIMARY KEY (id); ALTER TABLE visit ADD PRIMARY KEY (id);
        CREATE INDEX ON visit (site_id); ANALYZE;
        SELECT build_like_stats('site', 'name'), build_like_profile('visit')""")
    db.execute("SET like_stats.plan_switch = off; SET max_parallel_workers_per_gather = 0")
    for number in range(20):
        source = f"visit v JOIN site s ON s.id = site_id WHERE name LIKE 'site-{number}-%'"
        (join,) = db.explain(f"SELECT v.id FROM {source} ORDER BY 1 LIMIT 1")["Plan"]["Plans"]
        assert join["Plan Rows"] > db.value(f"SELECT count(*) FROM {source}") / 3, number


def rows_of_joins(db, source: str) -> list[int]:
    """In the order in which they are written, the last first."""
    db.set("join_collapse_limit", 1)
    plan = db.explain(f"SELECT FROM {source}")["Plan"]
    return [node["Plan Rows"] for node in nodes(plan) if "Join Type" in node]


def test_a_join_with_no_pattern_is_estimated_only_beside_one(db):
    profiled(db)
    named = "shelf s JOIN book c ON c.shelf_id = s.id AND s.room = 'zoo'"
    assert is_left_alone(db, named)
    joins = rows_of_joins(db, f"{named} JOIN book b ON b.id = c.id WHERE {ZEBRA}")
    assert joins == [80, count(db, named)]


def test_the_planner_is_not_driven_to_a_join_that_cannot_be_counted(db):
    profiled(db)
    db.execute("""
        CREATE TABLE tag AS SELECT id, 'tag ' || id AS name FROM generate_series(1, 500) id;
        CREATE TABLE tagged (book_id, tag_id) AS
        SELECT id, 1 FROM book UNION ALL SELECT id, 2 + id % 499 FROM book;
        ALTER TABLE tag ADD PRIMARY KEY (id); CREATE INDEX ON tag (name); ANALYZE tag, tagged""")
    tags = "JOIN tagged g ON g.book_id = b.id JOIN tag t ON t.id = g.tag_id AND t.name = 'tag 1'"
    source = PAIR.replace(" WHERE", f" {tags} WHERE")
    assert rows_of_joins(db, source)[-1] == apart(db)
    assert "may join to far more" in explained(db, source, "source")[0][0]
    db.execute("SELECT build_like_profile('tag')")
    assert rows_of_joins(db, source)[-1] == pytest.approx(count(db), rel=0.01)


@pytest.mark.parametrize("setting", ["joins", "profiles", "enabled"])
def test_the_settings_turn_it_off(db, setting):
    profiled(db)
    db.set(f"like_stats.{setting}", "off")
    assert planned(db) < count(db) / 10


def test_explain_shows_each_join(db):
    profiled(db)
    db.set("join_collapse_limit", 1)
    source = PAIR.replace(" WHERE", " JOIN shelf s ON s.id = b.shelf_id WHERE")
    found = explained(db, source, "relation, condition, stock_rows < 1000, our_rows, source")
    rows = pytest.approx(count(db), rel=0.01)
    assert found == [
        (None, "b JOIN l", True, rows, "join sample"),
        (None, "b JOIN l JOIN s", True, rows, "join sample"),
    ]
    assert explained(db, f"{PAIR} AND l.is_late", "source") == [("join sample",)]
    few = PAIR.replace("%zebra%", "a1%")
    assert explained(db, few, "our_rows, source") == [(count(db, few), "join exact")]
    by_two = PAIR.replace(" WHERE", " AND l.reader_id = b.shelf_id WHERE")
    assert is_left_alone(db, by_two)
    assert "one equality" in explained(db, by_two, "source")[0][0]
    db.set("like_stats.joins", "off")
    assert explained(db, PAIR, "source") == [("stock: disabled: SET like_stats.joins = on",)]


def test_only_what_a_role_may_read_is_followed(db):
    profiled(db)
    role = db.new_role()
    reader, late = db.another(role), "book b JOIN seen l ON l.book_id = b.id WHERE " + ZEBRA
    db.execute(f"""
        CREATE VIEW seen AS SELECT book_id FROM loan WHERE NOT is_late;
        GRANT SELECT ON book, seen TO {role}""")
    assert planned(db, late) < 300
    assert is_left_alone(reader, late)

    # With the keys alone it learns how many loans there are, and not that all of those are late.
    db.execute(f"GRANT SELECT (book_id) ON loan TO {role}")
    assert planned(reader, late) > 1000
    assert q_error(planned(reader), count(db)) < 1.1

    db.execute("ALTER TABLE loan ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON loan USING (true)")
    assert is_left_alone(reader)
    db.execute(f"""
        ALTER TABLE loan DISABLE ROW LEVEL SECURITY;
        CREATE VIEW found AS SELECT FROM {PAIR};
        REVOKE SELECT ON book FROM {role};
        GRANT SELECT ON found TO {role};
        GRANT SELECT (title) ON book TO {role}""")
    assert is_left_alone(reader, "found")


def test_rows_that_have_come_since_join_as_the_planner_expects(db):
    profiled(db)
    assert planned(db, NEVER_LENT) < apart(db, NEVER_LENT) / 10
    db.execute(f"""
        INSERT INTO loan SELECT book_id / 10 * 10 + 1, 1, false, '' FROM ({LOAN_ROWS}) l LIMIT 3000;
        ANALYZE loan""")
    assert planned(db, NEVER_LENT) > apart(db, NEVER_LENT) / 6
    db.execute("SELECT refresh_like_stats()")
    assert is_followed(db, NEVER_LENT)


@pytest.mark.parametrize(("tables", "is_estimated"), [(17, True), (33, False)])
def test_many_tables_under_the_genetic_optimizer(db, tables, is_estimated):
    profiled(db)
    db.execute("SET join_collapse_limit = 40; SET geqo_effort = 1; SET statement_timeout = '60s'")
    copies = "".join(f" JOIN book c{n} ON c{n}.id = b.id" for n in range(tables - 2))
    source = PAIR.replace(" WHERE", f"{copies} WHERE")
    assert is_followed(db, source) if is_estimated else is_left_alone(db, source)


@pytest.mark.parametrize("panic", ["off", "on"])
def test_a_fault_leaves_the_connection_usable(db, panic):
    profiled(db)
    stock = apart(db)
    db.set("like_stats.debug_fault", "join")
    db.set("like_stats.debug_panic", panic)
    if panic == "on":
        assert planned(db) == stock
    else:
        with pytest.raises(errors.DivisionByZero):
            planned(db)
    assert ["pg_like_stats" in warning for warning in warnings(db)] == [True] * (panic == "on")
    db.execute("RESET like_stats.debug_fault; RESET like_stats.debug_panic")
    assert is_followed(db)
