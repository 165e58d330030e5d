"""The measurements so far, on disk, so that an interrupted experiment can go on."""

import csv
import json
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from scripts.cli import Failure


@dataclass(frozen=True)
class Pair:
    """A query run with and without one method's summaries, one straight after the other."""

    repeat: int
    method: str
    query: str
    stock_ms: float
    ours_ms: float
    plan: str  # "same" or "changed"
    outcome: str  # "ok", "results differ", or who timed out


class Journal:
    """`experiment` is all that the times depend on. Times from another are not mixed in."""

    def __init__(self, folder: Path, experiment: dict[str, object]) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._file = folder / "runs.csv"
        description = folder / "experiment.json"
        self.pairs = self._read()
        if self.pairs:
            before = json.loads(description.read_text()) if description.exists() else {}
            if changed := [key for key, value in experiment.items() if before.get(key) != value]:
                raise Failure(
                    f"{self._file} is from a run with other {' and '.join(changed)};"
                    " remove it, or choose another folder with OUT="
                )
        else:
            description.write_text(json.dumps(experiment, indent=2) + "\n")
            self._file.write_text(",".join(field.name for field in fields(Pair)) + "\n")

    def has(self, repeat: int, method: str, query: str) -> bool:
        return any((p.repeat, p.method, p.query) == (repeat, method, query) for p in self.pairs)

    def add(self, pair: Pair) -> None:
        self.pairs.append(pair)
        with self._file.open("a", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerow(astuple(pair))

    def _read(self) -> list[Pair]:
        if not self._file.exists():
            return []
        content = self._file.read_bytes()
        whole = content[: content.rfind(b"\n") + 1]  # A crash may have cut the last line short.
        try:
            rows = csv.reader(whole.decode().splitlines()[1:])
            pairs = [
                Pair(int(repeat), method, query, float(stock), float(ours), plan, outcome)
                for repeat, method, query, stock, ours, plan, outcome in rows
            ]
        except ValueError as error:
            raise Failure(f"{self._file} is damaged ({error}); remove it to start again") from error
        if whole != content:
            self._file.write_bytes(whole)
        return pairs
