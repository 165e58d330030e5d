"""The list of shapes."""

from collections.abc import Callable

from scripts.differential.draw import Draw
from scripts.differential.statements import Script, Statement

Shape = Callable[[Draw], Statement | Script]

# Each shape, with the first major version of PostgreSQL that takes it.
_FIRST_VERSIONS: dict[Shape, int] = {}


def shape_since(major: int) -> Callable[[Shape], Shape]:
    def register(function: Shape) -> Shape:
        _FIRST_VERSIONS[function] = major
        return function

    return register


shape = shape_since(0)


def shapes_for(major: int) -> list[Shape]:
    return [function for function, first in _FIRST_VERSIONS.items() if first <= major]
