"""Statements that change or lock rows."""

from dataclasses import replace

from scripts.differential import endings, words
from scripts.differential.conditions import condition, match
from scripts.differential.draw import Draw, Source, quote
from scripts.differential.shapes.registry import shape, shape_since
from scripts.differential.shapes.scans import listing
from scripts.differential.statements import Statement
from scripts.differential.tables import Table

MOST_INSERTED = 40


def _chosen(draw: Draw, source: Source, one_in: int) -> str:
    """A search of a part of the table, so that no single write empties or flattens it."""
    return f"{source.id} % {one_in} = {draw.randrange(one_in)} AND {condition(draw, source)}"


def _changed_text(draw: Draw, source: Source) -> str:
    word = quote(words.stored_word(draw))
    return draw.pick(f"left({word} || ' ' || {source.text}, 60)", f"upper({source.text})", word)


def _returning(draw: Draw, source: Source) -> str:
    return draw.pick("", f" RETURNING {source.id}, {source.text}, {match(draw, source)}")


def _free_id(draw: Draw) -> int:
    """The ids after this one are the case's own."""
    return 10_000 + MOST_INSERTED * draw.case_number


def _new_rows(draw: Draw, table: Table) -> str:
    """A query for copies of some rows, with new ids."""
    source = draw.source(table, suffix="")
    columns = [source.rank, source.label, source.text, source.other_text]
    if table.reference:
        columns.append(f"{source.alias}.{table.reference}")
    rows = (
        f"SELECT * FROM {source} WHERE {condition(draw, source)}"
        f" ORDER BY {source.id}{draw.pick('', ' DESC')} LIMIT {draw.randint(1, MOST_INSERTED)}"
    )
    return (
        f"SELECT {_free_id(draw)} + row_number() OVER (ORDER BY {source.id}), {', '.join(columns)}"
        f" FROM ({rows}) {source.alias}"
    )


@shape
def insert_select(draw: Draw) -> Statement:
    target = draw.source(suffix="")
    table = target.table
    sql = f"INSERT INTO {table.name} AS {target.alias} {_new_rows(draw, table)}"
    return Statement(sql + _returning(draw, target), written_table=table.name)


@shape
def update(draw: Draw) -> Statement:
    """The new values come from the row itself, so it does not matter which partner it has."""
    target, other = draw.neighbours(2, draw.pick("", "", "", "_view", "_barrier"))
    sql = f"UPDATE {target} SET {target.table.text} = {_changed_text(draw, target)}"
    sql += draw.pick("", f", rank = {target.rank} + 1")
    where = _chosen(draw, target, draw.choice([3, 20]))
    if draw.chance(0.4):
        sql += f" FROM {other}"
        where += f" AND {target.joins(other)} AND {condition(draw, target, other)}"
    sql += f" WHERE {where}{_returning(draw, target)}"
    return Statement(sql, written_table=target.table.name)


@shape
def delete(draw: Draw) -> Statement:
    target, other = draw.neighbours(2, suffix="")
    sql = f"DELETE FROM {target}"
    where = _chosen(draw, target, 15)
    if draw.chance(0.4):
        sql += f" USING {other}"
        where += f" AND {target.joins(other)} AND {condition(draw, target, other)}"
    sql += f" WHERE {where}{_returning(draw, target)}"
    return Statement(sql, written_table=target.table.name)


@shape_since(15)
def merge(draw: Draw) -> Statement:
    target = draw.source(suffix="")
    table = target.table
    source = draw.source(table, suffix="")
    sql = (
        f"MERGE INTO {target} USING (SELECT *, row_number() OVER (ORDER BY id) AS place"
        f" FROM (SELECT * FROM {source} WHERE {condition(draw, source)}"
        f" ORDER BY id LIMIT {MOST_INSERTED}) found) {source.alias}"
        f" ON {target.id} = {source.id} + 1{draw.pick('', f' AND {match(draw, target)}')}"
        f" WHEN MATCHED AND {match(draw, target)} THEN DELETE"
        f" WHEN MATCHED THEN UPDATE SET {table.text} = {_changed_text(draw, source)}"
        f" WHEN NOT MATCHED THEN INSERT (id, label, {table.text})"
        f" VALUES ({_free_id(draw)} + place, {source.label}, {source.text})"
    )
    if draw.abilities.major >= 17:
        sql += _returning(draw, target)
    return Statement(sql, written_table=table.name)


@shape
def writing_cte(draw: Draw) -> Statement:
    """The write must run to its end, however few of its rows are read."""
    target = draw.source(suffix="")
    change = f"{target.table.text} = {_changed_text(draw, target)}"
    write = draw.pick(f"DELETE FROM {target}", f"UPDATE {target} SET {change}")
    query = (
        f"WITH written AS ({write} WHERE {_chosen(draw, target, 15)} RETURNING *)"
        f" SELECT {target.id}, {target.text} FROM written {target.alias}"
        f" WHERE {condition(draw, target)}"
    )
    statement = draw.choice([endings.unordered, endings.page])(draw, query, 1)
    return replace(statement, written_table=target.table.name)


@shape
def locking_page(draw: Draw) -> Statement:
    source = draw.source(suffix="")
    statement = endings.page(draw, *listing(draw, source, condition(draw, source)))
    lock = draw.pick("FOR UPDATE", "FOR SHARE", "FOR UPDATE SKIP LOCKED")
    return replace(statement, sql=f"{statement.sql} {lock}", written_table=source.table.name)
