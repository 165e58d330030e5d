"""Real text that every Debian or Ubuntu machine has: apt's index of packages."""

import re
import shutil
from pathlib import Path

from scripts.cli import Failure, output


def files() -> list[Path]:
    if shutil.which("apt-get") is None:
        return []
    listed = output(["apt-get", "indextargets", "--format", "$(FILENAME)", "Created-By: Packages"])
    return [path for path in map(Path, listed.splitlines()) if path.exists()]


def _text() -> str:
    if not files():
        raise Failure("this machine has no apt index to take text from; name a file with FILE=")
    return output(["apt-cache", "dumpavail"])


def _values(field: str, text: str) -> list[str]:
    return re.findall(rf"^{field}(?:-en)?: (.+)$", text, re.MULTILINE)


def columns(*fields: str) -> list[list[str]]:
    """For each field, such as Description, its first line in every package that has it."""
    index = _text()
    return [_values(field, index) for field in fields]


def rows(*fields: str) -> list[list[str | None]]:
    """For each package, the first line of each field, or None where it has none."""
    packages = filter(str.strip, _text().split("\n\n"))
    return [[next(iter(_values(field, text)), None) for field in fields] for text in packages]
