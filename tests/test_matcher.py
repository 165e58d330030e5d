"""On random strings and patterns, the extension's matcher and the server's agree."""

import random

import pytest
from matching import like_pattern, regex_pattern
from support import build

LETTERS = "abABsSßẞiIİıσςΣéÉ1 .%_\\\n"
VALUES = 80
PATTERNS = 600
COLLATIONS = ["C", "default", "und-x-icu", "tr-x-icu", "el-x-icu", "pg_c_utf8", "pg_unicode_fast"]


def condition(draw: random.Random, values: list[str]) -> tuple[str, str, str]:
    col = draw.choice(["c", "c", "c", "lower(c)", "upper(c)"])
    if draw.random() < 0.6:
        operator = draw.choice(["LIKE", "LIKE", "ILIKE", "ILIKE", "NOT LIKE", "NOT ILIKE"])
        return col, operator, like_pattern(draw, values)
    return col, draw.choice(["~", "~", "~*", "!~", "!~*"]), regex_pattern(draw, values)


@pytest.mark.parametrize("collation", COLLATIONS)
def test_the_interval_holds_the_true_count_and_is_mostly_that_count(db, collation):
    if not db.rows("SELECT FROM pg_collation WHERE collname = %s", [collation]):
        pytest.skip(f"this server has no collation {collation}")
    draw = random.Random(collation)
    values = ["".join(draw.choices(LETTERS, k=draw.randint(0, 7))) for _ in range(VALUES)]
    values += ["ΑΣ", "ΑΣ ΣΑΣ.", "straße", "STRASSE", "İi Iı", *values[:10]]
    db.execute(f'CREATE TABLE t (c text COLLATE "{collation}")')
    db.copy_rows("t", [(value,) for value in [*values, None, None]])
    db.execute("ANALYZE t")
    build(db, col="c")

    wrong, exact, matching = [], 0, 0
    for col, operator, pattern in (condition(draw, values) for _ in range(PATTERNS)):
        ((low, high, truth),) = db.rows(
            f"SELECT low, high, (SELECT count(*) FROM t WHERE {col} {operator} %(pattern)s)"
            " FROM like_estimate('t', %(col)s, %(pattern)s, %(operator)s)",
            {"col": col, "operator": operator, "pattern": pattern},
        )
        if low is not None and not low <= truth <= high:
            wrong.append((col, operator, pattern, low, high, truth))
        exact += low == high == truth
        matching += 0 < truth < len(values)
    assert wrong == []
    assert matching > PATTERNS / 3
    assert exact > PATTERNS / 2


@pytest.mark.parametrize(("letter", "col"), [("Q", "lower(c)"), ("q", "upper(c)")])
def test_a_class_knows_the_letters_that_folding_makes(db, letter, col):
    db.execute("CREATE TABLE t AS SELECT %s::text AS c FROM generate_series(1, 50)", [letter])
    build(db, col="c")
    assert db.rows(r"SELECT low, high FROM like_estimate('t', %s, '^\w', '~')", [col]) == [(50, 50)]
