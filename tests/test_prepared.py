"""Prepared statements keep custom plans where the pattern matters, and only there."""

import asyncio

import asyncpg
import psycopg
import pytest
from search_page import (
    COMMON,
    POSTS,
    RARE,
    RARE_POSTS,
    RUNS,
    TRIAL_RUNS,
    create_posts,
    fetched_pages,
    nodes,
    page,
    plan_counts,
    table_pages,
)
from support import build

from scripts.harness.cluster import SUPERUSER

RARE_PATTERN = f"%{RARE}%"
# Each way for a pattern to arrive: the condition, the parameter's type and a rare value for it.
FORMS = {
    "parameter": ("title LIKE $1", "text", RARE_PATTERN),
    "varchar": ("title LIKE $1", "varchar", RARE_PATTERN),
    "concatenated": ("title ILIKE '%' || $1 || '%'", "text", RARE),
    "concat()": ("title LIKE concat('%', $1, '%')", "text", RARE),
    "upper()": ("upper(title::text) LIKE upper($1)", "text", RARE_PATTERN),
    "escape": ("title LIKE $1 ESCAPE '!'", "text", RARE_PATTERN),
    "array": ("title LIKE ANY ($1)", "text[]", f"{{{RARE_PATTERN},%okapi%}}"),
    "listed": ("title LIKE ANY (ARRAY[$1, '%okapi%'])", "text", RARE_PATTERN),
    "regex": ("title ~* $1", "text", RARE),
    "similar to": ("title SIMILAR TO $1", "text", RARE_PATTERN),
    "optional": ("($1 IS NULL OR title LIKE $1)", "text", RARE_PATTERN),
    "either column": ("(title LIKE $1 OR note LIKE $1)", "text", RARE_PATTERN),
}


@pytest.fixture
def db(db):
    create_posts(db)
    db.set("max_parallel_workers_per_gather", 0)
    return db


def run_prepared(db, query, values, types="text") -> tuple[int, int]:
    """Runs a query once with each value, and returns its custom and generic plans."""
    db.execute(f"DEALLOCATE ALL; PREPARE search ({types}) AS {query}")
    for value in values:
        arguments = value if isinstance(value, tuple) else (value,)
        db.execute(f"EXECUTE search ({', '.join(['%s'] * len(arguments))})", arguments)
    return plan_counts(db)


def test_every_form_of_pattern_keeps_custom_plans(db):
    for name, (condition, kind, value) in FORMS.items():
        for setting, expected in (("on", RUNS), ("off", TRIAL_RUNS)):
            db.set("like_stats.custom_plans", setting)
            custom, _ = run_prepared(db, page(condition), [value] * RUNS, kind)
            assert custom == expected, (name, setting)


def test_views_partitions_joins_and_subqueries_keep_custom_plans(db):
    db.execute("""
        CREATE TABLE parted (LIKE post) PARTITION BY HASH (id);
        CREATE TABLE parted_0 PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE parted_1 PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        INSERT INTO parted TABLE post; CREATE INDEX ON parted (created); ANALYZE parted""")
    build(db, "parted", "title")
    search = page("title LIKE $1")
    for query in (
        page("title LIKE $1", "listed"),
        page("title LIKE $1", "parted"),
        page("title LIKE $1", "post JOIN author ON author.id = author"),
        f"WITH found AS MATERIALIZED ({search}) SELECT count(*) FROM found",
        f"SELECT ARRAY({search})",
        "SELECT min(created) FROM post WHERE title LIKE $1",
        f"UPDATE author SET name = name WHERE name IN ({search})",
    ):
        assert run_prepared(db, query, [RARE_PATTERN] * RUNS) == (RUNS, 0), query


def test_psycopg_at_its_defaults(db):
    def pages_of_last_run(setting):
        connection = db.another()
        connection.cursor_factory = psycopg.Cursor
        connection.set("like_stats.custom_plans", setting)

        def run():
            assert len(connection.rows(page("title LIKE %s"), [RARE_PATTERN])) == RARE_POSTS

        for _ in range(RUNS):
            run()
        return fetched_pages(connection, run), plan_counts(connection)[1]

    (ours, generic), (walked, generic_when_off) = pages_of_last_run("on"), pages_of_last_run("off")
    assert (generic, generic_when_off > 0) == (0, True)
    assert ours < 2 * table_pages(db) < walked / 4


