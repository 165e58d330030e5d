"""A query that stops early tries a walk within a budget, and otherwise finds all its matches."""

import psycopg
import pytest
from events import EVENTS, create_events, page, ran, rows_read, walked, without
from search_page import node_types, nodes
from support import analyze_whole, build, in_background, wait_for_lock

# More rows than a walk reads that is any good, and fewer than one reads that starts far away.
FAR = EVENTS // 2
# The best events have the highest scores, so a walk finds them at once from one end only.
BEST = "body LIKE '%best%'"
DETAILS = """
    CREATE TABLE detail AS SELECT id, score AS rank, md5(id::text) AS name FROM event;
    ALTER TABLE detail ADD PRIMARY KEY (id); CREATE INDEX ON detail (rank)"""
# Each form of query that stops early. {way} is ASC or DESC, and {end} is min or max.
FORMS = {
    "limit": page("best", "score {way}"),
    "offset": page("best", "score {way}", "LIMIT 20 OFFSET 40"),
    "ties": page("best", "score {way}", "FETCH FIRST 20 ROWS WITH TIES"),
    "two keys": page("best", "score {way}, id"),
    "limit from a subquery": page("best", "score {way}", "LIMIT (SELECT 20)"),
    "locks": page("best", "score {way}", "LIMIT 20 FOR UPDATE"),
    "min and max": f"SELECT {{end}}(score) FROM event WHERE {BEST}",
    "distinct": f"SELECT DISTINCT score FROM event WHERE {BEST} ORDER BY 1 {{way}} LIMIT 20",
    "groups": f"""
        SELECT score, sum(id) FROM event WHERE {BEST} GROUP BY 1 ORDER BY 1 {{way}} LIMIT 9""",
    "limit outside": f"SELECT * FROM ({page('best', 'score {way}', '')}) found LIMIT 20",
    "join": f"""
        SELECT * FROM event JOIN detail USING (id) WHERE {BEST} ORDER BY score {{way}} LIMIT 9""",
    "other table": f"""
        SELECT * FROM event JOIN detail USING (id) WHERE {BEST} ORDER BY rank {{way}} LIMIT 9""",
    "subquery": f"""
        SELECT * FROM event JOIN (SELECT DISTINCT tenant FROM event WHERE id < 9) t USING (tenant)
        WHERE {BEST} ORDER BY score {{way}} LIMIT 9""",
    "unknown pattern": page("best", "score {way}").replace("'%best%'", "(SELECT '%best%')"),
}
NEAR, AWAY = {"way": "DESC", "end": "max"}, {"way": "ASC", "end": "min"}


def switches(db, query: str) -> list[dict]:
    return [node for node in ran(db, query) if node.get("Custom Plan Provider") == "PlanSwitch"]


def plan_used(db, query: str) -> str | None:
    found = switches(db, query)
    return found[0]["Plan Used"] if found else None


def assert_same_rows(db, query: str) -> None:
    assert db.rows(query) == without("enabled", db, type(db).rows, query) != [], query


def create_details(db) -> None:
    db.execute(DETAILS)
    analyze_whole(db, "detail")


@pytest.mark.parametrize("page_cost", [1.1, 4])
def test_each_form_walks_from_the_end_at_which_its_matches_are(db, page_cost):
    create_events(db, "(score)", "(id)")
    create_details(db)
    db.set("random_page_cost", page_cost)
    for name, form in FORMS.items():
        near, away = form.format(**NEAR), form.format(**AWAY)
        assert (plan_used(db, near), plan_used(db, away)) == ("first", "second"), name
        assert switches(db, away)[0]["Dropped Rows"] < FAR, name
        assert_same_rows(db, near)
        assert_same_rows(db, away)


def test_without_it_a_walk_goes_as_far_as_it_must(db):
    create_events(db, "(score)")
    query = page("best", "score")
    assert walked(db, query) < FAR < without("plan_switch", db, walked, query)
    assert without("enabled", db, plan_used, query) is None


