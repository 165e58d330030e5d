"""Choosing a Rust toolchain that can build the extension."""

import os
import re
from pathlib import Path

from scripts import CHECKOUT
from scripts.cli import Failure, output


def minimum_version() -> str:
    manifest = (CHECKOUT / "Cargo.toml").read_text(encoding="utf-8")
    return str(re.findall(r'^rust-version\s*=\s*"(.+)"', manifest, re.MULTILINE)[0])


def base_environment() -> dict[str, str]:
    """With rustup's folder on the PATH, first, as a distribution's cargo is often too old."""
    home = Path(os.environ.get("CARGO_HOME") or Path.home() / ".cargo")
    path = os.pathsep.join([str(home / "bin"), os.environ.get("PATH", os.defpath)])
    return os.environ | {"PATH": path, "RUSTUP_AUTO_INSTALL": "0"}


def find() -> dict[str, str] | None:
    """The environment of the default toolchain if that is new enough, else of the minimum one."""
    base = base_environment()
    for candidate in (base, base | {"RUSTUP_TOOLCHAIN": minimum_version()}):
        try:
            banner = output(["rustc", "--version"], env=candidate, cwd=CHECKOUT)
        except Failure:
            continue
        if _numbers(banner) >= _numbers(minimum_version()):
            return candidate
    return None


def environment() -> dict[str, str]:
    found = find()
    if found is None:
        raise Failure(f"Rust {minimum_version()} or later is needed; `make setup` installs it")
    return found


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:2]]