def test_asyncpg_at_its_defaults(db):
    async def plans(query, *arguments):
        connection = await asyncpg.connect(
            host=str(db.cluster.directory),
            port=db.cluster.port,
            user=SUPERUSER,
            database=db.info.dbname,
        )
        try:
            for _ in range(RUNS):
                await connection.fetch(query, *arguments)
            counts = "SELECT custom_plans FROM pg_prepared_statements WHERE statement = $1"
            return await connection.fetchval(counts, query)
        finally:
            await connection.close()

    lookup = "SELECT title FROM post WHERE id = $1 AND title LIKE $2"
    assert asyncio.run(plans(page("title ILIKE '%' || $1 || '%'"), RARE)) == RUNS
    assert asyncio.run(plans(page("title LIKE ANY ($1)"), [RARE_PATTERN])) == RUNS
    assert asyncio.run(plans(lookup, 7, RARE_PATTERN)) == TRIAL_RUNS


@pytest.mark.parametrize(
    "body",
    [
        "LANGUAGE plpgsql AS $$BEGIN RETURN QUERY {search}; END$$",
        "LANGUAGE plpgsql AS $$BEGIN FOR hit IN {search} LOOP RETURN NEXT; END LOOP; END$$",
        "LANGUAGE sql STABLE AS $${search}$$",
        "LANGUAGE sql VOLATILE AS $${search}$$",
    ],
)
def test_a_function_never_walks_the_whole_index(db, body):
    definition = body.format(search=page("title LIKE '%' || word || '%'"))
    db.execute(f"CREATE FUNCTION search(word text) RETURNS TABLE (hit text) {definition}")
    fresh = db.another()

    def run():
        assert len(fresh.rows("SELECT * FROM search(%s)", [RARE])) == RARE_POSTS

    assert max(fetched_pages(fresh, run) for _ in range(RUNS)) < POSTS / 3


def test_a_function_still_walks_for_a_common_word(db):
    db.execute(f"""
        CREATE FUNCTION search(word text) RETURNS SETOF text LANGUAGE plpgsql
        AS $$BEGIN RETURN QUERY {page("title LIKE '%' || word || '%'")}; END$$""")
    for _ in range(RUNS):
        db.rows("SELECT search(%s)", [RARE])
    # The first plan that asks the profile reads some pages, to see how the table has changed.
    db.explain(page(f"title LIKE '%{COMMON}%'"))
    assert fetched_pages(db, lambda: db.rows("SELECT search(%s)", [COMMON])) < 20


def test_a_generic_plan_that_loads_the_library_is_ruled_out_too(db):
    fresh = db.another()
    fresh.set("max_parallel_workers_per_gather", 0)
    # With NULL no custom plan has a pattern in it, so the generic one is the first to have one.
    values = [None] * TRIAL_RUNS + [RARE_PATTERN] * (RUNS - TRIAL_RUNS)
    query = "SELECT title FROM post WHERE $1 IS NULL OR title LIKE $1 ORDER BY created"
    assert run_prepared(fresh, query, values) == (RUNS, 0)
    assert run_prepared(db.another(), page("title LIKE $1"), [RARE_PATTERN] * RUNS) == (RUNS, 0)


def test_a_statement_goes_generic_where_the_pattern_cannot_matter(db):
    db.execute("CREATE TABLE tag AS SELECT id, title FROM post LIMIT 20; ANALYZE tag")
    build(db, "tag", "title")
    for query in (
        "SELECT title FROM post WHERE id = $1 AND title ILIKE $2",
        "SELECT title FROM post JOIN author a ON a.id = author WHERE post.id = $1 AND title ~ $2",
        "SELECT title FROM tag WHERE id > $1 AND title ILIKE $2 ORDER BY id LIMIT 5",
    ):
        counts = run_prepared(db, query, [(7, RARE_PATTERN)] * RUNS, "int, text")
        assert counts == (TRIAL_RUNS, RUNS - TRIAL_RUNS), query


