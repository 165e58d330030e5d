"""Run the tests, the linters or the fuzzers."""

import argparse
import os
import shlex
import sys

from scripts import CHECKOUT, cli, layers, regress
from scripts.harness import extension, installation, rust
from scripts.harness.accounts import leave_sudo
from scripts.setup.tools import CARGO_FUZZ

CHECKS = ("crates", "regress", "installed", "pytest", "lint", "fuzz")
# Each process has its own servers, and takes whole files.
SIDE_BY_SIDE = ("--numprocesses=logical", "--maxprocesses=4", "--dist=loadfile")
FUZZ_MANIFEST = "--manifest-path=fuzz/Cargo.toml"
SHELL_SCRIPTS = (".ci/run", "scripts/setup/python.sh")


def python_tool(*arguments: str) -> None:
    cli.call([sys.executable, "-m", *arguments], cwd=CHECKOUT)


def lint() -> None:
    python_tool("ruff", "check")
    python_tool("ruff", "format", "--check")
    python_tool("mypy")
    layers.check()
    cli.call(["shellcheck", *SHELL_SCRIPTS], cwd=CHECKOUT)
    extension.cargo("fmt", "--all", "--check")
    extension.cargo("fmt", FUZZ_MANIFEST, "--check")
    target = installation.require()
    strict = ["--all-targets", "--", "-D", "warnings"]
    # In the release profile, clippy shares the bindings that the build generates.
    workspace = ["--locked", "--release", "--workspace", *extension.features(target)]
    extension.cargo("clippy", *workspace, *strict, installation=target)
    documents = [
        "--no-deps",
        "--document-private-items",
        '--config=build.rustdocflags=["-Dwarnings"]',
    ]
    extension.cargo("doc", *workspace, *documents, installation=target)
    extension.cargo("clippy", FUZZ_MANIFEST, *strict)


def fuzz(chosen: list[str], seconds: int) -> None:
    # The address sanitizer is an unstable flag; this lets the stable compiler take it.
    options = {"cwd": CHECKOUT, "env": rust.environment() | {"RUSTC_BOOTSTRAP": "1"}}
    targets = cli.output([CARGO_FUZZ, "list"], **options).split()
    if unknown := set(chosen) - set(targets):
        raise cli.Failure(f"no fuzz target {', '.join(unknown)}; there are {', '.join(targets)}")
    for target in chosen or targets:
        cli.say(f"Fuzzing {target} for {seconds} s")
        limits = [
            f"-max_total_time={seconds}",
            "-verbosity=0",
            "-print_funcs=0",
            "-timeout=10",
            "-print_final_stats=1",
        ]
        cli.call([CARGO_FUZZ, "run", target, "--", *limits], **options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=CHECKS)
    parser.add_argument("--only", type=shlex.split, default=[], help="tests or fuzz targets")
    parser.add_argument("--duration", type=cli.positive_int, default=60, help="seconds a target")
    options = parser.parse_args()
    leave_sudo()
    match options.check:
        case "crates":
            extension.cargo("test", "--locked", "-p", "like-stats-estimators", *options.only)
        case "regress":
            regress.on_throwaway_server(installation.require(), options.only)
        case "installed":
            regress.on_running_server(installation.require(), options.only)
        case "pytest":
            # Built here, the compiler's output is not held back by pytest's capture.
            for pg_config in {None, os.environ.get("OLD_PG_CONFIG") or None}:
                extension.ensure_built(installation.require(pg_config))
            python_tool("pytest", *SIDE_BY_SIDE, *options.only)
        case "lint":
            lint()
        case "fuzz":
            fuzz(options.only, options.duration)


if __name__ == "__main__":
    cli.run(main)
