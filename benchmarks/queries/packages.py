"""Real data: apt's index as four tables, and what a site about packages might ask of them."""

import random
import re
from collections.abc import Iterable

from benchmarks.queries.drawing import Reference, Table
from benchmarks.queries.workload import POSTGRESQL_DEFAULTS, Search, Words, Workload
from scripts import package_index
from scripts.harness.session import Session
from scripts.patterns import escape

PREFIX_LENGTH = 5
SCHEMA = """
    CREATE TABLE section (id int PRIMARY KEY, name text);
    CREATE TABLE maintainer (id int PRIMARY KEY, name text);
    CREATE TABLE package (
        id int PRIMARY KEY, name text, description text, size bigint,
        section_id int, maintainer_id int);
    CREATE TABLE dependency (package_id int, target_id int)"""
INDEXES = """
    CREATE INDEX ON package (name);
    CREATE INDEX ON package (size);
    CREATE INDEX ON package (section_id);
    CREATE INDEX ON package (maintainer_id);
    CREATE INDEX ON dependency (package_id);
    CREATE INDEX ON dependency (target_id)"""
STATISTICS = """
    SELECT build_like_stats('package', 'description'), build_like_stats('package', 'name'),
           build_like_profile('section'), build_like_stats('maintainer', 'name'),
           build_like_profile('dependency')"""
TRIGRAM_INDEX = """
    CREATE INDEX ON package USING gin (description gin_trgm_ops);
    CREATE INDEX ON package USING gin (name gin_trgm_ops)"""
# The README opens with the first of these, on the page "by name".
EXAMPLE_WORDS = ("backup", "calendar", "browser", "editor", "terminal", "image", "audio", "chess")

PAGES = {
    "by name": "SELECT name FROM package WHERE description ILIKE %(word)s ORDER BY name LIMIT 20",
    "largest first": """
        SELECT name FROM package WHERE description ILIKE %(word)s ORDER BY size DESC LIMIT 20""",
    "in a section": """
        SELECT name FROM package WHERE description ILIKE %(word)s AND section_id = %(section_id)s
        ORDER BY name LIMIT 20""",
    "in either column": """
        SELECT name FROM package WHERE name ILIKE %(word)s OR description ILIKE %(word)s
        ORDER BY id DESC LIMIT 10""",
    "by part of the name": """
        SELECT name FROM package WHERE name LIKE %(name_word)s ORDER BY name LIMIT 20""",
    "by prefix, third page": """
        SELECT name FROM package WHERE name LIKE %(prefix)s ORDER BY size LIMIT 20 OFFSET 40""",
    "with maintainers": """
        SELECT p.name, m.name FROM package p JOIN maintainer m ON m.id = p.maintainer_id
        WHERE p.description ILIKE %(word)s ORDER BY p.name LIMIT 20""",
}
NEEDS = "package p JOIN dependency d ON d.package_id = p.id JOIN package t ON t.id = d.target_id"
# What follows FROM in each join.
JOINED = {
    "what needs the matches": f"{NEEDS} WHERE t.name LIKE %(target_word)s",
    "what the matches need": f"{NEEDS} WHERE p.description ILIKE %(own_word)s",
    "a pattern on each side": f"""{NEEDS}
        WHERE p.name LIKE %(name_word)s AND t.name LIKE %(target_word)s""",
    "and a section": f"""{NEEDS} JOIN section s ON s.id = p.section_id
        WHERE t.name LIKE %(target_word)s AND s.name = %(section)s""",
    "and a maintainer": f"""{NEEDS} JOIN maintainer m ON m.id = p.maintainer_id
        WHERE t.description ILIKE %(word)s AND m.name = %(maintainer)s""",
    "two steps": f"""{NEEDS} JOIN dependency e ON e.package_id = t.id
        JOIN package u ON u.id = e.target_id JOIN section s ON s.id = u.section_id
        WHERE p.name LIKE %(name_word)s AND t.name LIKE %(target_word)s""",
}
JOINS = {name: f"SELECT count(*) FROM {source}" for name, source in JOINED.items()}
REPORTS = {
    "a count": "SELECT count(*) FROM package WHERE description ILIKE %(word)s",
    "totals by section": """
        SELECT section_id, sum(size) FROM package WHERE name LIKE %(name_word)s GROUP BY 1""",
}
LOOKUPS = {
    "by key": "SELECT name FROM package WHERE id = %(id)s AND description ILIKE %(word)s",
    "by name": "SELECT id FROM package WHERE name = %(name)s AND description ILIKE %(word)s",
}
MAINTAINED = "package p LEFT JOIN maintainer m ON m.id = p.maintainer_id"
IN_ANY_FIELD = "(p.name ILIKE %({0})s OR p.description ILIKE %({0})s OR m.name ILIKE %({0})s)"
# As an admin page writes them, with one word ORed over the columns of several tables.
ACROSS_TABLES = {
    "a count": f"SELECT count(*) FROM {MAINTAINED} WHERE {IN_ANY_FIELD.format('word')}",
    "a page": f"""
        SELECT p.name FROM {MAINTAINED} WHERE {IN_ANY_FIELD.format("word")}
        ORDER BY p.id DESC LIMIT 100""",
    "two words": f"""
        SELECT count(*) FROM {MAINTAINED}
        WHERE {IN_ANY_FIELD.format("word")} AND {IN_ANY_FIELD.format("name_word")}""",
    "through a link table": """
        SELECT DISTINCT p.id, p.name FROM package p
        LEFT JOIN dependency d ON d.package_id = p.id LEFT JOIN package t ON t.id = d.target_id
        WHERE p.description ILIKE %(word)s OR t.name ILIKE %(word)s ORDER BY p.name LIMIT 100""",
    "with a subquery": """
        SELECT count(*) FROM package p WHERE p.description ILIKE %(word)s
        OR EXISTS (SELECT FROM maintainer m
                   WHERE m.id = p.maintainer_id AND m.name ILIKE %(word)s)""",
}
WORKLOADS = [
    Workload("search pages", PAGES),
    Workload("search pages, prepared", PAGES, is_prepared=True),
    Workload("search pages, default settings", PAGES, settings=POSTGRESQL_DEFAULTS),
    Workload("joins", JOINS),
    Workload("counts and totals", REPORTS),
    Workload("lookups with a pattern", LOOKUPS),
    Workload("search pages, trigram index", PAGES, has_trigram_index=True),
    Workload("search pages, trigram index, prepared", PAGES, True, has_trigram_index=True),
    Workload("across tables", ACROSS_TABLES),
    Workload("across tables, trigram index", ACROSS_TABLES, has_trigram_index=True),
]
# The same tables for drawing random queries.
PACKAGE = Table(
    "package",
    "id",
    ("name", "description"),
    ("id", "name", "size"),
    ("section_id", "maintainer_id"),
)
DEPENDENCY = Table("dependency", "package_id", sorted_by=("package_id", "target_id"))
REFERENCES = [
    Reference(PACKAGE, "section_id", Table("section", "id", filtered_by=("name",))),
    Reference(PACKAGE, "maintainer_id", Table("maintainer", "id", ("name",), ("id",))),
    Reference(DEPENDENCY, "package_id", PACKAGE),
    Reference(DEPENDENCY, "target_id", PACKAGE),
]
# A random package that needs another.
SAMPLE = f"""
    SELECT DISTINCT ON (md5(p.name)) p.id, p.name, p.description, s.id, s.name, m.name, t.name
    FROM {NEEDS}
    JOIN section s ON s.id = p.section_id JOIN maintainer m ON m.id = p.maintainer_id
    ORDER BY md5(p.name), md5(p.name || t.name) LIMIT %s"""


