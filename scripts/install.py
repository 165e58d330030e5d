"""Copy the last build into a PostgreSQL installation, or remove it; by sudo if need be."""

import argparse
import os
import sys
from pathlib import Path

from scripts import CHECKOUT, EXTENSION, cli
from scripts.harness import accounts, extension, installation
from scripts.harness.installation import Installation

AFTER_REMOVAL = f"""\
In a database that still has the extension, every query with a pattern now fails. Run
DROP EXTENSION {EXTENSION}; there, which works without these files. If {EXTENSION} is named in
shared_preload_libraries or session_preload_libraries, take it out before the next restart."""


def writable(path: Path) -> bool:
    return os.access(next(folder for folder in path.parents if folder.exists()), os.W_OK)


def needs_sudo(paths: list[Path]) -> bool:
    return not accounts.is_root() and not all(map(writable, paths))


def again_as_root(purpose: str, target: Installation, root: Path, *options: str) -> None:
    cli.say(f"Writing to {extension.under(root, target.pkglibdir)} needs root")
    arguments = [f"--pg-config={target.pg_config}", f"--destdir={root}", *options]
    command = [*accounts.root_prefix(purpose), sys.executable, "-B", "-m", "scripts.install"]
    cli.call([*command, *arguments], cwd=CHECKOUT)


def install(target: Installation, root: Path) -> None:
    contents = extension.files(target)
    destinations = [extension.under(root, path) for path in contents]
    if needs_sudo(destinations):
        again_as_root("install the extension", target, root)
        return
    extension.write(contents, root)
    print(*(f"installed {path}" for path in destinations), sep="\n")
    print(f"Next, as a superuser of PostgreSQL {target.major}: CREATE EXTENSION {EXTENSION};")


def remove(target: Installation, root: Path) -> None:
    paths = extension.installed(target, root)
    if needs_sudo(paths):
        again_as_root("remove the extension", target, root, "--remove")
        return
    for path in paths:
        path.unlink()
        print(f"removed {path}")
    print(AFTER_REMOVAL if paths else f"{EXTENSION} is not installed in PostgreSQL {target.major}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pg-config")
    parser.add_argument("--destdir", type=cli.user_path, default="/", help="stands for /")
    parser.add_argument("--remove", action="store_true")
    options = parser.parse_args()
    action = remove if options.remove else install
    action(installation.require(options.pg_config), options.destdir.resolve())


if __name__ == "__main__":
    cli.run(main)
