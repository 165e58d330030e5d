"""An OR over the columns of several joined tables, as the search of an admin page has."""

from scripts.differential.conditions import comparison, few_rows, match, pattern
from scripts.differential.draw import Draw, Source
from scripts.differential.endings import any_ending
from scripts.differential.settings import forced_filter
from scripts.differential.shapes.joins import KINDS, joined, select
from scripts.differential.shapes.registry import shape
from scripts.differential.shapes.scans import listing
from scripts.differential.shapes.subqueries import all_columns
from scripts.differential.statements import Statement
from scripts.differential.tables import AUTHOR, BOOK, REVIEW, VISITOR


def any_of(draw: Draw, sources: list[Source]) -> str:
    """An arm for each source. Often all seek one pattern, as a search box would have it."""
    if draw.chance(0.85):
        # Tables as small as these would never get a derived filter by themselves.
        draw.required_settings |= forced_filter(draw)
    if draw.chance(0.5):
        sought = pattern(draw, "like")
        form = draw.pick("{} LIKE {}", "{} ILIKE {}", "upper({}::text) LIKE upper({})")
        arms = [form.format(source.text, sought) for source in sources]
    else:
        arms = [match(draw, source) for source in sources]
    if draw.chance(0.2):
        arms[0] += f" AND {draw.choice([match, comparison])(draw, sources[-1])}"
    elif draw.chance(0.1):
        arms[0] += f" AND ({match(draw, sources[0])} OR {match(draw, sources[-1])})"
    if draw.chance(0.2):
        arms.append(draw.choice([match, comparison])(draw, draw.choice(sources)))
    draw.shuffle(arms)
    return f"({' OR '.join(arms)})"


def _chain(draw: Draw, kinds: list[str]) -> tuple[list[Source], str]:
    sources = draw.neighbours(draw.choice([2, 2, 3]))
    return sources, joined(draw, sources, draw.choices(kinds, k=len(sources) - 1))


def _results(draw: Draw, sources: list[Source], clause: str, where: str) -> Statement:
    first = draw.choice(sources)
    if draw.chance(0.2):
        where += f" AND {comparison(draw, first)}"
    if draw.chance(0.15):
        return Statement(f"SELECT count(*), sum({first.id}) FROM {clause} WHERE {where}")
    if draw.chance(0.1):
        query = f"SELECT {first.rank}, count(*) FROM {clause} WHERE {where} GROUP BY 1"
        return any_ending(draw, query, 1)
    if draw.chance(0.3):
        query = f"SELECT DISTINCT {first.id}, {first.text} FROM {clause} WHERE {where}"
        return any_ending(draw, query, 1)
    return select(draw, sources, clause, where)


@shape
def or_over_inner_join(draw: Draw) -> Statement:
    sources, clause = _chain(draw, ["JOIN"])
    return _results(draw, sources, clause, any_of(draw, sources))


@shape
def or_over_any_join(draw: Draw) -> Statement:
    sources, clause = _chain(draw, KINDS)
    return _results(draw, sources, clause, any_of(draw, sources))


@shape
def or_for_each_word(draw: Draw) -> Statement:
    """Each OR may leave out some tables, even one that lies between the others."""
    sources = draw.neighbours(3)
    clause = joined(draw, sources, draw.choices(KINDS, k=2))
    ors = [
        any_of(draw, draw.sample(sources, draw.randint(2, 3))) for _ in range(draw.randint(1, 3))
    ]
    return _results(draw, sources, clause, " AND ".join(ors))


@shape
def or_over_nested_join(draw: Draw) -> Statement:
    first, second, third = sources = draw.neighbours(3)
    inner = joined(draw, [second, third], [draw.choice(KINDS)])
    clause = f"{first} {draw.choice(KINDS)} ({inner}) ON {first.joins(second)}"
    where = any_of(draw, draw.sample(sources, draw.randint(2, 3)))
    if draw.chance(0.3):
        where += f" AND {draw.choice([second, third]).id} IS {draw.pick('', 'NOT ')}NULL"
    return _results(draw, sources, clause, where)


@shape
def or_beside_full_join(draw: Draw) -> Statement:
    """A table joins the result of a full join by a condition that its NULLs can pass."""
    left, right = draw.neighbours(2)
    other = draw.source()
    key = draw.pick(f"coalesce({left.id}, {right.id})", f"coalesce({left.rank}, 3)")
    clause = f"{joined(draw, [left, right], ['FULL JOIN'])} JOIN {other} ON {other.id} = {key}"
    sources = [other, left, right]
    if draw.chance(0.5):
        sources.insert(1, draw.source())
        clause += f" JOIN {sources[1]} ON {sources[1].id} = {other.rank}"
    return _results(draw, sources, clause, any_of(draw, sources[:2]))