def test_who_gets_stock_estimates_gets_stocks_choice(db):
    def outcome(connection):
        counts = run_prepared(connection, page("title LIKE $1", "listed"), [RARE_PATTERN] * RUNS)
        return counts, connection.explain("EXECUTE search ('x')")["Plan"]

    role = db.new_role()
    db.execute(f"GRANT SELECT ON listed TO {role}")
    reader = db.another(role)
    reader.set("max_parallel_workers_per_gather", 0)
    db.set("like_stats.enabled", "off")
    assert outcome(reader) == outcome(db)
    assert plan_counts(reader)[1] > 0


def test_explain_shows_the_true_cost_of_a_generic_plan(db):
    db.set("plan_cache_mode", "force_generic_plan")
    for query in (page("title LIKE $1"), "SELECT title FROM post WHERE id = 7 AND title LIKE $1"):
        db.execute(f"DEALLOCATE ALL; PREPARE search (text) AS {query}")
        for _ in range(2):
            costs = [
                node["Total Cost"] for node in nodes(db.explain("EXECUTE search ('')")["Plan"])
            ]
            assert 0 < min(costs) <= max(costs) < 10_000


@pytest.mark.parametrize(
    "query",
    [
        "EXECUTE search ('%zebra%')",
        page("title LIKE (SELECT pattern FROM wanted)"),
        f"SELECT title FROM wanted, LATERAL ({page('title LIKE pattern')}) found",
    ],
)
def test_an_unknown_pattern_gets_a_plan_with_a_bounded_worst_case(db, query):
    db.execute("CREATE TABLE wanted AS SELECT '%zebra%' AS pattern; ANALYZE wanted")
    db.set("plan_cache_mode", "force_generic_plan")

    def pages(setting):
        db.set("like_stats.plan_switch", setting)
        db.execute(f"DEALLOCATE ALL; PREPARE search (text) AS {page('title LIKE $1')}")
        return fetched_pages(db, lambda: db.rows(query))

    assert pages("on") < pages("off") / 4


def test_an_unknown_pattern_still_walks_an_index_in_the_tables_order(db):
    query = "SELECT id FROM post WHERE title LIKE (SELECT '%post%') ORDER BY id LIMIT 10"
    assert fetched_pages(db, lambda: db.rows(query)) < table_pages(db) / 4


@pytest.mark.parametrize(
    "query",
    [
        page("author > 5 OR title LIKE (SELECT '%zebra%')"),
        page("title NOT LIKE (SELECT '%zebra%')"),
        """SELECT FROM author LEFT JOIN post ON post.id = author.id AND title ILIKE name
           ORDER BY author.id LIMIT 10""",
        """SELECT FROM author LEFT JOIN post ON post.id = author.id AND title LIKE (SELECT '%z%')
           ORDER BY author.id LIMIT 10""",
    ],
)
def test_an_unknown_pattern_that_cannot_hold_up_a_limit_leaves_the_walk_alone(db, query):
    assert fetched_pages(db, lambda: db.rows(query)) < table_pages(db) / 4


def test_one_row_from_a_whole_index_is_no_lookup_by_key(db):
    db.execute("""
        CREATE INDEX ON post (author, created); CREATE INDEX ON post (title text_pattern_ops);
        DROP INDEX post_created_idx""")
    query = "SELECT title FROM post WHERE created = $1 AND title LIKE $2"
    assert run_prepared(db, query, [(7, "post abcd%")] * RUNS, "int, text") == (RUNS, 0)


def test_a_lookup_by_key_goes_generic_however_dear_its_match(db):
    db.execute("CREATE TABLE page AS SELECT id, repeat(title, 40) AS title FROM post LIMIT 3000")
    db.execute("ALTER TABLE page ADD PRIMARY KEY (id); ANALYZE page")
    build(db, "page", "title")
    query = "SELECT id FROM page WHERE id = $1 AND title ILIKE ANY ($2)"
    assert run_prepared(db, query, [(7, "{%a%}")] * RUNS, "int, text[]")[0] == TRIAL_RUNS