@pytest.mark.parametrize("partitions", ["id", "score"])
def test_partitions(db, partitions):
    create_events(db, "(score)", partitions=partitions)
    for form in (FORMS["limit"], FORMS["min and max"]):
        assert walked(db, form.format(**NEAR)) < 200
        assert plan_used(db, form.format(**AWAY)) == "second"
        assert_same_rows(db, form.format(**AWAY))


@pytest.mark.parametrize("partitions", ["", "id"])
@pytest.mark.parametrize("form", ["SELECT EXISTS (SELECT {})", "SELECT {} LIMIT 1"])
def test_a_scan_gives_way_to_a_trigram_index(db, form, partitions):
    db.execute("CREATE EXTENSION pg_trgm")
    create_events(db, "USING gin (body gin_trgm_ops)", partitions=partitions)
    early, late = (form.format(f"FROM event WHERE body ILIKE '%{w}%'") for w in ("even", "recent"))
    assert plan_used(db, early) == "first" != plan_used(db, late)
    assert sum(rows_read(node) for node in ran(db, late) if node["Node Type"] == "Seq Scan") < FAR


def test_it_starts_afresh_for_each_pattern(db):
    create_events(db, "(score)")
    subquery = page("best", "score").replace("'%best%'", "pattern")
    patterns = "unnest(ARRAY['%best%', '%', '%nothing%', '%e%']) pattern"
    query = f"SELECT found.id FROM {patterns}, LATERAL ({subquery}) found"
    (switch,) = switches(db, query)
    assert (switch["Plan Used"], switch["Switches"], switch["Actual Loops"]) == ("both", 2, 4)
    assert_same_rows(db, query)


def test_a_generic_plan_with_a_parameter_as_its_limit(db):
    create_events(db, "(score)")
    db.set("plan_cache_mode", "force_generic_plan")
    db.execute("PREPARE search AS SELECT * FROM event WHERE body LIKE $1 ORDER BY score LIMIT $2")
    used = [plan_used(db, f"EXECUTE search ('{pattern}', 20)") for pattern in ("%", "%best%", "%")]
    assert used == ["first", "second", "first"]


def test_the_budget_follows_a_pattern_that_the_planner_did_not_know(db):
    db.execute("CREATE EXTENSION pg_trgm")
    create_events(db, "(score)", "USING gin (body gin_trgm_ops)")
    db.set("plan_cache_mode", "force_generic_plan")
    # The pattern is also a column of the result, which must not be taken for its value.
    db.execute("""
        PREPARE search AS SELECT id, '%' || $1 || '%' FROM event
        WHERE body LIKE '%' || $1 || '%' ORDER BY score LIMIT 20""")

    def dropped(word):
        (switch,) = switches(db, f"EXECUTE search ({word})")
        return switch["Dropped Rows"]

    assert dropped("NULL") <= dropped("'rare'") < 200 < dropped("'best'") < FAR
    # A pattern with no trigram has the index give every row.
    assert dropped("'zz'") == 0


def test_a_guarded_pattern_is_not_evaluated(db):
    db.execute("CREATE EXTENSION pg_trgm; CREATE TABLE saved AS VALUES ('%a%'), ('%b%')")
    create_events(db, "(score)", "USING gin (body gin_trgm_ops)")
    db.set("like_stats.debug_switch_after", 1000)
    query = """
        SELECT * FROM event WHERE (SELECT count(*) FROM saved) = 1 AND body LIKE (TABLE saved)
        ORDER BY score LIMIT 20"""
    assert plan_used(db, query) == "first"
    assert db.rows(query) == []


def test_a_users_function_is_not_run_to_look_up_its_pattern(db):
    db.execute("""
        CREATE EXTENSION pg_trgm;
        CREATE FUNCTION broken(text) RETURNS text STABLE LANGUAGE plpgsql
        AS $$BEGIN RETURN 1 / 0; END$$""")
    create_events(db, "(score)", "USING gin (body gin_trgm_ops)")
    db.set("like_stats.debug_switch_after", 10**7)
    pattern = "'%' || broken((SELECT 'best'))"
    query = f"SELECT * FROM event WHERE id * 0 = 1 AND body LIKE {pattern} ORDER BY score LIMIT 20"
    assert plan_used(db, query) == "first"


