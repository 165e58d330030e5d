"""Whether anything may be installed on this machine. A packager says no with AUTO_INSTALL=no."""

import os

from scripts.cli import Failure

ANSWERS = {"": True, "yes": True, "no": False}


def may_install() -> bool:
    answer = os.environ.get("AUTO_INSTALL", "")
    if answer not in ANSWERS:
        raise Failure(f"AUTO_INSTALL is {answer!r}; it must be yes or no")
    return ANSWERS[answer]


def require(what: str) -> None:
    """Call it before installing."""
    if not may_install():
        raise Failure(f"this machine lacks {what}, and AUTO_INSTALL=no forbids installing that")