def load(session: Session, most_rows: int | None) -> None:
    fields = ("Package", "Description", "Size", "Section", "Maintainer", "Depends")
    rows = [[value or "" for value in row] for row in package_index.rows(*fields)][:most_rows]
    ids = {row[0]: number for number, row in enumerate(rows)}
    sections, maintainers = (_numbered(row[place] for row in rows) for place in (3, 4))
    session.execute(SCHEMA)
    session.copy_rows("section", enumerate(sections))
    session.copy_rows("maintainer", enumerate(maintainers))
    session.copy_rows(
        "package",
        (
            (number, name, description, int(size or 0), sections[section], maintainers[maintainer])
            for number, (name, description, size, section, maintainer, _) in enumerate(rows)
        ),
    )
    session.copy_rows(
        "dependency",
        (
            (number, ids[target])
            for number, row in enumerate(rows)
            for target in dict.fromkeys(re.findall(r"(?:^|[,|] )([^\s,:]+)", row[5]))
            if target in ids
        ),
    )
    session.execute(INDEXES)


def _numbered(names: Iterable[str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(sorted(set(names)))}


def searches(session: Session, count: int) -> list[Search]:
    texts = (text for (text,) in session.rows("SELECT description FROM package"))
    words = Words(texts, random.Random(0))
    return [
        {
            "id": number,
            "name": name,
            "section_id": section_id,
            "section": section,
            "maintainer": maintainer,
            "word": words.typed(text),
            "prefix": escape(name[:PREFIX_LENGTH]) + "%",
            "own_word": words.within(text),
            "name_word": words.within(name),
            "target_word": words.within(target),
        }
        for number, name, text, section_id, section, maintainer, target in session.rows(
            SAMPLE, [count]
        )
    ]
