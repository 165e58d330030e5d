"""The ways to send a statement: plainly, prepared, or through a cursor."""

import re
from dataclasses import replace

from scripts.differential.draw import Draw
from scripts.differential.statements import (
    ALL_COLUMNS,
    Script,
    Statement,
    Step,
    aside,
    table_check,
)

# PostgreSQL considers a generic plan from the sixth execution on.
EXECUTIONS_FOR_GENERIC_PLAN = 7
FORWARD_MOVES = ["FETCH NEXT", "FETCH 3", "FETCH 25", "MOVE 4"]
SCROLLING_MOVES = [
    *FORWARD_MOVES,
    "FETCH PRIOR",
    "FETCH BACKWARD 5",
    "FETCH BACKWARD ALL",
    "FETCH FIRST",
    "FETCH LAST",
    "FETCH ABSOLUTE 7",
    "FETCH RELATIVE -2",
    "MOVE ABSOLUTE 0",
]


def send(draw: Draw, statement: Statement) -> Script:
    writes = statement.written_table is not None
    if draw.chance(0.2):
        steps = _prepared(draw, statement)
    elif draw.chance(0.2) and not (writes or statement.may_fail or statement.is_volatile):
        steps = _through_cursor(draw, statement)
    else:
        steps = _executed(draw, with_values(statement, next_values(draw)), commit=draw.chance(0.4))
    return Script(steps, leaves_traces=writes)


def next_values(draw: Draw) -> list[str]:
    return [parameter.next_value() for parameter in draw.parameters]


def written_out(sql: str, values: list[str]) -> str:
    return re.sub(r"\$(\d+)", lambda parameter: values[int(parameter[1]) - 1], sql)


def with_values(statement: Statement, values: list[str]) -> Statement:
    return statement.rewritten(lambda sql: written_out(sql, values))


def preparation(draw: Draw, statement: Statement) -> Step:
    types = [parameter.type for parameter in draw.parameters]
    return aside(f"PREPARE tested{_in_parentheses(types)} AS {statement.sql}")


def execution(draw: Draw, statement: Statement) -> Statement:
    """Runs what `preparation` has prepared, with new values."""
    values = next_values(draw)
    # A parameter has its declared type, and so must the constant that stands for it.
    typed = [f"({value})::{p.type}" for value, p in zip(values, draw.parameters, strict=True)]
    return replace(with_values(statement, typed), sql=f"EXECUTE tested{_in_parentheses(values)}")


def _in_parentheses(items: list[str]) -> str:
    return f"({', '.join(items)})" if items else ""


def _executed(draw: Draw, statement: Statement, *, commit: bool) -> list[Step]:
    step = Step(statement, explainable=statement.sql)
    if statement.written_table is None:
        return [step]
    if commit:
        draw.traits.append("committed write")
    ending = aside("COMMIT" if commit else "ROLLBACK")
    return [aside("BEGIN"), step, *table_check(statement.written_table), ending]


def _prepared(draw: Draw, statement: Statement) -> list[Step]:
    mode = draw.pick("auto", "force_generic_plan", "force_generic_plan", "force_custom_plan")
    draw.required_settings["plan_cache_mode"] = mode
    draw.traits.append(f"prepared, {mode}")
    steps = [preparation(draw, statement)]
    for _ in range(EXECUTIONS_FOR_GENERIC_PLAN if mode == "auto" else 3):
        steps += _executed(draw, execution(draw, statement), commit=False)
    return steps


def _through_cursor(draw: Draw, statement: Statement) -> list[Step]:
    statement = with_values(statement, next_values(draw))
    scrolls, is_held = draw.chance(0.7), draw.chance(0.3)
    kind = f"{'SCROLL' if scrolls else 'NO SCROLL'} CURSOR{' WITH HOLD' if is_held else ''}"
    draw.traits.append(kind.lower())
    declaration = f"DECLARE tested {kind} FOR {statement.sql}"
    if statement.sorted_columns == ALL_COLUMNS:
        moves = [*draw.choices(SCROLLING_MOVES if scrolls else FORWARD_MOVES, k=5), "FETCH ALL"]
    else:
        # Without a total order, only the whole result can be compared.
        moves = ["FETCH ALL", "FETCH BACKWARD ALL", "FETCH ALL"] if scrolls else ["FETCH ALL"]
    fetches = [
        Step(replace(statement, sql=f"{move} FROM tested"), explainable=declaration)
        for move in moves
    ]
    fetches.insert(draw.randrange(len(moves)) if is_held else len(moves), aside("COMMIT"))
    return [aside("BEGIN"), aside(declaration), *fetches]
