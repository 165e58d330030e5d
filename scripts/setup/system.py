"""What is missing from the system, as Debian packages with what each provides."""

import importlib.util
import os
import re
import shutil
from pathlib import Path

from scripts.cli import Failure, output, say
from scripts.harness import installation
from scripts.setup import apt

LIBCLANG_PLACES = ("usr/lib*/libclang.so*", "usr/lib*/llvm*/lib*/libclang.so*")
NEIGHBOURS = ("hypopg", "rum")
EUC_JP_CHARMAP = Path("/usr/share/i18n/charmaps/EUC-JP.gz")


def programs(**packages: str) -> dict[str, str]:
    """The packages of those programs that are not on the PATH."""
    return {package: name for name, package in packages.items() if not shutil.which(name)}


def for_building(pg_config: str | None = None) -> dict[str, str]:
    missing = programs(cc="build-essential") | _postgresql(pg_config)
    # It fetches rustup.
    if apt.available() and not shutil.which("curl"):
        missing |= {"curl": "curl", "ca-certificates": "the certificates for HTTPS"}
    has_libclang = any(any(Path("/").glob(place)) for place in LIBCLANG_PLACES)
    if not has_libclang and "LIBCLANG_PATH" not in os.environ:
        missing["libclang-dev"] = "libclang, or LIBCLANG_PATH to say where it is"
    return missing


def neighbours() -> dict[str, str]:
    """The extensions that are tested beside this one, where the server is the distribution's."""
    found = installation.find(None)
    if not apt.available() or (found and not found.bindir.is_relative_to(installation.DEBIAN_ROOT)):
        return {}
    major = found.major if found else _distribution_major()
    lacking = [
        n for n in NEIGHBOURS if not (found and (found.extension_dir / f"{n}.control").exists())
    ]
    packages = {f"postgresql-{major}-{name}": f"the extension {name}" for name in lacking}
    return {package: what for package, what in packages.items() if apt.offers(package)}


def for_venv() -> dict[str, str]:
    return {} if importlib.util.find_spec("ensurepip") else {"python3-venv": "Python's venv"}


def _postgresql(pg_config: str | None) -> dict[str, str]:
    found = installation.find(pg_config)
    if found is None and not apt.available():
        return {"postgresql": f"PostgreSQL {installation.supported()} with headers, or PG_CONFIG"}
    major = found.major if found else _distribution_major()
    missing = {}
    if found is None or not found.has_server:
        missing[f"postgresql-{major}"] = f"the PostgreSQL {major} server"
    if found is None or not (found.includedir / "postgres.h").exists():
        missing[f"postgresql-server-dev-{major}"] = f"the server headers of PostgreSQL {major}"
    if missing and found and not found.bindir.is_relative_to(installation.DEBIAN_ROOT):
        raise Failure(f"the installation in {found.bindir} lacks {' and '.join(missing.values())}")
    return missing


def _distribution_major() -> int:
    apt.update()
    depends = output(["apt-cache", "depends", "postgresql"])
    majors = [int(major) for major in re.findall(r"postgresql-(\d+)", depends)]
    if not majors or majors[0] not in installation.SUPPORTED_MAJORS:
        raise Failure(f"apt offers no PostgreSQL {installation.supported()}; set PG_CONFIG to one")
    say("PostgreSQL's package sets up a server of its own. These scripts do not use that one.")
    return majors[0]
