"""Walks along an index and nested loops are priced by what they read."""

from events import EVENTS, create_events, page, ran, uncosted, walked, without
from search_page import node_types
from support import analyze_whole, build


def test_a_whole_walk_is_priced_by_the_pages_that_it_comes_back_to(db):
    create_events(db, "(score)")
    db.execute("SET random_page_cost = 1.1")
    query = page("a", "score", "")
    assert walked(db, query) == 0 < uncosted(db, walked, query)


def test_other_tables_and_the_setting_give_stock_costs(db):
    create_events(db, "(score)")
    db.execute("SET like_stats.match_cost = off; SET enable_sort = off")

    def cost(db, query):
        return db.explain(query)["Plan"]["Total Cost"]

    ours, plain = page("even", "score", ""), "SELECT * FROM event WHERE grade = 9 ORDER BY score"
    expected = [uncosted(db, cost, ours), cost(db, plain)]
    assert cost(db, ours) > expected[0]
    db.set("like_stats.enabled", "off")
    assert [cost(db, ours), cost(db, plain)] == expected


def test_its_costs_do_not_turn_on_jit(db):
    create_events(db, "(score)")
    db.execute("SET enable_sort = off; SET jit = on; SET like_stats.match_cost = off")
    query = page("best", "score", "")
    stock_cost = uncosted(db, type(db).explain, query)["Plan"]["Total Cost"]
    db.set("jit_above_cost", 1.1 * stock_cost)
    plan = db.explain(query)
    assert plan["Plan"]["Total Cost"] > 1.5 * stock_cost
    assert "JIT" not in plan


def test_the_partners_of_the_matches_are_looked_up_where_that_is_quicker(db):
    create_events(db)
    db.execute(f"""
        CREATE TABLE detail AS
        SELECT id, repeat('x', 100) AS pad FROM generate_series(1, {EVENTS * 3}) id
        ORDER BY hashint4(id);
        CREATE INDEX ON detail (id)""")
    analyze_whole(db, "detail")
    query = (
        "SELECT id, pad FROM event JOIN detail USING (id) WHERE body LIKE '%even%' ORDER BY id + 0"
    )
    assert "Nested Loop" in node_types(db.explain(query))
    assert "Hash Join" in node_types(uncosted(db, type(db).explain, query))
    assert db.rows(query) == uncosted(db, type(db).rows, query) != []
    assert "Hash Join" in node_types(db.explain(query.replace("%even%", "%e%")))
    db.set("enable_nestloop", "off")
    assert "Hash Join" in node_types(db.explain(query))


def test_a_page_does_not_wait_for_a_materialized_table(db):
    create_events(db, "(score)")
    db.execute("""
        CREATE TABLE remark AS
        SELECT id, CASE WHEN id % 20000 = 0 THEN 'spam' ELSE md5(id::text) END AS name FROM event;
        CREATE INDEX ON remark (id)""")
    analyze_whole(db, "remark")
    build(db, "remark")
    no_spam = "NOT EXISTS (SELECT FROM remark r WHERE r.id = event.id AND name LIKE '%spam%')"
    query = page("even", "score", "LIMIT 1", no_spam)

    def remarks_read(db):
        scans = [node for node in ran(db, query) if node.get("Relation Name") == "remark"]
        return sum(node["Actual Loops"] * node["Rows Removed by Filter"] for node in scans)

    assert remarks_read(db) < 10 < EVENTS / 2 < uncosted(db, remarks_read)
    assert db.rows(query) == without("enabled", db, type(db).rows, query)


def test_a_cursor_keeps_the_walk_that_lets_it_update_its_current_row(db):
    create_events(db, "(id)")
    with db.transaction():
        db.execute(f"DECLARE found CURSOR FOR {page('recent', 'id', '')}; FETCH 3 FROM found")
        assert db.execute("UPDATE event SET grade = 0 WHERE CURRENT OF found").rowcount == 1