def test_a_common_pattern_keeps_a_walk_that_reads_whole_groups(db):
    db.execute("CREATE EXTENSION pg_trgm")
    create_events(db, "(grade)", "USING gin (body gin_trgm_ops)")
    db.set("random_page_cost", 1.1)
    query = page("tenants", "grade", "FETCH FIRST ROW WITH TIES")
    assert plan_used(db, query.replace("'%tenants%'", "(SELECT '%e%')")) == "first"


@pytest.mark.parametrize("rare", ["'%rare%'", "(SELECT '%rare%')"])
def test_a_common_pattern_beside_a_rare_one_does_not_keep_a_walk(db, rare):
    db.execute("CREATE EXTENSION pg_trgm")
    create_events(db, "(score)", "USING gin (body gin_trgm_ops)")
    db.set("random_page_cost", 1.1)
    query = page("rare", "score").replace("'%rare%'", f"{rare} AND body LIKE (SELECT '%e%')")
    assert walked(db, query) < EVENTS // 100
    assert_same_rows(db, query)


def test_a_pattern_that_all_rows_pass_does_not_lengthen_a_walk(db):
    db.execute("CREATE EXTENSION pg_trgm")
    create_events(db, "(score)", "USING gin (body gin_trgm_ops)")
    db.set("random_page_cost", 1.1)
    alone = FORMS["unknown pattern"].format(**AWAY)
    both = alone.replace("ORDER BY", "AND body LIKE (SELECT '%') ORDER BY")
    assert 0 < walked(db, both) < 2 * walked(db, alone)


def test_the_query_that_loads_the_library_has_it(db):
    create_events(db, "(score)")
    assert plan_used(db.another(), page("best", "score")) == "second"


def test_a_query_repeats_itself(db):
    create_events(db, "(score)")
    runs = [switches(db, page("best", "score"))[0] for _ in range(4)][1:]
    assert len({(run["Dropped Rows"], run["Dropped Pages"]) for run in runs}) == 1


def test_explain_shows_both_plans_and_what_was_dropped(db):
    create_events(db, "(score)")
    query = page("best", "score")
    assert {"Custom Scan", "Index Scan", "Sort"} < set(node_types(db.explain(query)))
    assert "Plan Used" not in db.explain(query)["Plan"]
    (switch,) = switches(db, query)
    walk = nodes(switch["Plans"][0])[-1]
    assert switch["Dropped Rows"] == pytest.approx(rows_read(walk), abs=1)
    assert switch["Dropped Pages"] > switch["Dropped Rows"] / 2


def test_no_walk_is_tried_that_must_go_to_the_end(db):
    create_events(db, "(score)")
    assert walked(db, page("rare", "score")) < FAR / 10
    assert walked(db, page("even", "score").replace("*", "*, count(*) OVER ()")) == 0


def test_a_large_result_is_not_held_back(db):
    create_events(db, "(score)")
    db.set("like_stats.debug_switch_after", 15_000)
    query = "SELECT id FROM event WHERE body LIKE '%e%' ORDER BY score LIMIT 5000"
    assert plan_used(db, query) == "second"
    db.execute("SET work_mem = '64kB'; SET temp_file_limit = 0")
    assert (plan_used(db, query), len(db.rows(query))) == ("first", 5000)


def test_nothing_that_can_be_noticed_is_done_twice(db):
    create_events(db, "(score)")
    db.execute("""
        CREATE SEQUENCE calls;
        CREATE AGGREGATE total(int) (sfunc = int4pl, stype = int)""")
    db.set("like_stats.debug_switch_after", 50)
    assert plan_used(db, page("even", "score")) == "second"
    locking = "SELECT id FROM event e WHERE e.score = event.score FOR SHARE"
    for query in (
        page("even", "score", where="nextval('calls') > 0"),
        page("even", "score", where="(SELECT nextval('calls') + id) > 0"),
        page(
            "even",
            "score",
            where="id = (SELECT id FROM event e WHERE e.score = event.score LIMIT 1 FOR SHARE)",
        ),
        page("even", "score", where=f"id = (SELECT id FROM ({locking} OFFSET 0) locked LIMIT 1)"),
        page("even", "score").replace("*", "nextval('calls')"),
        "SELECT score, total(id) FROM event WHERE body LIKE '%even%' GROUP BY 1 ORDER BY 1 LIMIT 5",
    ):
        assert plan_used(db, query) is None, query


