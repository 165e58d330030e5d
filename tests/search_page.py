"""A table of posts on which the best plan for a page of results depends on the pattern.

Posts lie in no order of `created`. For a common word, walking that index fills a page at once. For
a rare one the walk fetches a page for every row, many times what a scan of the table fetches.
"""

from support import build

POSTS = 30_000
AUTHORS = 3000
RARE, COMMON = "zebra", "post"
RARE_POSTS = 3
# The plan cache makes five custom plans before it considers a generic one.
TRIAL_RUNS = 5
RUNS = 14


def create_posts(db) -> None:
    db.execute(f"""
        CREATE TABLE post (id int PRIMARY KEY, created int, author int, title text, note text);
        INSERT INTO post
        SELECT id, hashint4(id), id % {AUTHORS},
               'post ' || md5(id::text)
                   || CASE WHEN id % {POSTS // RARE_POSTS} = 0 THEN ' {RARE}' ELSE '' END,
               CASE WHEN id % 10 = 0 THEN 'post ' || md5(id::text) END
        FROM generate_series(1, {POSTS}) id;
        CREATE INDEX ON post (created);
        CREATE TABLE author (id int PRIMARY KEY, name text);
        INSERT INTO author SELECT id, md5(id::text) FROM generate_series(0, {AUTHORS} - 1) id;
        CREATE VIEW listed AS SELECT * FROM post WHERE id > 0""")
    db.execute("VACUUM ANALYZE post, author")
    build(db, "post", "title")
    build(db, "post", "note")


def page(condition: str, source: str = "post") -> str:
    return f"SELECT title FROM {source} WHERE {condition} ORDER BY created LIMIT 10"


def plan_counts(db) -> tuple[int, int]:
    """The custom and the generic plans of the connection's one prepared search."""
    (counts,) = db.rows("""
        SELECT custom_plans, generic_plans FROM pg_prepared_statements
        WHERE statement ~ 'title' AND statement !~ 'pg_prepared_statements'""")
    return counts


def fetched_pages(db, run) -> int:
    """The pages of `post` that calling `run` fetches."""
    fetched = "SELECT pg_stat_get_xact_blocks_fetched('post'::regclass)"
    with db.transaction():
        before = db.value(fetched)
        run()
        return db.value(fetched) - before


def table_pages(db) -> int:
    return db.value("SELECT relpages FROM pg_class WHERE oid = 'post'::regclass")


def nodes(plan: dict) -> list[dict]:
    """A node of EXPLAIN's JSON and all below it."""
    return [plan, *(node for below in plan.get("Plans", []) for node in nodes(below))]


def node_types(document: dict) -> list[str]:
    return [node["Node Type"] for node in nodes(document["Plan"])]
