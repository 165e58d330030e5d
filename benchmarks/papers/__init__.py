"""Repeats the papers' own experiments, and measures each method that only refines an estimate."""

from benchmarks.papers import learnt, sscard, worth
from benchmarks.rig import Rig
from scripts.cli import say


def run(bench: Rig) -> None:
    for paper in (learnt, sscard):
        found = [column for column in bench.columns if len(column.values) == paper.ROWS]
        if found:
            say(f"papers: {paper.DATA}")
            paper.run(bench, found[0])
        else:
            say(f"papers: FILE= names no column with the {paper.ROWS:,} rows of {paper.DATA}")
    worth.run(bench)
