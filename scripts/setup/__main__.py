"""Install what is missing for the named purposes."""

import argparse
import os

from scripts import cli, package_index
from scripts.harness.accounts import leave_sudo
from scripts.setup import apt, system, tools

SERVERS = {f"postgres{major}": major for major in tools.POSTGRES_RELEASES}
PURPOSES = ("build", "index", "python", "test", "lint", "fuzz", "package", *SERVERS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("purposes", nargs="+", choices=PURPOSES)
    wanted = set(parser.parse_args().purposes)
    building = bool(wanted & {"build", "test", "lint", "package"})
    python = bool(wanted & {"python", "test", "lint", "postgres18"})

    missing = system.for_building() if building else {}
    if python:
        missing |= system.for_venv()
    if "test" in wanted:
        missing |= system.programs(git="git", prlimit="util-linux", diff="diffutils")
        missing |= system.neighbours()
        if apt.available() and not system.EUC_JP_CHARMAP.exists():
            missing["locales"] = "the sources of locales"
        if old := os.environ.get("OLD_PG_CONFIG"):
            missing |= system.for_building(old)
    if "lint" in wanted:
        missing |= system.programs(shellcheck="shellcheck")
    if "fuzz" in wanted:
        missing |= system.programs(curl="curl", **{"c++": "build-essential"})
    if wanted & {"package", "test"} and apt.available():
        missing |= system.programs(**{"dpkg-shlibdeps": "dpkg-dev"})
    apt.install(missing)
    if "index" in wanted and apt.available() and not package_index.files():
        apt.update()

    leave_sudo()
    if building or "fuzz" in wanted:
        # pgrx formats the bindings that it generates, so even a plain build needs rustfmt.
        tools.rust_toolchain("rustfmt", *(["clippy"] if "lint" in wanted else []))
    if python:
        tools.python_packages()
    if "fuzz" in wanted:
        tools.cargo_fuzz()
    for server in sorted(wanted & set(SERVERS)):
        print(tools.postgres(SERVERS[server]))


if __name__ == "__main__":
    cli.run(main)
