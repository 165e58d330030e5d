"""Turns a seed and a number into the steps that both databases take."""

import re
from dataclasses import dataclass, field, replace

from scripts.differential.draw import ALL_COLUMNS, Draw, Statement
from scripts.differential.settings import Settings, parallel_settings, planner_settings
from scripts.differential.shapes import shapes_for
from scripts.differential.tables import VISITOR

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


@dataclass(frozen=True)
class Step:
    statement: Statement
    # The steps that only prepare, check or clean up are compared too, but are not counted.
    is_counted: bool = False


@dataclass
class Case:
    number: int
    shape: str
    settings: Settings
    # Whether later cases find the tables changed, if only by the dead rows of a rollback.
    leaves_traces: bool
    has_new_connection: bool
    # How the statement is sent, by whom, and so on. The totals have a line for each trait.
    traits: list[str] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    # What EXPLAIN can be given after the steps, to show the plan.
    explainable: str | None = None

    def add(self, sql: str) -> None:
        self.steps.append(Step(Statement(sql)))

    def add_counted(self, statement: Statement) -> None:
        self.steps.append(Step(statement, is_counted=True))


def generate(seed: int, number: int, major: int) -> Case:
    draw = Draw(seed, number, major)
    shapes = shapes_for(major)
    shape = shapes[number % len(shapes)]
    statement = shape(draw)
    case = Case(
        number,
        shape.__name__,
        planner_settings(draw) | draw.required_settings,
        leaves_traces=statement.written_table is not None,
        has_new_connection=draw.chance(0.04),
    )
    if case.has_new_connection:
        case.traits.append("new connection")
    if draw.chance(0.07):
        case.settings |= parallel_settings(draw)
        case.traits.append("parallel settings")
    if draw.as_visitor:
        case.settings["role"] = VISITOR
        case.traits.append("unprivileged role")

    if statement.is_utility:
        case.add_counted(statement)
    elif draw.chance(0.2):
        _send_prepared(draw, case, statement)
    elif draw.chance(0.2) and not statement.written_table and not statement.may_fail:
        _send_as_cursor(draw, case, statement)
    else:
        statement = _with_values(statement, _next_values(draw))
        case.explainable = statement.sql
        _execute(case, statement, commit=draw.chance(0.4))
    return case


def _next_values(draw: Draw) -> list[str]:
    return [parameter.next_value() for parameter in draw.parameters]


def _with_values(statement: Statement, values: list[str]) -> Statement:
    def written_out(sql: str) -> str:
        return re.sub(r"\$(\d+)", lambda parameter: values[int(parameter[1]) - 1], sql)

    unlimited = statement.unlimited and written_out(statement.unlimited)
    return replace(statement, sql=written_out(statement.sql), unlimited=unlimited)


def _execute(case: Case, statement: Statement, *, commit: bool) -> None:
    if statement.written_table is None:
        case.add_counted(statement)
        return
    case.add("BEGIN")
    case.add_counted(statement)
    # The whole table is compared, with the rows that row security hides.
    case.add("SET LOCAL ROLE NONE")
    case.add(f"SELECT count(*), sum(hashtext(t::text)) FROM {statement.written_table} t")
    case.add("COMMIT" if commit else "ROLLBACK")
    if commit:
        case.traits.append("committed write")


def _send_prepared(draw: Draw, case: Case, statement: Statement) -> None:
    mode = draw.pick("auto", "auto", "force_generic_plan", "force_custom_plan")
    case.settings["plan_cache_mode"] = mode
    case.traits.append(f"prepared, {mode}")
    types = [parameter.type for parameter in draw.parameters]
    case.add(f"PREPARE tested{_in_parentheses(types)} AS {statement.sql}")
    for _ in range(EXECUTIONS_FOR_GENERIC_PLAN if mode == "auto" else 3):
        values = _next_values(draw)
        case.explainable = f"EXECUTE tested{_in_parentheses(values)}"
        # A parameter has its declared type, and so must the constant that stands for it.
        typed = [f"({value})::{name}" for value, name in zip(values, types, strict=True)]
        execution = replace(_with_values(statement, typed), sql=case.explainable)
        _execute(case, execution, commit=False)


def _in_parentheses(items: list[str]) -> str:
    return f"({', '.join(items)})" if items else ""


def _send_as_cursor(draw: Draw, case: Case, statement: Statement) -> None:
    statement = _with_values(statement, _next_values(draw))
    scrolls, is_held = draw.chance(0.7), draw.chance(0.3)
    kind = f"{'SCROLL' if scrolls else 'NO SCROLL'} CURSOR{' WITH HOLD' if is_held else ''}"
    case.traits.append(kind.lower())
    case.explainable = f"DECLARE tested {kind} FOR {statement.sql}"
    if statement.sorted_columns == ALL_COLUMNS:
        moves = [*draw.choices(SCROLLING_MOVES if scrolls else FORWARD_MOVES, k=5), "FETCH ALL"]
    else:
        # Without a total order, only the whole result can be compared.
        moves = ["FETCH ALL", "FETCH BACKWARD ALL", "FETCH ALL"] if scrolls else ["FETCH ALL"]
    moves_before_commit = draw.randrange(len(moves)) if is_held else len(moves)
    fetches = [replace(statement, sql=f"{move} FROM tested") for move in moves]

    case.add("BEGIN")
    case.add(case.explainable)
    for fetch in fetches[:moves_before_commit]:
        case.add_counted(fetch)
    case.add("COMMIT")
    for fetch in fetches[moves_before_commit:]:
        case.add_counted(fetch)
