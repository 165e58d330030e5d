"""The shapes of statements. Cases take them in turn.

To add one, write a function from a `Draw` to a `Statement` in one of these modules, and mark it
with `@shape`. It is then sent plainly, prepared and through cursors, under random settings. A shape
that needs several statements returns a `Script`. Either must keep three rules.

- Its result is the same under every plan, except as its `Statement` says. So it has no sums of
  floating-point numbers, no citext among its output, and no inner LIMIT without a total order.
- It raises no error, unless every plan raises the same one.
- Its work is bounded: it joins along `draw.neighbours`, or else limits one side with `few_rows`.
"""

from scripts.differential.shapes import (
    access,
    errors,
    groups,
    joins,
    ors,
    scans,
    scripts,
    subqueries,
    switches,
    writes,
)
from scripts.differential.shapes.registry import Shape, shapes_for

# To import a module registers its shapes.
__all__ = [
    "Shape",
    "access",
    "errors",
    "groups",
    "joins",
    "ors",
    "scans",
    "scripts",
    "shapes_for",
    "subqueries",
    "switches",
    "writes",
]
