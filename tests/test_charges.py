"""A match is charged alike wherever it stands, and a charge only ever chooses among plans."""

import pytest
from search_page import create_posts, nodes


@pytest.fixture
def db(db):
    create_posts(db)
    db.set("max_parallel_workers_per_gather", 0)
    # On values as short as these, only the server's own matching is dear enough to be charged.
    db.set("like_stats.fast_match", "off")
    return db


def charge(db, query: str) -> float:
    """What `like_stats.match_cost` adds to the cost of a query's first scan of `post`."""

    def cost(setting):
        db.set("like_stats.match_cost", setting)
        db.execute("DISCARD PLANS")
        plan = db.explain(query)["Plan"]
        return next(n["Total Cost"] for n in nodes(plan) if n.get("Relation Name") == "post")

    return -cost("off") + cost("on")


def scan(condition: str) -> str:
    return f"SELECT FROM post WHERE {condition}"


def test_a_generic_plan_is_charged_as_a_custom_one(db):
    db.set("plan_cache_mode", "force_generic_plan")
    db.execute(f"PREPARE search (text) AS {scan('title ILIKE $1')}")
    custom = charge(db, scan("title ILIKE '%okapi%'"))
    assert charge(db, "EXECUTE search ('%okapi%')") == pytest.approx(custom, abs=0.1)
    assert custom > 1000


def test_fast_matching_of_short_values_is_not_charged(db):
    db.set("like_stats.fast_match", "on")
    assert charge(db, scan("title ILIKE '%okapi%'")) == 0
    assert charge(db, scan(r"title ~ '(okapi)\1'")) > 1000


def test_null_rows_are_not_charged(db):
    # The two columns are about as wide, and one is NULL in nine rows of ten.
    title, note = (charge(db, scan(f"{column} ILIKE '%okapi%'")) for column in ("title", "note"))
    # Three operators are free in every row, whether or not it is NULL.
    free = 3 * float(db.value("SHOW cpu_operator_cost")) * db.value("SELECT count(*) FROM post")
    assert note + free == pytest.approx((title + free) / 10, rel=0.05)


def test_an_or_across_columns_is_charged_for_the_rows_that_reach_each_match(db):
    title, note = (charge(db, scan(f"{column} ILIKE '%okapi%'")) for column in ("title", "note"))
    both = charge(db, scan("title ILIKE '%okapi%' OR note ILIKE '%okapi%'"))
    assert both == pytest.approx(title + note, rel=0.01)
    decided_by_first = charge(db, scan("title ILIKE '%post%' OR note ILIKE '%okapi%'"))
    assert decided_by_first == pytest.approx(title, rel=0.01)


def test_rows_that_an_earlier_test_turns_away_are_not_charged(db):
    whole = charge(db, scan("title ILIKE '%okapi%'"))
    tenth = charge(db, scan("note IS NOT NULL AND title ILIKE '%okapi%'"))
    assert tenth == pytest.approx(whole / 10, rel=0.1)


def test_a_match_inside_another_expression_is_charged(db):
    plain = charge(db, scan("title ILIKE '%okapi%'"))
    assert charge(db, scan("coalesce(title ILIKE '%okapi%', false)")) == pytest.approx(plain)


def test_a_charge_does_not_turn_on_jit(db):
    if not db.value("SELECT pg_jit_available()"):
        pytest.skip("this PostgreSQL has no JIT")
    query = "SELECT count(*) FROM post WHERE title ILIKE '%okapi%'"
    db.set("like_stats.enabled", "off")
    stock = db.explain(query)["Plan"]["Total Cost"]
    db.set("like_stats.enabled", "on")
    assert db.explain(query)["Plan"]["Total Cost"] > 3 * stock
    # A new connection loads the library in the middle of its first planning.
    for connection in (db, db.another()):
        connection.set("jit_above_cost", 2 * stock)
        assert "JIT" not in connection.explain(query, options="ANALYZE")
    db.set("jit_above_cost", stock / 2)
    db.set("jit_optimize_above_cost", 2 * stock)
    assert db.explain(query, options="ANALYZE")["JIT"]["Options"]["Optimization"] is False


def test_a_charge_in_a_subplan_does_not_reorder_the_conditions_around_it(db):
    db.execute("CREATE TABLE entry AS VALUES (10000, '7'), (1, 'seven'); ANALYZE entry")
    query = """
        SELECT column1 FROM entry
        WHERE (SELECT true FROM post WHERE id = column1 AND title ILIKE '%zebra%')
          AND (SELECT column2::int + length(title) FROM post WHERE id = column1) > 5"""
    assert db.rows(query) == [(10000,)]


@pytest.mark.parametrize("tables", ["post, author", "author, post"])
def test_a_join_condition_is_charged_in_whichever_scan_tests_it(db, tables):
    query = f"""
        SELECT FROM {tables} WHERE post.id < 10 AND title ILIKE name
        AND author.id BETWEEN post.id AND post.id + 3"""
    db.set("like_stats.match_cost", "off")
    uncharged = db.explain(query)["Plan"]["Total Cost"]
    db.set("like_stats.match_cost", "on")
    assert db.explain(query)["Plan"]["Total Cost"] > 1.3 * uncharged
    db.set("jit_above_cost", 1.1 * uncharged)
    assert "JIT" not in db.explain(query, options="ANALYZE")


def test_a_join_condition_on_a_partitioned_table_is_charged(db):
    db.execute("""
        CREATE TABLE parted (LIKE post) PARTITION BY LIST (id);
        CREATE TABLE part PARTITION OF parted DEFAULT; INSERT INTO parted TABLE post;
        ANALYZE parted; SELECT build_like_stats('parted', 'title')""")
    query = "SELECT FROM {} JOIN author ON title ILIKE name"
    plain, parted = (db.explain(query.format(t))["Plan"]["Total Cost"] for t in ("post", "parted"))
    assert parted == pytest.approx(plain, rel=0.01)


def test_jit_that_stock_would_use_stays(db):
    if not db.value("SELECT pg_jit_available()"):
        pytest.skip("this PostgreSQL has no JIT")
    query = """
        SELECT sum(g), (SELECT id FROM post WHERE title LIKE max(g)::text LIMIT 1)
        FROM generate_series(1, 1000000) g"""
    db.set("jit_above_cost", 10_000)
    assert "JIT" in db.explain(query)