def test_a_hashed_subplan_follows_its_parameter_in_both_plans(db):
    create_events(db, "(score)")
    db.set("like_stats.debug_switch_after", 300)
    unwanted = "SELECT grade FROM generate_series(0, 9) grade WHERE grade <> wanted"
    subquery = page("", "score", "LIMIT 1", f"grade NOT IN ({unwanted})").replace("'%%'", "pattern")
    query = f"""
        SELECT found.id
        FROM (VALUES (9, '{{%best%}}'::text[]), (0, '{{%none%,%,%best%}}')) v (wanted, patterns),
        LATERAL (SELECT id FROM unnest(patterns) pattern, LATERAL ({subquery}) p OFFSET 0) found"""
    assert plan_used(db, query) == "both"
    assert_same_rows(db, query)


def test_explain_names_every_column(db):
    create_events(db, "(score)")
    db.set("like_stats.debug_switch_after", 50)
    records = "SELECT row(id, grade) AS pair, score, body FROM event"
    for source, column, shown in (
        (f"({records} UNION ALL {records}) parts", "(pair).f2", "f2"),
        ("event", "row_number() OVER (ORDER BY score)", "row_number()"),
        ("event", "grade + 1", "grade + 1"),
    ):
        query = f"SELECT {column} FROM {source} WHERE {BEST} ORDER BY score LIMIT 3"
        assert shown in db.explain(query, options="VERBOSE")["Plan"]["Output"][0]


def test_a_stop_makes_up_no_row(db):
    create_events(db, "(score)")
    create_details(db)
    query = """
        SELECT 1 / (detail.id IS NOT NULL)::int, score FROM event LEFT JOIN detail USING (id)
        WHERE body LIKE '%even%' ORDER BY score LIMIT 5"""
    expected = without("enabled", db, type(db).rows, query)
    used = set()
    for steps in range(150):
        db.set("like_stats.debug_switch_after", steps)
        assert db.rows(query) == expected
        used.add(plan_used(db, query))
    assert used == {"first", "second"}


def test_a_locked_row_is_checked_again(db):
    create_events(db, "(score)")
    query, writer = page("even", "score", "LIMIT 3 FOR UPDATE"), db.another()
    first, second, third, fourth = (row[0] for row in db.rows(page("even", "score", "LIMIT 4")))
    db.set("like_stats.debug_switch_after", 0)
    with writer.transaction():
        writer.execute(f"UPDATE event SET grade = -1 WHERE id = {first}")
        writer.execute(f"UPDATE event SET body = 'odd' WHERE id = {second}")
        locking = in_background(db.rows, query)
        wait_for_lock(db.another(), db)
    rows = locking.result()
    assert [row[0] for row in rows] == [first, third, fourth]
    assert (rows[0][3], plan_used(db, query)) == (-1, "second")


@pytest.mark.parametrize("is_first_query", [False, True])
def test_a_cursor_keeps_its_abilities(db, is_first_query):
    create_events(db, "(score)")
    user = db.another() if is_first_query else db
    with user.transaction():
        user.execute(f"DECLARE found CURSOR FOR {page('even', 'score')}")
        forwards = user.rows("FETCH 3 FROM found")
        assert user.rows("FETCH BACKWARD 1 FROM found") == forwards[1:2]
        assert user.execute("UPDATE event SET grade = 0 WHERE CURRENT OF found").rowcount == 1


def test_an_error_in_an_inner_switch_leaves_the_outer_one_working(db):
    create_events(db, "(score)")
    db.execute(f"""
        CREATE FUNCTION survives(number int) RETURNS boolean STABLE LANGUAGE plpgsql AS $$
        BEGIN
            PERFORM FROM ({page("even", "score", where="1 / (grade - grade) = 1")}) found;
            RETURN false;
        EXCEPTION WHEN division_by_zero THEN RETURN true;
        END $$""")
    db.set("like_stats.debug_switch_after", 10**6)
    query = page("even", "score", where="survives(id)")
    assert (plan_used(db, query), db.rows(query)) == ("first", db.rows(page("even", "score")))


