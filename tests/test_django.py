"""A day in the life of the Django project in django_site, with no preload and no superuser."""

import json
import sys
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import pytest
from shop import filter_plan
from support import q_error

from scripts import CHECKOUT
from scripts.cli import output
from scripts.harness.cluster import wait_until

SITE = Path(__file__).parent / "django_site"
SETTINGS = {
    "like_stats.auto_refresh": "on",
    "like_stats.refresh_naptime": "1s",
    "autovacuum": "off",
}
# The greatest q-error of an estimate that counts as right.
RIGHT = 1.25


class Search(NamedTuple):
    sql: str
    count: int


@pytest.fixture
def owner(new_cluster, new_database):
    """A connection as the ordinary role that owns the database. A superuser made the extension."""
    cluster = new_cluster(settings=SETTINGS)
    cluster.psql("CREATE ROLE shop LOGIN")
    return new_database(cluster, "OWNER shop").another("shop")


def manage(db, *arguments: str) -> str:
    login = {"PGUSER": db.info.user, "PGDATABASE": db.info.dbname}
    command = [sys.executable, SITE / "manage.py", *arguments]
    return output(command, env=db.cluster.environment() | login)


def browse(db) -> dict[str, Search]:
    return {name: Search(*found) for name, found in json.loads(manage(db, "browse")).items()}


def browse_until_refreshed(db, since: datetime) -> dict[str, Search]:
    """Plans no pattern itself, so that it is Django's searches that start the worker."""
    query = """
        SELECT bool_and(state = 'in use' AND NOT is_due)
               AND bool_or(col = 'title' AND last_refresh > %s)
        FROM like_stats_activity WHERE relation = 'shop_book'::regclass"""
    searches = {}

    def is_refreshed() -> bool:
        searches.update(browse(db))
        return db.value(query, [since])

    wait_until(is_refreshed, "the refresh")
    return searches


def wrong(db, searches: dict[str, Search]) -> dict[str, tuple[int, int]]:
    """The estimate and the true count of each search for which they are apart."""
    pairs = {name: (db.estimate(sql), count) for name, (sql, count) in searches.items()}
    return {name: pair for name, pair in pairs.items() if q_error(*pair) > RIGHT}


def statements(db) -> list[str]:
    query = "SELECT statement FROM suggest_like_stats() WHERE statement IS NOT NULL"
    return [statement for (statement,) in db.rows(query)]


def summaries(db) -> set[str]:
    """Those of the shop's own tables."""
    query = "SELECT relation || '.' || col FROM like_stats"
    return {name for (name,) in db.rows(query) if name.startswith("shop_")}


def test_a_day_in_the_life(owner):
    # The migration defines a summary while the table is empty. The first searches get it built.
    manage(owner, "migrate")
    assert owner.rows("SELECT col, row_count FROM like_stats") == [("title", 0)]
    migrated = owner.value("SELECT now()")
    manage(owner, "stock_shelves")
    owner.execute("ANALYZE shop_author, shop_book")  # In place of autovacuum.
    morning = browse_until_refreshed(owner, migrated)
    mistaken = wrong(owner, morning)
    assert mistaken.keys().isdisjoint({"icontains", "startswith"})
    assert mistaken.keys() >= {"admin quixby", "author", "join"}

    # The advice brings the other columns' summaries, and an index on Django's own expression.
    advised = statements(owner)
    index = "ON public.shop_book USING gin ((upper(title::text)) public.gin_trgm_ops)"
    assert f"CREATE INDEX CONCURRENTLY {index}" in advised
    for statement in advised:
        owner.execute(statement)
    assert statements(owner) == []
    assert summaries(owner) == {"shop_book.title", "shop_book.series", "shop_author.name"}
    assert "shop_book_upper_idx" in str(owner.explain(morning["icontains"].sql))
    assert wrong(owner, morning) == {}

    # A third of the titles change, and nobody does anything about it.
    followed = owner.value("SELECT now()")
    manage(owner, "new_season")
    evening = browse_until_refreshed(owner, followed)
    for name in ["admin zephyr", "icontains", "startswith"]:
        assert evening[name].count > 2 * morning[name].count
    # Until autovacuum comes, the planner takes the dead rows for books. The join has no pattern
    # on that table, and so is a third too high.
    assert wrong(owner, evening).keys() <= {"join"}
    owner.execute("ANALYZE shop_book")
    assert wrong(owner, evening) == {}

    manage(owner, "migrate", "shop", "0001")
    assert summaries(owner) == {"shop_book.series", "shop_author.name"}
    manage(owner, "migrate", "shop", "zero")
    assert summaries(owner) == set()
    assert "WARNING" not in owner.cluster.log()


def test_an_admin_search_across_a_foreign_key_and_a_many_to_many_field(owner):
    for command in ("migrate", "stock_shelves", "sort_into_genres"):
        manage(owner, command)
    owner.execute("ANALYZE shop_author, shop_book, shop_genre, shop_book_genres")
    before = {term: manage(owner, "search_catalogue", term) for term in ["quixby", "zephyr quixby"]}
    for statement in statements(owner):
        owner.execute(statement)
    owner.rows("SELECT refresh_like_stats()")

    for term, printed in before.items():
        assert manage(owner, "search_catalogue", term) == printed
        count, _, searches = json.loads(printed)
        assert count > 0
        assert len(searches) == 2
        # As for each of Django's requests, the library is loaded by the search itself.
        assert [filter_plan(owner.another("shop"), sql) for sql in searches] == ["first"] * 2


def test_the_manual_shows_the_migration_that_is_tested():
    migration = (SITE / "shop/migrations/0002_like_stats.py").read_text(encoding="utf-8")
    manual = (CHECKOUT / "docs/guide.md").read_text(encoding="utf-8")
    assert f"```python\n{migration}```" in manual
