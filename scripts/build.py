"""Build the extension for the PostgreSQL that PG_CONFIG names."""

from scripts import cli
from scripts.harness import extension, installation
from scripts.harness.accounts import leave_sudo


def main() -> None:
    leave_sudo()
    extension.build(installation.require())


if __name__ == "__main__":
    cli.run(main)
