"""An earlier release, built from the repository's history."""

import shutil
import tempfile
from pathlib import Path

from scripts import CHECKOUT, EXTENSION
from scripts.cli import Failure, call, output
from scripts.harness import extension
from scripts.harness.installation import Installation

# Add each release here. None is ever taken out.
COMMITS = {"0.1.0": "affa60d", "0.2.0": "a51fca6"}
# Optimising a release's own code takes minutes, and the tests give it only small tables.
UNOPTIMISED = [
    f"--config=profile.release.package.{package}.opt-level=0"
    for package in (EXTENSION, "like-stats-estimators")
]


def is_at_hand(version: str) -> bool:
    """A shallow clone or a source archive lacks the history."""
    try:
        output(["git", "cat-file", "-e", f"{COMMITS[version]}^{{commit}}"], cwd=CHECKOUT)
    except Failure:
        return False
    return True


def source(version: str) -> Path:
    folder = CHECKOUT / "target/releases" / COMMITS[version]
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            archive, draft = Path(scratch, "source.tar"), Path(scratch, "source")
            call(["git", "archive", f"--output={archive}", COMMITS[version]], cwd=CHECKOUT)
            shutil.unpack_archive(archive, draft)
            manifest = draft / "Cargo.toml"
            named = f'[lib]\nname = "{_library_name(version)}"'
            manifest.write_text(manifest.read_text().replace("[lib]", named))
            draft.rename(folder)
    return folder


def files(version: str, installation: Installation) -> extension.Files:
    """Builds a release, and returns what its `make install` would write."""
    folder = source(version)
    options = [f"--manifest-path={folder}/Cargo.toml", *extension.features(installation)]
    options += UNOPTIMISED
    extension.cargo("build", "--locked", "--release", *options, installation=installation)
    library = extension.target_dir(installation) / f"release/lib{_library_name(version)}.so"
    parts = [*folder.glob("sql/install/*.sql"), *folder.glob("sql/common/*.sql")]
    script = b"\n".join(part.read_bytes() for part in sorted(parts, key=lambda part: part.name))
    control = folder / extension.CONTROL.name
    return {
        installation.library: library.read_bytes(),
        installation.extension_dir / f"{EXTENSION}--{version}.sql": script,
        installation.extension_dir / control.name: control.read_bytes(),
    }


def _library_name(version: str) -> str:
    """All builds share a folder for their dependencies, so each library needs its own name."""
    return f"release_{version.replace('.', '_')}"
