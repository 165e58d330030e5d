"""A PostgreSQL installation, as its pg_config describes it."""

import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from scripts import EXTENSION
from scripts.cli import Failure, output

SUPPORTED_MAJORS = range(14, 19)
DEBIAN_ROOT = Path("/usr/lib/postgresql")


@dataclass(frozen=True)
class Installation:
    version: str
    bindir: Path
    pkglibdir: Path
    sharedir: Path
    includedir: Path
    pgxs: Path

    @classmethod
    def of(cls, pg_config: str | Path) -> "Installation":
        program = shutil.which(Path(pg_config).expanduser())
        if program is None:
            raise Failure(f"{pg_config} is not a program; PG_CONFIG must name a pg_config")
        questions = ["--version", "--bindir", "--pkglibdir", "--sharedir", "--includedir-server"]
        banner, *paths = output([program, *questions, "--pgxs"]).splitlines() or [""]
        version = re.match(r"PostgreSQL (\d+\S*)", banner)
        if version is None or len(paths) != len(questions):
            raise Failure(f"{pg_config} does not answer as pg_config does")
        return cls(version[1], *map(Path, paths))

    @property
    def major(self) -> int:
        return int(re.split(r"\D", self.version)[0])

    @property
    def pg_config(self) -> Path:
        return self.bindir / "pg_config"

    @property
    def pg_regress(self) -> Path:
        return self.pgxs.parent.parent / "test/regress/pg_regress"

    @property
    def library(self) -> Path:
        """Where the extension's shared library belongs."""
        return self.pkglibdir / f"{EXTENSION}.so"

    @property
    def extension_dir(self) -> Path:
        return self.sharedir / "extension"

    @property
    def has_server(self) -> bool:
        return (self.bindir / "postgres").exists()


def find(pg_config: str | None = None) -> Installation | None:
    """The one named by the argument or PG_CONFIG, else the PATH's, else Debian's newest."""
    if named := pg_config or os.environ.get("PG_CONFIG"):
        chosen = Installation.of(named)
        if chosen.major not in SUPPORTED_MAJORS:
            raise Failure(f"{named} is PostgreSQL {chosen.version}; {supported()} is needed")
        return chosen
    debian = [f"{DEBIAN_ROOT}/{major}/bin/pg_config" for major in reversed(SUPPORTED_MAJORS)]
    for candidate in filter(shutil.which, ["pg_config", *debian]):
        try:
            found = Installation.of(candidate)
        except Failure:
            continue  # Debian's wrapper fails until a development package is installed.
        if found.has_server and found.major in SUPPORTED_MAJORS:
            return found
    return None


def require(pg_config: str | None = None) -> Installation:
    found = find(pg_config)
    if found is None:
        raise Failure(f"found no PostgreSQL {supported()}; run `make setup`, or set PG_CONFIG")
    return found


def supported() -> str:
    return f"{SUPPORTED_MAJORS[0]} to {SUPPORTED_MAJORS[-1]}"
