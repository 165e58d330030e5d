"""Building the extension, and the files that an installed copy consists of."""

import hashlib
import re
import tempfile
from pathlib import Path

from scripts import CHECKOUT, EXTENSION
from scripts.cli import Failure, call
from scripts.harness import rust
from scripts.harness.installation import Installation

CONTROL = CHECKOUT / f"{EXTENSION}.control"
SQL = CHECKOUT / "sql"
# Cargo's intermediate files. Only pgrx and the extension itself differ between major versions.
BUILD_DIR = CHECKOUT / "target/build"
RUST_SOURCES = ("Cargo.*", ".cargo/*", "src/**/*.rs", "crates/*/Cargo.toml", "crates/*/src/**/*.rs")

Files = dict[Path, bytes]


def version() -> str:
    found = re.search(r"^default_version\s*=\s*'(.+)'", CONTROL.read_text(), re.MULTILINE)
    if found is None:
        raise Failure(f"{CONTROL} has no default_version")
    return found[1]


def target_dir(installation: Installation) -> Path:
    """One for each major version, which keeps its library when another's is built."""
    return CHECKOUT / f"target/pg{installation.major}"


def cargo(*arguments: str, installation: Installation | None = None, **variables: str) -> None:
    environment = rust.environment() | {"CARGO_BUILD_BUILD_DIR": str(BUILD_DIR)} | variables
    if installation is not None:
        environment["PGRX_PG_CONFIG_PATH"] = str(installation.pg_config)
        environment["CARGO_TARGET_DIR"] = str(target_dir(installation))
    call(["cargo", *arguments], cwd=CHECKOUT, env=environment)


def features(installation: Installation) -> list[str]:
    return ["--no-default-features", f"--features=pg{installation.major}"]


def build(installation: Installation) -> None:
    inputs = _digest_of_inputs(installation)
    was_built = is_built(installation)
    if not was_built:
        _stamp(installation).unlink(missing_ok=True)
    cargo("build", "--locked", "--release", *features(installation), installation=installation)
    if not was_built:
        _stamp(installation).write_text(inputs)


def ensure_built(installation: Installation) -> None:
    """Unlike `build`, this compiles nothing again after a build for another major version."""
    if not is_built(installation):
        build(installation)


def is_built(installation: Installation) -> bool:
    """Whether the last build was of these sources, and for this very installation."""
    stamp = _stamp(installation)
    is_there = stamp.exists() and _library(installation).exists()
    return is_there and stamp.read_text() == _digest_of_inputs(installation)


def _library(installation: Installation) -> Path:
    return target_dir(installation) / f"release/lib{EXTENSION}.so"


def _stamp(installation: Installation) -> Path:
    return target_dir(installation) / "built-from"


def _digest_of_inputs(installation: Installation) -> str:
    digest = hashlib.sha256(repr(installation).encode())
    for path in sorted(path for pattern in RUST_SOURCES for path in CHECKOUT.glob(pattern)):
        digest.update(bytes(path.relative_to(CHECKOUT)) + path.read_bytes())
    return digest.hexdigest()


def files(installation: Installation) -> Files:
    """The content of each file of the last build, by the path where it belongs."""
    library = _library(installation)
    if not library.exists():
        raise Failure(f"there is no build for PostgreSQL {installation.major}; run `make`")
    folder = installation.extension_dir
    updates = {
        folder / f"{EXTENSION}--{old.name}--{version()}.sql": _script(old)
        for old in sorted((SQL / "update").iterdir())
    }
    # The control file comes last, so that a server never offers what is half installed.
    return {
        installation.library: library.read_bytes(),
        folder / f"{EXTENSION}--{version()}.sql": _script(SQL / "install"),
        **updates,
        folder / CONTROL.name: CONTROL.read_bytes(),
    }


def installed(installation: Installation, root: Path) -> list[Path]:
    """The files of any version that are installed below `root`, the control file first."""
    folder = under(root, installation.extension_dir)
    scripts = sorted(folder.glob(f"{EXTENSION}--*.sql"))
    paths = [folder / CONTROL.name, *scripts, under(root, installation.library)]
    return [path for path in paths if path.exists()]


def _script(own: Path) -> bytes:
    """The files of one folder and the common ones, in the order of their names."""
    parts = sorted([*own.glob("*.sql"), *SQL.glob("common/*.sql")], key=lambda part: part.name)
    return b"\n".join(part.read_bytes() for part in parts)


def under(root: Path, path: Path) -> Path:
    """An absolute path, moved below another root as DESTDIR does."""
    return root / path.relative_to(path.anchor)


def write(contents: Files, root: Path) -> None:
    """Put the files in place by renaming: overwriting a loaded library crashes its server."""
    for path, content in contents.items():
        destination = under(root, path)
        for folder in reversed(destination.parents):
            if not folder.exists():
                folder.mkdir()
                folder.chmod(0o755)
        with tempfile.TemporaryDirectory(dir=destination.parent) as scratch:
            draft = Path(scratch, destination.name)
            draft.write_bytes(content)
            draft.chmod(0o755 if path.suffix == ".so" else 0o644)
            draft.replace(destination)
