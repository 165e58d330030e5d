"""What the commands share: progress lines, subprocesses, and failing with a message."""

import argparse
import io
import shlex
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

ENDINGS = (signal.SIGTERM, signal.SIGHUP)

Command = Sequence[str | Path]


class Failure(Exception):
    """A problem that the user can mend. It is printed without a traceback."""


def say(message: str) -> None:
    """Report progress, away from the results on standard output."""
    print(message, file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Keeps a file's control characters away from the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def call(command: Command, **options: Any) -> None:
    """Run a program whose output the user should see."""
    _run(command, options)


def output(command: Command, **options: Any) -> str:
    """Run a program and return what it printed."""
    captured = {"capture_output": True, "encoding": "utf-8", "errors": "replace"}
    return _run(command, captured | options).stdout


def _run(command: Command, options: dict[str, Any]) -> subprocess.CompletedProcess[str]:
    try:
        done = subprocess.run(command, check=False, **options)
    except OSError as error:
        raise Failure(f"cannot run {command[0]}: {error.strerror}") from error
    if done.returncode != 0:
        line = shlex.join(map(str, command))
        printed = done.stderr or done.stdout or ""
        raise Failure(f"{line} failed with status {done.returncode}\n{printed}".strip())
    return done


def positive_int(text: str) -> int:
    """An argparse type."""
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def user_path(text: str) -> Path:
    """An argparse type. Not every shell expands the tilde in `make demo FILE=~/names.txt`."""
    return Path(text).expanduser()


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """The options that say how to read a --file."""
    parser.add_argument("--encoding", help="by default it is detected")
    parser.add_argument(
        "--column", help="of a table: a name, a number from 1, or 0 for whole lines"
    )


def check_reading_options(options: argparse.Namespace) -> None:
    for name in ("encoding", "column"):
        if getattr(options, name) and not options.file:
            raise Failure(f"{name.upper()} says how to read a FILE, and no FILE is given")


def _unwind(number: int, _frame: object) -> NoReturn:
    # make passes on a signal that its process group also gets; the second must not stop clean-up.
    for ending in ENDINGS:
        signal.signal(ending, lambda _number, _frame: None)
    sys.exit(128 + number)


def run(main: Callable[[], None]) -> NoReturn:
    """Run a command so that its servers are stopped however it ends."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # For a terminal that is not UTF-8.
    for ending in ENDINGS:
        signal.signal(ending, _unwind)
    try:
        main()
    except (Failure, OSError) as failure:
        sys.exit(f"error: {failure}")
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    sys.exit(0)
