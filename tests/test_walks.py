"""A query that stops early walks an index where its first matches are near, and not otherwise."""

import re

import pytest
from events import EVENTS, create_events, fill, notes, ran, rows_read, uncosted, walked
from search_page import node_types
from support import analyze_whole, build, q_error

# More rows than a walk reads that is any good, and fewer than one reads that starts far away.
FAR = EVENTS // 10


def page(word: str, order: str, rest: str = "LIMIT 20", where: str = "true") -> str:
    return f"SELECT * FROM event WHERE body LIKE '%{word}%' AND {where} ORDER BY {order} {rest}"


def assert_avoids_the_walk(db, query: str) -> None:
    assert walked(db, query) < FAR < uncosted(db, walked, query), query


def assert_walks(db, query: str) -> None:
    assert 0 < walked(db, query) < FAR, query


@pytest.mark.parametrize("page_cost", [1.1, 4])
def test_it_walks_only_from_the_end_at_which_the_matches_are(db, page_cost):
    create_events(db, "(score)", "(tenant, score DESC)")
    db.set("random_page_cost", page_cost)
    for order in ("score", "score DESC"):
        assert_walks(db, page("even", order))
    assert_walks(db, page("best", "score DESC"))
    assert_avoids_the_walk(db, page("best", "score"))
    for tenant, near, far in ((1, "score DESC", "score"), (2, "score", "score DESC")):
        assert_walks(db, page("tenants", near, where=f"tenant = {tenant}"))
        assert_avoids_the_walk(db, page("tenants", far, where=f"tenant = {tenant}"))


def test_the_length_of_a_walk_is_known(db):
    create_events(db, "(score, id)", "(tenant, score)", "(grade)", "(id DESC NULLS FIRST)")
    db.execute("SET enable_sort = off; SET enable_bitmapscan = off")
    for query in (
        page("even", "score", "LIMIT 100"),
        page("even", "score DESC", "LIMIT 20 OFFSET 500"),
        page("best", "score"),
        page("best", "score DESC", "LIMIT 600"),
        page("recent", "id"),
        page("recent", "id DESC", "LIMIT 300"),
        page("tenants", "score", where="tenant = 1"),
        page("best", "score", where="score > 600000"),
        page("best", "score, id", where="(score, id) > (600000, 17)"),
        page("even", "score DESC", "LIMIT 200", where="score BETWEEN 100000 AND 700000"),
        page("even", "grade, body", "LIMIT 5"),
    ):
        scan = ran(db, query)[-1]
        told = rf'index "{scan["Index Name"]}" reads (\d+) rows for the first matches(;|$)'
        found = re.search(told, notes(db, query))
        assert found, (query, notes(db, query))
        assert q_error(int(found[1]), rows_read(scan)) < 2.2, (query, found[0], scan)


def test_a_long_walk_is_priced_by_the_pages_that_it_visits(db):
    create_events(db, "(score)")
    db.set("random_page_cost", 1.1)
    assert_walks(db, page("even", "score", "LIMIT 20 OFFSET 20"))
    assert_avoids_the_walk(db, page("even", "score", "LIMIT 20 OFFSET 900"))
    assert "for the pages that it comes back to" in notes(db, page("even", "score", ""))


def test_the_least_and_the_greatest(db):
    create_events(db, "(score)")
    assert_walks(db, "SELECT max(score) FROM event WHERE body LIKE '%best%'")
    assert_avoids_the_walk(db, "SELECT min(score) FROM event WHERE body LIKE '%best%'")


def test_exists_scans_only_if_a_match_is_stored_early(db):
    db.execute("CREATE EXTENSION pg_trgm")
    create_events(db, "USING gin (body gin_trgm_ops)")

    def scan(db, word):
        return ran(db, f"SELECT EXISTS (SELECT FROM event WHERE body ILIKE '%{word}%')")[1]

    assert scan(db, "even")["Node Type"] == "Seq Scan"
    assert rows_read(scan(db, "recent")) < FAR < rows_read(uncosted(db, scan, "recent"))


def test_a_walk_that_drives_a_join(db):
    create_events(db, "(score)")
    db.execute("CREATE TABLE detail AS SELECT id, md5(id::text) FROM event")
    db.execute("ALTER TABLE detail ADD PRIMARY KEY (id)")
    analyze_whole(db, "detail")
    query = (
        "SELECT * FROM event JOIN detail USING (id) WHERE body LIKE '%best%' ORDER BY {} LIMIT 20"
    )
    assert_walks(db, query.format("score DESC"))
    assert_avoids_the_walk(db, query.format("score"))
    assert "the first rows of a join" in notes(db, query.format("score"))


def test_merged_partitions_without_matches_are_not_walked(db):
    create_events(db, "(score)", partitions="id")
    assert_walks(db, page("even", "score"))
    assert_avoids_the_walk(db, page("recent", "score"))
    assert db.rows(page("recent", "score, id")) == uncosted(
        db, type(db).rows, page("recent", "score, id")
    )


