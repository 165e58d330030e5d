"""Build the extension for the PostgreSQL that PG_CONFIG names."""

import argparse
import sys

from scripts import cli
from scripts.harness import extension, installation
from scripts.harness.accounts import leave_sudo


def is_built() -> bool:
    try:
        return extension.is_built(installation.require())
    except cli.Failure:
        return False  # The build that follows mends this, or reports it.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="only fail if a build is needed")
    if parser.parse_args().check:
        sys.exit(0 if is_built() else 1)
    leave_sudo()
    extension.build(installation.require())


if __name__ == "__main__":
    cli.run(main)
