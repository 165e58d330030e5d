"""Turns a seed and a number into the steps that both databases take."""

from dataclasses import dataclass, replace

from scripts.differential import sending
from scripts.differential.draw import Draw
from scripts.differential.locales import Locale
from scripts.differential.server import Abilities
from scripts.differential.settings import Settings, parallel_settings, planner_settings
from scripts.differential.shapes import shapes_for
from scripts.differential.statements import Script, Step


@dataclass(frozen=True)
class Case:
    seed: int
    number: int
    shape: str
    # How the statement is sent, by whom, and so on. The totals have a line for each trait.
    traits: list[str]
    has_new_connection: bool
    settings: Settings
    steps: list[Step]
    leaves_traces: bool
    # The options of the EXPLAIN that follows the steps.
    explain_options: str


def generate(seed: int, number: int, abilities: Abilities, locale: Locale) -> Case:
    draw = Draw(seed, number, abilities, locale)
    shapes = shapes_for(abilities.major)
    shape = shapes[number % len(shapes)]
    drawn = shape(draw)
    script = drawn if isinstance(drawn, Script) else sending.send(draw, drawn)

    settings = planner_settings(draw)
    if draw.chance(0.08):
        settings |= parallel_settings(draw)
    settings |= draw.required_settings
    if draw.role:
        settings["role"] = draw.role
        draw.traits.append("unprivileged role")
    if has_new_connection := draw.chance(0.08):
        draw.traits.append("new connection")
    # With ANALYZE the statement runs once more, so that is only for those that change nothing.
    explain_options = draw.pick("VERBOSE", "FORMAT JSON", "ANALYZE, VERBOSE", *["COSTS"] * 7)
    return Case(
        seed,
        number,
        shape.__name__,
        draw.traits,
        has_new_connection,
        settings,
        [_in_encoding(step, locale) for step in script.steps],
        script.leaves_traces,
        "VERBOSE" if script.leaves_traces else explain_options,
    )


def _in_encoding(step: Step, locale: Locale) -> Step:
    return replace(
        step,
        statement=step.statement.rewritten(locale.encodable),
        explainable=step.explainable and locale.encodable(step.explainable),
    )