def test_a_walk_can_be_cancelled(db):
    create_events(db, "(score)")
    db.execute("""
        CREATE FUNCTION slowly(int) RETURNS boolean STABLE LANGUAGE plpgsql
        AS 'BEGIN PERFORM pg_sleep(1); RETURN true; END'""")
    db.execute("SET like_stats.debug_switch_after = 1000000; SET statement_timeout = 200")
    with pytest.raises(psycopg.errors.QueryCanceled):
        db.rows(page("even", "score", where="slowly(id)"))
    db.execute("RESET ALL")
    assert plan_used(db, page("best", "score")) == "second"


def test_the_second_plan_may_be_parallel(db):
    create_events(db, "(score)")
    db.execute("SET max_parallel_workers_per_gather = 2; SET parallel_setup_cost = 0")
    db.execute("SET min_parallel_table_scan_size = 0; SET parallel_tuple_cost = 0")
    query = page("best", "score")
    (switch,) = switches(db, query)
    first, second = ({node["Node Type"] for node in nodes(plan)} for plan in switch["Plans"])
    assert switch["Plan Used"] == "second"
    assert second & {"Gather", "Gather Merge"} and not first & {"Gather", "Gather Merge"}
    assert_same_rows(db, query)


def test_a_walk_that_can_only_be_parallel_is_kept(db):
    create_events(db, "(score)")
    create_details(db)
    db.execute("SET max_parallel_workers_per_gather = 2; SET min_parallel_index_scan_size = 0")
    db.execute("SET min_parallel_table_scan_size = 0; SET parallel_setup_cost = 100")
    query = """
        SELECT DISTINCT score, name FROM event LEFT JOIN detail USING (id)
        WHERE body LIKE '%e%' ORDER BY score LIMIT 20"""
    kinds = {node["Node Type"] for node in ran(db, query) if node["Actual Loops"]}
    assert "Seq Scan" not in kinds
    # Newer versions can sort this walk's rows without workers.
    db.set("like_stats.enabled", "off")
    stock_kinds = {node["Node Type"] for node in ran(db, query)}
    assert ("Gather Merge" in kinds) == ("Gather Merge" in stock_kinds)


def test_a_pattern_on_the_optional_side_does_not_stop_a_parallel_walk(db):
    create_events(db, "(score)", "(id)")
    create_details(db)
    db.execute("SET max_parallel_workers_per_gather = 2; SET min_parallel_index_scan_size = 0")
    db.execute("SET min_parallel_table_scan_size = 0; SET parallel_setup_cost = 100")
    query = """
        SELECT DISTINCT rank, name FROM detail d
        LEFT JOIN event ON event.id = d.id AND body LIKE '%even%' ORDER BY rank LIMIT 20"""
    assert sum(rows_read(node) for node in ran(db, query) if "Relation Name" in node) < FAR


def test_the_partners_of_the_matches_may_all_be_old(db):
    db.execute("""
        SET max_parallel_workers_per_gather = 0;
        CREATE TABLE customer AS
        SELECT id, CASE WHEN id <= 100 THEN 'Gone ' ELSE 'Other ' END || id AS name
        FROM generate_series(1, 20000) id;
        CREATE TABLE ticket AS
        SELECT id, 1 + id / 10 AS customer_id FROM generate_series(0, 199999) id;
        ALTER TABLE customer ADD PRIMARY KEY (id);
        ALTER TABLE ticket ADD PRIMARY KEY (id);
        CREATE INDEX ON ticket (customer_id); ANALYZE""")
    build(db, "customer")
    query = """
        SELECT t.id FROM ticket t JOIN customer c ON c.id = customer_id
        WHERE name LIKE 'Gone%' ORDER BY t.id DESC LIMIT 20"""

    def tickets_read(db):
        return sum(rows_read(n) for n in ran(db, query) if n.get("Relation Name") == "ticket")

    assert tickets_read(db) < 50_000 < 150_000 < without("plan_switch", db, tickets_read)