@shape
def or_over_placeholders(draw: Draw) -> Statement:
    """The planner wraps a subquery's columns under grouping sets, or below an outer join."""
    outer, inner = sources = draw.neighbours(2)
    key = inner.column_towards(outer)
    columns = f"{inner.id}, {key} AS key, coalesce({inner.text}, 'e') AS {inner.table.text}"
    subquery = f"(SELECT {columns} FROM {inner} WHERE {inner.id} > {draw.pick('0', '1500')})"
    clause = f"{outer} {draw.choice(KINDS)} {subquery} {inner.alias}"
    clause += f" ON {inner.alias}.key = {outer.column_towards(inner)}"
    arm = draw.pick(f"{inner.id} = 7", f"{inner.text} LIKE {pattern(draw, 'like')}")
    query = f"SELECT {inner.id}, count(*) FROM {clause} WHERE {any_of(draw, sources[:1])} OR {arm}"
    return Statement(f"{query} GROUP BY {draw.pick('1', 'ROLLUP (1)')}")


@shape
def or_without_partner(draw: Draw) -> Statement:
    """One arm can pass the NULLs that an outer join puts in place of a missing row."""
    sources, clause = _chain(draw, ["LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"])
    *others, last = sources
    arm = draw.pick(
        f"{last.id} IS NULL",
        f"coalesce({last.text}, 'the river') ILIKE {pattern(draw, 'like')}",
        f"coalesce({last.text}, {others[0].other_text}::text COLLATE \"default\") LIKE '%e%'",
        f"concat({last.text}, ' ', {last.label}) LIKE {pattern(draw, 'like')}",
        f"coalesce({last.text}, '') {draw.pick('', 'NOT ')}LIKE {pattern(draw, 'like')}",
        f"concat({last.text}) NOT LIKE {pattern(draw, 'like')}",
        f"({match(draw, last)}) IS NOT FALSE",
        f"{last.text} LIKE ALL ('{{}}'::text[])",
        f"CASE WHEN {match(draw, last)} THEN false ELSE true END",
    )
    return _results(draw, sources, clause, f"({any_of(draw, others)} OR {arm})")


@shape
def or_in_join_condition(draw: Draw) -> Statement:
    """In an outer join, a row that fails the condition is still returned."""
    left, right = sources = draw.neighbours(2)
    clause = f"{left} {draw.choice(KINDS)} {right} ON {left.joins(right)}"
    clause += f" AND {any_of(draw, sources)}"
    return _results(draw, sources, clause, f"coalesce({left.id}, {right.id}) % 4 = 1")


@shape
def or_over_unusual_join(draw: Draw) -> Statement:
    """The tables are joined by something other than the equality of two integers."""
    author, other = sources = [draw.source(AUTHOR), draw.source(draw.choice([BOOK, REVIEW]))]
    some_authors = few_rows(draw, author, 30)
    links = [
        f"{author.text} = {other.text}",
        f"{author.other_text} = {other.text}::citext AND {some_authors}",
        f"lower({author.text}) = lower({other.text}) AND {some_authors}",
        f"{author.id} = {other.rank}::bigint",
        f"{author.id}::numeric = {other.id} / 2.0 AND {some_authors}",
        f"{author.rank} = {other.rank} AND {author.label} = {other.label} AND {some_authors}",
        f"{author.rank} IS NOT DISTINCT FROM {other.rank} AND {some_authors}",
        f"{author.id} > {other.id} AND {few_rows(draw, author)}",
        f"({author.id} = {other.id} OR {author.id} = {other.rank}) AND {some_authors}",
    ]
    if draw.abilities.has_icu:
        links.append(f"{author.text} = {other.text} COLLATE ignoring_case AND {some_authors}")
    clause = f"{author} {draw.pick('JOIN', 'LEFT JOIN')} {other} ON {draw.choice(links)}"
    return _results(draw, sources, clause, any_of(draw, sources))


@shape
def or_over_star(draw: Draw) -> Statement:
    """One table refers to another twice, as an order does to its buyer and its seller."""
    book, writer, editor = sources = [draw.source(table) for table in (BOOK, AUTHOR, AUTHOR)]
    clause = joined(draw, [book, writer], [draw.choice(KINDS)])
    clause += f" {draw.choice(KINDS)} {editor} ON {editor.id} = {book.rank}"
    return _results(draw, sources, clause, any_of(draw, sources))


@shape
def or_over_subquery(draw: Draw) -> Statement:
    outer, inner = sources = draw.neighbours(2)
    clause = f"{outer} {draw.choice(KINDS)} ({all_columns(draw, inner)}) {inner.alias}"
    return _results(draw, sources, f"{clause} ON {outer.joins(inner)}", any_of(draw, sources))


