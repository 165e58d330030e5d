"""Shapes that take several statements, or one that can be neither prepared nor a cursor's."""

from scripts.differential import endings, sending, words
from scripts.differential.conditions import condition
from scripts.differential.draw import Draw, quote
from scripts.differential.shapes.ors import any_of
from scripts.differential.shapes.registry import shape
from scripts.differential.shapes.scans import listing
from scripts.differential.statements import (
    ALL_COLUMNS,
    Script,
    Statement,
    Step,
    aside,
    table_check,
)
from scripts.differential.tables import CHAIN, VISITOR


def _with_constants(draw: Draw, sql: str) -> str:
    return sending.written_out(sql, sending.next_values(draw))


def _search_page(draw: Draw) -> Statement:
    """A page of one table or of a join, with a total order."""
    first, second = sources = draw.neighbours(2)
    if draw.chance(0.5):
        return endings.page(draw, *listing(draw, first, condition(draw, first)))
    query = (
        f"SELECT {first.id} AS first, {second.id} AS second FROM {first}"
        f" LEFT JOIN {second} ON {first.joins(second)} WHERE {any_of(draw, sources)}"
    )
    return endings.page(draw, query, 2)


@shape
def current_of(draw: Draw) -> Script:
    """PostgreSQL must find the cursor's row in the table, whatever nodes its plan has."""
    source = draw.source(suffix="")
    table = source.table
    # Without a lock, only a plain scan is certain to allow CURRENT OF, and so the order is free.
    is_locking = draw.chance(0.6)
    query = f"SELECT {source.id} FROM {source} WHERE {condition(draw, source)}"
    # CURRENT OF fails on a partition that the cursor has left out.
    draw.required_settings["enable_partition_pruning"] = "off"
    if is_locking:
        query += f" ORDER BY {source.rank}, {source.id}{draw.pick('', ' LIMIT 10')} FOR UPDATE"
    else:
        query += f" AND {source.id} % 20 = {draw.randrange(20)}{draw.pick('', ' LIMIT 1000')}"
    write = draw.pick(f"DELETE FROM {table.name}", f"UPDATE {table.name} SET rank = -id")
    loop = (
        f"DO $body$ DECLARE tested CURSOR FOR {_with_constants(draw, query)}; done integer := 0;"
        f" BEGIN FOR found_row IN tested LOOP {write} WHERE CURRENT OF tested; done := done + 1;"
        f"{' EXIT WHEN done = 20;' if is_locking else ''} END LOOP;"
        " RAISE NOTICE '% rows were written', done; END $body$"
    )
    steps = [aside("BEGIN"), Step(Statement(loop)), *table_check(table.name), aside("ROLLBACK")]
    return Script(steps, leaves_traces=True)


@shape
def concurrent_update(draw: Draw) -> Script:
    """Rows change between a cursor's snapshot and its locks, so they must be tested again."""
    locked, other = sources = draw.neighbours(2, suffix="")
    table = locked.table
    if draw.chance(0.5):
        query = f"SELECT {locked.id}, {locked.text} FROM {locked} WHERE {condition(draw, locked)}"
    else:
        query = (
            f"SELECT {locked.id}, {other.id}, {locked.text} FROM {locked}"
            f" JOIN {other} ON {locked.joins(other)} WHERE {any_of(draw, sources)}"
        )
    query += f" ORDER BY 1, 2 {endings.limit(draw)} FOR UPDATE OF {locked.alias}"
    declaration = f"DECLARE tested CURSOR FOR {_with_constants(draw, query)}"
    word = quote(words.stored_word(draw))
    update = (
        f"UPDATE {table.name} SET {table.text} = left({word} || ' ' || {table.text}, 40)"
        f" WHERE id % 5 = {draw.randrange(5)} AND id < {table.rows // 4}"
    )
    steps = [
        aside("BEGIN"),
        aside(declaration),
        Step(Statement(update), is_counted=False, in_second_connection=True),
        Step(Statement("FETCH ALL FROM tested", ALL_COLUMNS), explainable=declaration),
        aside("COMMIT"),
    ]
    return Script(steps, leaves_traces=True)


@shape
def cached_plan_after_change(draw: Draw) -> Script:
    """A generic plan outlives a change of the rows, and must not outlive one of the role."""
    draw.role = None
    draw.required_settings["plan_cache_mode"] = "force_generic_plan"
    statement = _search_page(draw)
    table = draw.choice(CHAIN)
    change = draw.pick(
        f"SET LOCAL ROLE {VISITOR}",
        f"UPDATE {table.name} SET {table.text} = 'the zebra of the river' WHERE id % 30 = 1",
        f"DELETE FROM {table.name} WHERE id % 10 = 1",
        f"CREATE INDEX ON {table.name} (rank, {table.text})",
    )
    before, after, undone = (sending.execution(draw, statement) for _ in range(3))
    steps = [
        sending.preparation(draw, statement),
        aside("BEGIN"),
        Step(before),
        aside(change),
        Step(after),
        aside("ROLLBACK"),
        Step(undone, explainable=undone.sql),
    ]
    return Script(steps, leaves_traces=True)


@shape
def create_table_as(draw: Draw) -> Script:
    query = _with_constants(draw, _search_page(draw).sql)
    # Each row becomes one value, because the query may repeat the name of a column.
    creation = f"CREATE TEMP TABLE kept AS SELECT page::text FROM ({query}) page"
    steps = [aside(creation), Step(Statement("TABLE kept"), explainable=query)]
    return Script(steps, leaves_traces=False)


@shape
def error_caught_in_function(draw: Draw) -> Script:
    """A query is abandoned at its first row, and then run again in the same transaction."""
    query = _with_constants(draw, _search_page(draw).sql)
    block = (
        "DO $body$ DECLARE found_row record; BEGIN FOR attempt IN 1..2 LOOP BEGIN"
        f" FOR found_row IN {query} LOOP RAISE NOTICE '%', found_row; PERFORM 1 / (attempt - 1);"
        " END LOOP; EXCEPTION WHEN division_by_zero THEN NULL; END; END LOOP; END $body$"
    )
    return Script([Step(Statement(block), explainable=query)], leaves_traces=False)


@shape
def upkeep(draw: Draw) -> Script:
    """Without this, the writes would soon leave all summaries stale, and stock would plan alone."""
    draw.role = None
    table = draw.choice(CHAIN).name
    refresh = (
        "DO $$ BEGIN IF to_regproc('refresh_like_stats') IS NOT NULL"
        f" THEN PERFORM refresh_like_stats('{table}'); END IF; END $$"
    )
    commands = [f"{draw.pick('ANALYZE', 'VACUUM')} {table}", refresh]
    draw.shuffle(commands)
    return Script([aside(command) for command in commands], leaves_traces=True)
