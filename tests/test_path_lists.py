"""No path in a list beats another once its costs have been changed."""

from support import build


def test_a_union_uses_no_path_that_has_been_freed(db):
    """From PostgreSQL 17 on, a UNION wants sorted rows. The charge for matching brings the costs
    of a parallel index scan and a parallel sequential scan within a hundredth of each other."""
    db.execute("""
        CREATE TABLE doc (id bigint PRIMARY KEY, body text);
        INSERT INTO doc SELECT n, repeat(md5((n % 200)::text), 25) FROM generate_series(1, 90000) n;
        CREATE TEMPORARY TABLE other (id bigint);
        SET random_page_cost = 1.1; SET max_parallel_workers_per_gather = 2;
        SET like_stats.fast_match = off""")
    db.execute("VACUUM ANALYZE doc")
    build(db, "doc", "body")
    for rest in ("SELECT 1::bigint", "SELECT id FROM other"):
        query = f"SELECT id FROM doc WHERE body NOT ILIKE '%abc%' UNION {rest}"
        assert "'Relation Name': 'doc'" in str(db.explain(query))
