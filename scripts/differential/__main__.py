"""Run generated statements with the extension and without it, and compare the results."""

import argparse
import itertools
import random
import re
import time
from collections.abc import Iterator

from scripts import cli
from scripts.differential import runner
from scripts.differential.server import SERVER_SETTINGS
from scripts.differential.totals import Totals
from scripts.harness import installation
from scripts.harness.accounts import leave_sudo
from scripts.harness.cluster import Cluster
from scripts.harness.staging import staged


def numbers_for(seconds: int) -> Iterator[int]:
    deadline = time.monotonic() + seconds
    return itertools.takewhile(lambda _: time.monotonic() < deadline, itertools.count())


def case_range(text: str) -> range:
    """An argparse type."""
    found = re.fullmatch(r"(\d+)(?:-(\d+))?", text)
    if found and (numbers := range(int(found[1]), int(found[2] or found[1]) + 1)):
        return numbers
    raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor a range such as 10-20")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scripts.differential", description=__doc__)
    parser.add_argument("--seed", type=int, help="by default a random one")
    extent = parser.add_mutually_exclusive_group()
    extent.add_argument("--duration", type=cli.positive_int, default=60, help="in seconds")
    extent.add_argument("--case", type=case_range, help="run only case N, or the cases FIRST-LAST")
    options = parser.parse_args()
    if options.case and options.seed is None:
        parser.error("--case needs the --seed of its run")
    seed = random.randrange(1_000_000) if options.seed is None else options.seed
    leave_sudo()

    totals = Totals()
    with staged(installation.require()) as copy, Cluster(copy, settings=SERVER_SETTINGS) as cluster:
        cli.say(f"Comparing on PostgreSQL {copy.version}, with seed {seed}")
        numbers = options.case or numbers_for(options.duration)
        started = time.monotonic()
        try:
            runner.run(cluster, seed, numbers, totals)
        finally:
            print(totals, end="\n\n", flush=True)
        seconds = time.monotonic() - started
    print(f"No difference in {totals.all.statements} statements, in {seconds:.0f} s.")


if __name__ == "__main__":
    cli.run(main)
