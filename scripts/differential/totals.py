"""The counts that show what a run has covered."""

from collections import defaultdict
from dataclasses import astuple, dataclass, fields

from scripts.differential.cases import Case

# A case gets one of these traits if its plan with the extension has the text beside it.
PLAN_TRAITS = {
    "plan with workers": "Gather",
    "plan with a trigram index": "trigram",
    "plan with a switch": "PlanSwitch",
    "plan with a derived filter": "DerivedFilter",
}


@dataclass
class Counts:
    cases: int = 0
    # A case has several statements if it is prepared, or fetches from a cursor.
    statements: int = 0
    # The statements that returned or changed at least one row.
    with_rows: int = 0
    errors: int = 0
    # This counts cases, since each is explained once.
    plans_differ: int = 0

    def add(self, other: "Counts") -> None:
        for name, count in vars(other).items():
            setattr(self, name, getattr(self, name) + count)


class Totals:
    def __init__(self) -> None:
        self.all = Counts()
        self.by_shape: dict[str, Counts] = defaultdict(Counts)
        self.by_trait: dict[str, Counts] = defaultdict(Counts)

    def add(self, case: Case, counts: Counts, our_plan: str) -> None:
        self.all.add(counts)
        self.by_shape[case.shape].add(counts)
        of_plan = [trait for trait, text in PLAN_TRAITS.items() if text in our_plan]
        for trait in case.traits + of_plan:
            self.by_trait[trait].add(counts)

    def __str__(self) -> str:
        headings = [column.name.replace("_", " ") for column in fields(Counts)]
        sections = {"shape": self.by_shape, "trait": self.by_trait, "total": {"all": self.all}}
        tables = []
        for title, section in sections.items():
            rows = [(name, *astuple(counts)) for name, counts in sorted(section.items())]
            lines = [
                f"{name:<30}" + "".join(f"{cell:>14}" for cell in cells)
                for name, *cells in [(title, *headings), *rows]
            ]
            tables.append("\n".join(lines))
        return "\n\n".join(tables)
