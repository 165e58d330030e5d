"""Copy the last build into a PostgreSQL installation, through sudo if that needs root."""

import argparse
import os
import sys
from pathlib import Path

from scripts import CHECKOUT, EXTENSION, cli
from scripts.harness import accounts, extension, installation


def writable(path: Path) -> bool:
    return os.access(next(folder for folder in path.parents if folder.exists()), os.W_OK)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pg-config")
    parser.add_argument("--destdir", type=cli.user_path, default="/", help="stands for /")
    options = parser.parse_args()
    target = installation.require(options.pg_config)
    root = options.destdir.resolve()
    contents = extension.files(target)
    destinations = [extension.under(root, path) for path in contents]

    if not accounts.is_root() and not all(map(writable, destinations)):
        cli.say(f"Writing to {destinations[0].parent} needs root")
        sudo = accounts.root_prefix("install the extension")
        again = [f"--pg-config={target.pg_config}", f"--destdir={root}"]
        cli.call([*sudo, sys.executable, "-B", "-m", "scripts.install", *again], cwd=CHECKOUT)
        return
    extension.write(contents, root)
    print(*(f"installed {path}" for path in destinations), sep="\n")
    print(f"Next, as a superuser of PostgreSQL {target.major}: CREATE EXTENSION {EXTENSION};")


if __name__ == "__main__":
    cli.run(main)
