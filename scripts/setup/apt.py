"""Debian's package manager."""

import functools
import shutil
import sys
from collections.abc import Mapping

from scripts.cli import Failure, call, output, say
from scripts.harness.accounts import root_prefix
from scripts.setup import consent


def available() -> bool:
    """Whether it is there, and may be used."""
    return consent.may_install() and shutil.which("apt-get") is not None


@functools.cache
def update() -> None:
    say("Updating apt's package index")
    call([*root_prefix("update apt's index"), "apt-get", "update", "-qq"], stdout=sys.stderr)


def offers(package: str) -> bool:
    update()
    return bool(output(["apt-cache", "search", "--names-only", f"^{package}$"]).strip())


def install(missing: Mapping[str, str]) -> None:
    """Install packages, each given with what it provides. Without apt, name what is missing."""
    if not missing:
        return
    if not available():
        lines = [f"  {what} (on Debian, {package})" for package, what in missing.items()]
        raise Failure("\n".join(["this machine lacks:", *lines]))
    names = " ".join(missing)
    prefix = [*root_prefix(f"install {names}"), "env", "DEBIAN_FRONTEND=noninteractive"]
    update()
    say(f"Installing with apt: {names}")
    command = [*prefix, "apt-get", "install", "-qq", "--no-install-recommends", *missing]
    call(command, stdout=sys.stderr)
