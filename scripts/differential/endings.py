"""ORDER BY and LIMIT, each with the strictest comparison that holds under every plan.

Each function takes a query with neither, and `keys`: how many of its first columns decide the rest
of a row. To sort by those gives a total order.
"""

from scripts.differential.draw import Draw
from scripts.differential.statements import ALL_COLUMNS, Statement


def any_ending(draw: Draw, query: str, keys: int) -> Statement:
    endings = [unordered, in_order, page, page_with_ties, page_of_partial_order, limit_alone]
    (ending,) = draw.choices(endings, [7, 3, 6, 1, 1, 2])
    return ending(draw, query, keys)


def unordered(_draw: Draw, query: str, _keys: int) -> Statement:
    return Statement(query)


def in_order(draw: Draw, query: str, keys: int) -> Statement:
    return Statement(f"{query} {_order_by(draw, keys)}", ALL_COLUMNS)


def page(draw: Draw, query: str, keys: int) -> Statement:
    return Statement(f"{query} {_order_by(draw, keys)} {limit(draw)}", ALL_COLUMNS)


def page_with_ties(draw: Draw, query: str, _keys: int) -> Statement:
    count = draw.value("bigint", lambda: draw.pick("1", "3", "20"))
    return Statement(f"{query} {_order_by(draw, 1)} FETCH FIRST {count} ROWS WITH TIES", 1)


def page_of_partial_order(draw: Draw, query: str, _keys: int) -> Statement:
    return Statement(f"{query} {_order_by(draw, 1)} {limit(draw)}", 1, unlimited=query)


def limit_alone(draw: Draw, query: str, _keys: int) -> Statement:
    return Statement(f"{query} {limit(draw)}", unlimited=query)


def limit(draw: Draw) -> str:
    counts = ["1", "2", "5", "10", "20", "100", "0", "NULL"]
    count = draw.value("bigint", lambda: draw.choices(counts, [8, 4, 8, 8, 8, 4, 1, 1])[0])
    if draw.chance(0.25):
        return f"LIMIT {count} OFFSET {draw.value('bigint', lambda: draw.pick('0', '3', '40'))}"
    return f"LIMIT {count}"


def _order_by(draw: Draw, columns: int) -> str:
    # Mostly all columns go the same way, because then an index can give the order.
    directions = [draw.pick("", "", " DESC")] * columns
    if draw.chance(0.15):
        directions[0] = draw.pick("", " DESC", " NULLS FIRST", " DESC NULLS LAST")
    return "ORDER BY " + ", ".join(f"{n}{way}" for n, way in enumerate(directions, 1))