@shape
def or_inside_subquery(draw: Draw) -> Statement:
    """The OR is in a semi join or an anti join, or has one as an arm."""
    outer, inner = sources = draw.neighbours(2)
    negation = draw.pick("", "NOT ")
    partners = f"FROM {inner} WHERE {inner.joins(outer)}"
    keys = f"SELECT {inner.column_towards(outer)} FROM {inner} WHERE {match(draw, inner)}"
    where = draw.pick(
        f"{negation}EXISTS (SELECT {partners} AND {any_of(draw, sources)})",
        f"{match(draw, outer)} OR {negation}EXISTS (SELECT {partners} AND {match(draw, inner)})",
        f"{match(draw, outer)} OR {outer.column_towards(inner)} {negation}IN ({keys})",
    )
    return any_ending(draw, *listing(draw, outer, f"{few_rows(draw, outer, 60)} AND ({where})"))


def _subquery_arm(draw: Draw, outer: Source, inner: Source, far: Source) -> str:
    """Some of these are true without a matching row, or of more rows than they seem to be."""
    link, found = inner.joins(outer), match(draw, inner)
    key, own_key = inner.column_towards(outer), outer.column_towards(inner)
    form = draw.randrange(9)
    if form < 2:
        ending = draw.pick("", "", " LIMIT 1", " OFFSET 1", f" GROUP BY {inner.rank}")
        return f"EXISTS (SELECT FROM {inner} WHERE {link} AND {found}{ending})"
    if form < 4:
        ending = draw.pick(
            "", "", f" ORDER BY {inner.id} LIMIT 5", f" UNION SELECT {draw.randint(1, 99)}"
        )
        keys = draw.pick(key, f"DISTINCT {key}") if "ORDER" not in ending else key
        return f"{own_key} IN (SELECT {keys} FROM {inner} WHERE {found}{ending})"
    if form == 4:
        return (
            f"({own_key}, {outer.rank}) IN (SELECT {key}, {inner.rank} FROM {inner} WHERE {found})"
        )
    if form == 5:
        tail = draw.pick("", " HAVING count(*) > 1", " HAVING count(*) = 0")
        return f"EXISTS (SELECT count(*) FROM {inner} WHERE {link} AND {found}{tail})"
    tables = f"{inner} {draw.choice(KINDS)} {far} ON {inner.joins(far)}"
    test = draw.pick(match(draw, far), f"{far.id} IS NULL", f"coalesce({far.text}, 'e') LIKE 'e%'")
    if form == 6:
        return f"{own_key} IN (SELECT {key} FROM {tables} WHERE {found} AND {test})"
    return f"EXISTS (SELECT FROM {tables} WHERE {link} AND {found} AND {test})"


@shape
def or_with_subquery(draw: Draw) -> Statement:
    outer, inner, far = draw.neighbours(3)
    sources, clause = [outer], str(outer)
    if draw.chance(0.4):
        sources.insert(0, draw.source(inner.table))
        clause = joined(draw, sources, [draw.choice(KINDS)])
    arm = _subquery_arm(draw, outer, inner, far)
    if draw.chance(0.2):
        arm += f" AND {comparison(draw, outer)}"
    # The bound is for the subqueries that run for each row.
    where = f"{few_rows(draw, outer, 150)} AND ({any_of(draw, sources)} OR {arm})"
    return _results(draw, sources, clause, where)


@shape
def or_in_lower_level(draw: Draw) -> Statement:
    """The OR's level runs once for each row of another, or beside others."""
    outer, inner, far = draw.neighbours(3)
    search = f"FROM {joined(draw, [inner, far], [draw.choice(KINDS)])}"
    search += f" WHERE {any_of(draw, [inner, far])}"
    link, key = inner.joins(outer), inner.column_towards(outer)
    first = f"ORDER BY {inner.id}{draw.pick('', ' DESC')} LIMIT 3"
    value, tables, where = draw.choice(
        [
            (f"(SELECT count(*) {search} AND {link})", "", "true"),
            (f"ARRAY(SELECT {inner.id} {search} AND {link} {first})::text", "", "true"),
            ("0", "", f"{draw.pick('', 'NOT ')}EXISTS (SELECT {search} AND {link})"),
            ("0", "", f"{outer.column_towards(inner)} IN (SELECT {key} {search})"),
            ("x.id", f", LATERAL (SELECT {inner.id} {search} AND {link} {first}) x", "true"),
            ("x.n", f", (SELECT count(*) AS n {search}) x", "true"),
        ]
    )
    where += f" AND {few_rows(draw, outer, 20)}"
    return any_ending(draw, f"SELECT {outer.id}, {value} FROM {outer}{tables} WHERE {where}", 2)


@shape
def or_over_hidden_rows(draw: Draw) -> Statement:
    """It fails if an arm is tried on a row that a policy or a barrier hides."""
    suffix = draw.pick("", "_barrier")
    if not suffix:
        draw.role = VISITOR
    left, right = sources = draw.neighbours(2, suffix)
    clause = joined(draw, sources, [draw.choice(KINDS)])
    where = f"({match(draw, left)} OR pry({right.label}) AND {match(draw, right)})"
    return _results(draw, sources, clause, where)
