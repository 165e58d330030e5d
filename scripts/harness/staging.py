"""Private copies of a PostgreSQL installation.

PostgreSQL finds its libraries and shared files relative to its own binary, so a copy that keeps
the layout is a whole installation, to which an extension can be added without root.
"""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from scripts import EXTENSION
from scripts.cli import Failure, output
from scripts.harness import extension
from scripts.harness.installation import Installation

# An installed release must not stand in for the build under test. The rest is only bulk.
LEFT_OUT = shutil.ignore_patterns(f"{EXTENSION}[.-]*", "bitcode", "man", "doc", "*.a")


@contextmanager
def bare_copy(source: Installation) -> Iterator[tuple[Installation, Path]]:
    """A copy without the extension, and the folder that stands for / in it."""
    if not source.has_server:
        raise Failure(f"{source.bindir} holds no PostgreSQL server")
    with tempfile.TemporaryDirectory(prefix=f"{EXTENSION}-") as name:
        root = Path(name)
        for folder in {source.bindir, source.pkglibdir, source.sharedir, *_bundled(source)}:
            _copy(folder, extension.under(root, folder))
        for path in [root, *root.rglob("*")]:
            path.chmod(0o755 if path.is_dir() or path.stat().st_mode & 0o100 else 0o644)
        copy = replace(
            source,
            bindir=extension.under(root, source.bindir),
            pkglibdir=extension.under(root, source.pkglibdir),
            sharedir=extension.under(root, source.sharedir),
        )
        yield copy, root


@contextmanager
def staged(source: Installation, *, build: bool = True) -> Iterator[Installation]:
    """A copy with the checkout's extension in it."""
    if build:
        extension.ensure_built(source)
    with bare_copy(source) as (copy, root):
        extension.write(extension.files(source), root)
        yield copy


def _copy(folder: Path, destination: Path) -> None:
    def ignored(parent: str, names: list[str]) -> set[str]:
        dangling = {name for name in names if not Path(parent, name).exists()}
        return dangling | LEFT_OUT(parent, names)

    shutil.copytree(folder, destination, ignore=ignored, dirs_exist_ok=True)


def _bundled(source: Installation) -> set[Path]:
    """The folders of libraries that a relocatable build loads by a path relative to itself."""
    linked = output(["ldd", source.bindir / "psql", source.bindir / "postgres"])
    libraries = re.findall(r"=> (/.*/\.\./.*) \(0x", linked)
    return {Path(library).parent.resolve() for library in libraries}
