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


def columns(*fields: str) -> list[list[str]]:
    """For each field, such as Description, its first line in every package that has it."""
    if not files():
        raise Failure("this machine has no apt index to take text from; name a file with FILE=")
    index = output(["apt-cache", "dumpavail"])
    return [re.findall(rf"^{field}(?:-en)?: (.+)$", index, re.MULTILINE) for field in fields]
