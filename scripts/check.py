"""Run the tests, the linters or the fuzzers."""

import argparse
import os
import shlex
import sys
from collections.abc import Sequence

from scripts import CHECKOUT, cli, regress
from scripts.harness import extension, installation, rust
from scripts.harness.accounts import leave_sudo
from scripts.harness.installation import Installation
from scripts.setup import tools
from scripts.setup.tools import CARGO_FUZZ

CHECKS = ("crates", "regress", "installed", "pytest", "all", "lint", "fuzz")
# One more than there are cores, as a test often waits for a background worker or a restart.
PROCESSES = min((os.cpu_count() or 1) + 1, 5)
# Each process has its own servers, and takes whole files in the order of conftest.py.
SIDE_BY_SIDE = (f"--numprocesses={PROCESSES}", "--dist=loadfile", "--no-loadscope-reorder")
NOT_SLOW = ("-m", "not slow")
FUZZ_MANIFEST = "--manifest-path=fuzz/Cargo.toml"
SHELL_SCRIPTS = (".ci/run", "scripts/setup/python.sh")


def python_tool(*arguments: str) -> None:
    cli.call([sys.executable, "-m", *arguments], cwd=CHECKOUT)


def crates(chosen: Sequence[str] = ()) -> None:
    extension.cargo("test", "--locked", "-p", "like-stats-estimators", *chosen)


def pytest(target: Installation, old: Installation | None, chosen: Sequence[str] = ()) -> None:
    """The tests of pg_upgrade start from `old`."""
    # Built here, the compiler's output is not held back by pytest's capture.
    for server in filter(None, [old, target]):
        extension.ensure_built(server)
    servers = {"PG_CONFIG": target.pg_config, "OLD_PG_CONFIG": old.pg_config if old else ""}
    command = [sys.executable, "-m", "pytest", *SIDE_BY_SIDE, *chosen]
    cli.call(command, cwd=CHECKOUT, env=os.environ | servers)


def named_old_installation() -> Installation | None:
    named = os.environ.get("OLD_PG_CONFIG")
    return installation.require(named) if named else None


def everything() -> None:
    """Run every test on every supported version, unless PG_CONFIG names one."""
    own = installation.require()
    runs = [(own, named_old_installation())]
    if not os.environ.get("PG_CONFIG"):
        for major in installation.SUPPORTED_MAJORS:
            if major != own.major:
                other = Installation.of(tools.postgres(major))
                runs.append((other, own if own.major < major else None))
    crates()
    for target, old in runs:
        cli.say(f"Testing on PostgreSQL {target.version}")
        regress.on_throwaway_server(target)
        pytest(target, old)


def lint() -> None:
    python_tool("ruff", "check")
    python_tool("ruff", "format", "--check")
    python_tool("mypy")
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
    # Clippy links nothing, so an empty stand-in spares it compiling libFuzzer.
    extension.cargo("clippy", FUZZ_MANIFEST, *strict, CUSTOM_LIBFUZZER_PATH=os.devnull)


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
            crates(options.only)
        case "regress":
            regress.on_throwaway_server(installation.require(), options.only)
        case "installed":
            regress.on_running_server(installation.require(), options.only)
        case "pytest":
            pytest(installation.require(), named_old_installation(), options.only or NOT_SLOW)
        case "all":
            everything()
        case "lint":
            lint()
        case "fuzz":
            fuzz(options.only, options.duration)


if __name__ == "__main__":
    cli.run(main)