def test_partitions_that_a_page_never_reaches_cost_nothing(db):
    create_events(db, "(score)", partitions="score")
    assert_walks(db, page("best", "score DESC"))
    assert "Sort" not in node_types(db.explain(page("best", "score DESC")))
    assert_avoids_the_walk(db, page("best", "score"))


def test_new_rows_lie_beyond_the_old_ones(db):
    create_events(db, "(id)")
    fill(db, EVENTS + 1, EVENTS + 15_000, fresh="id % 2 = 0")
    db.execute("ANALYZE event; SET enable_sort = off")
    for word, order in (("fresh", "id DESC"), ("recent", "id DESC"), ("recent", "id")):
        query = page(word, order)
        told = int(re.search(r'id_idx" reads (\d+) rows', notes(db, query))[1])
        assert (told < FAR) == (walked(db, query) < FAR) == (word == "fresh"), (query, told)


def test_a_parallel_walk_is_priced_too(db):
    create_events(db, "(score)")
    db.execute("SET max_parallel_workers_per_gather = 2; SET parallel_setup_cost = 0")
    db.execute("SET min_parallel_table_scan_size = 0; SET min_parallel_index_scan_size = 0")
    assert_avoids_the_walk(db, page("best", "score"))


def test_where_the_places_are_not_known_a_close_call_goes_to_the_scan(db):
    create_events(db, "((score + 1))")
    query = page("even", "score + 1")
    assert "whose places are not known" in notes(db, query)
    assert_walks(db, query)
    assert_avoids_the_walk(db, page("even", "score + 1", "LIMIT 400"))


def test_the_places_tell_nothing_of_a_column_that_the_role_may_not_read(db):
    create_events(db, "(score)")
    role = db.new_role()
    db.execute("CREATE VIEW ranked AS SELECT body, score FROM event")
    db.execute(f"GRANT SELECT (body) ON event TO {role}; GRANT SELECT ON ranked TO {role}")
    query = "SELECT body FROM ranked WHERE body LIKE '%best%' ORDER BY score {} LIMIT 5"

    def costs(user) -> set[float]:
        return {user.explain(query.format(way))["Plan"]["Total Cost"] for way in ("ASC", "DESC")}

    assert (len(costs(db)), len(costs(db.another(role)))) == (2, 1)
    assert "whose places are not known" in notes(db.another(role), query.format("ASC"))


def test_other_tables_and_the_switch_give_stock_costs(db):
    create_events(db, "(score)")
    db.set("like_stats.match_cost", "off")

    def costs(db, query):
        plan = db.explain(query)["Plan"]["Plans"][0]
        return plan["Node Type"], plan["Startup Cost"], plan["Total Cost"]

    ours = page("even", "score")
    plain = "SELECT * FROM event WHERE grade = 9 ORDER BY score LIMIT 20"
    expected = [uncosted(db, costs, ours), costs(db, plain)]
    assert costs(db, ours) != expected[0]
    assert "walk" not in uncosted(db, notes, ours)
    db.set("like_stats.enabled", "off")
    assert [costs(db, ours), costs(db, plain)] == expected


def test_its_costs_do_not_turn_on_jit(db):
    create_events(db, "(score)")
    db.execute("SET enable_sort = off; SET jit = on; SET like_stats.match_cost = off")
    query = page("best", "score")
    stock_cost = uncosted(db, type(db).explain, query)["Plan"]["Total Cost"]
    db.set("jit_above_cost", 5 * stock_cost)
    plan = db.explain(query)
    assert plan["Plan"]["Total Cost"] > 10 * stock_cost
    assert "JIT" not in plan


def test_a_window_over_all_matches_reads_them_all(db):
    create_events(db, "(score)")
    query = page("even", "score").replace("*", "*, {} OVER ({})")
    if db.info.server_version < 170000:
        assert_avoids_the_walk(db, query.format("count(*)", ""))
    else:
        # The planner knows this by itself.
        assert walked(db, query.format("count(*)", "")) < FAR
    assert_walks(db, query.format("count(*)", "ORDER BY score"))


def test_ties_of_the_first_key_need_no_sort_if_the_index_has_the_second(db):
    create_events(db, "(tenant, score)")
    assert_walks(db, page("even", "tenant, score, id"))


def test_matches_among_the_oldest_rows_may_have_gone_with_them(db):
    create_events(db, "(id)")
    db.execute("UPDATE event SET body = body || ' old' WHERE id < 3000 AND id % 3 = 0")
    db.execute("CLUSTER event USING event_id_idx; ANALYZE event")
    build(db, "event", "body")
    assert_walks(db, page("old", "id"))
    fill(db, EVENTS + 1, EVENTS + 8000)
    db.execute("DELETE FROM event WHERE id < 5000; ANALYZE event")
    told = notes(db.another(), page("old", "id"))
    found = re.search(r'id_idx" reads (\d+) rows for the first matches, whose places are not', told)
    assert found and int(found[1]) > FAR, told


def test_a_partition_is_scanned_for_one_common_match(db):
    db.execute("CREATE EXTENSION pg_trgm")
    create_events(db, "USING gin (body gin_trgm_ops)", partitions="score")
    query = "SELECT FROM event WHERE body ILIKE '%even%' AND score < 250000 LIMIT 1"
    assert "Seq Scan" in node_types(db.explain(query))
    assert "Seq Scan" not in node_types(db.explain(query.replace("%even%", "%rare%")))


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
    assert "looking up the partners" in notes(db, query)
    assert "Hash Join" in node_types(db.explain(query.replace("%even%", "%e%")))
    db.set("enable_nestloop", "off")
    assert "Hash Join" in node_types(db.explain(query))


def test_a_walk_on_another_table_does_not_win_by_being_blind(db):
    create_events(db, "(id)")
    db.execute("CREATE TABLE detail AS SELECT id, md5(id::text) FROM event")
    db.execute("ALTER TABLE detail ADD PRIMARY KEY (id)")
    analyze_whole(db, "detail")
    query = (
        "SELECT * FROM event JOIN detail USING (id) WHERE body LIKE '%recent%' ORDER BY id LIMIT 1"
    )
    assert max(node["Actual Loops"] for node in ran(db, query)) < FAR


# The one has fewer matches than the page has rows, and the other more.
@pytest.mark.parametrize(("one_in", "page_rows"), [(1000, 25), (800, 20)])
def test_a_walk_pays_for_the_lookups_that_it_cannot_remember_yet(db, one_in, page_rows):
    db.execute(f"""
        SET max_parallel_workers_per_gather = 0; SET random_page_cost = 1.1;
        SET like_stats.fast_match = off;
        CREATE TABLE customer AS
        SELECT id, CASE WHEN id % {one_in} = 0 THEN 'Rare ' ELSE 'Other ' END || id AS name
        FROM generate_series(1, 20000) id;
        CREATE TABLE ticket AS
        SELECT id, 1 + abs(hashint4(id) % 20000) AS customer_id FROM generate_series(1, 300000) id;
        ALTER TABLE customer ADD PRIMARY KEY (id);
        ALTER TABLE ticket ADD PRIMARY KEY (id);
        CREATE INDEX ON ticket (customer_id)""")
    for table in ("customer", "ticket"):
        analyze_whole(db, table)
    build(db, "customer", "name")
    query = f"""
        SELECT t.id FROM ticket t JOIN customer c ON c.id = customer_id
        WHERE name ILIKE '%rare%' ORDER BY t.id DESC LIMIT {page_rows}"""
    assert "Memoize" in node_types(uncosted(db, type(db).explain, query))
    assert max(node["Actual Loops"] for node in ran(db, query)) == 20000 // one_in
    assert "Sort" not in node_types(db.explain(query.replace("%rare%", "%other%")))


def test_a_walk_keeps_remembering_its_lookups(db):
    db.execute("""
        SET max_parallel_workers_per_gather = 0;
        CREATE TABLE purchase AS
        SELECT id, md5(id::text) || CASE WHEN id <= 2000 THEN ' legacy' ELSE '' END AS note
        FROM generate_series(1, 6000) id;
        CREATE TABLE line AS
        SELECT id, 1 + id / 100 AS purchase_id FROM generate_series(0, 599999) id;
        ALTER TABLE purchase ADD PRIMARY KEY (id);
        ALTER TABLE line ADD PRIMARY KEY (id);
        ANALYZE""")
    build(db, "purchase", "note")
    query = """
        SELECT l.id, note FROM line l JOIN purchase p ON p.id = purchase_id
        WHERE note LIKE '%legacy%' ORDER BY l.id DESC LIMIT 20"""
    assert "Memoize" in node_types(db.explain(query))


def test_the_first_group_is_read_to_its_end(db):
    create_events(db, "(grade)")
    query = (
        "SELECT grade, count(*) FROM event WHERE body LIKE '%even%' GROUP BY 1 ORDER BY 1 LIMIT 1"
    )
    told = re.search(r'grade_idx" reads (\d+) rows', notes(db, query))
    assert q_error(int(told[1]), EVENTS / 10) < 1.6


def test_a_cursor_keeps_the_walk_that_lets_it_update_its_current_row(db):
    create_events(db, "(id)")
    with db.transaction():
        db.execute(f"DECLARE found CURSOR FOR {page('recent', 'id', '')}; FETCH 3 FROM found")
        assert db.execute("UPDATE event SET grade = 0 WHERE CURRENT OF found").rowcount == 1
