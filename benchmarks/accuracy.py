"""The q-error of the planner's estimate, by column, method and family of patterns."""

from collections.abc import Callable, Iterator, Sequence
from statistics import fmean, median

from matplotlib.figure import Figure

from benchmarks import rig
from benchmarks.report import Row, q_error_axis
from benchmarks.rig import METHODS, STOCK_TARGETS, Rig
from scripts.cli import say
from scripts.harness.session import Session
from scripts.patterns import FAMILIES, Generator, q_error

ESTIMATORS = [*STOCK_TARGETS, *METHODS]
STATISTICS: dict[str, Callable[[Sequence[float]], float]] = {
    "mean": fmean,
    "median": median,
    "p95": lambda errors: rig.percentile(errors, 95),
    "max": max,
}
DEFINITION = "A q-error is the factor between the estimate and the true count; 1 is exact."


def each_estimator(session: Session) -> Iterator[str]:
    """Put each in force in turn. Ours come last, and fall back on the default statistics."""
    for name, target in reversed(STOCK_TARGETS.items()):
        rig.analyze(session, target)
        yield name
    for method in METHODS:
        rig.build(session, method)
        yield method


def measure(bench: Rig) -> list[Row]:
    """A row for each pattern, with its true count and every estimate."""
    rows: list[Row] = []
    for column in bench.columns:
        say(f"accuracy: {column.name}")
        generator = Generator(column.values)
        drawn = [(f, c) for f in FAMILIES for c in generator.draw(f, bench.patterns)]
        with bench.database(column) as session:
            truths = rig.true_counts(session, [condition for _, condition in drawn])
            own: list[Row] = [
                {"column": column.name, "family": family, "condition": condition, "true": truth}
                for (family, condition), truth in zip(drawn, truths, strict=True)
            ]
            for estimator in each_estimator(session):
                for row in own:
                    row[estimator] = session.estimate(rig.search(str(row["condition"])))
        rows += own
    return rows


def errors(rows: Sequence[Row], estimator: str, **match: str) -> list[float]:
    chosen = (row for row in rows if all(row[key] == value for key, value in match.items()))
    return [q_error(float(row[estimator]), float(row["true"])) for row in chosen]


def run(bench: Rig) -> None:
    rows = measure(bench)
    names = [column.name for column in bench.columns]
    bench.report.data("accuracy-patterns", rows)
    detail: list[Row] = [
        {"column": name, "family": family, "estimator": estimator}
        | {label: statistic(found) for label, statistic in STATISTICS.items()}
        for name in names
        for family in FAMILIES
        for estimator in ESTIMATORS
        for found in [errors(rows, estimator, column=name, family=family)]
    ]
    bench.report.data("accuracy-detail", detail)

    for key, groups in (("family", list(FAMILIES)), ("column", names)):
        for label in ("mean", "p95"):
            table: list[Row] = [
                {key: group}
                | {e: STATISTICS[label](errors(rows, e, **{key: group})) for e in ESTIMATORS}
                for group in groups
            ]
            caption = f"The {label} q-error by {key}, of {len(rows):,} patterns. {DEFINITION}"
            bench.report.table(f"accuracy-{label}-by-{key}", caption, table)
    bench.report.plot("accuracy", plot(rows, len(names)))


def plot(rows: Sequence[Row], column_count: int) -> Figure:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    axes = figure.add_subplot()
    width = 0.84 / len(ESTIMATORS)
    colours = ("#555555", "#aaaaaa", "#d55e00", "#e69f00", "#0072b2", "#56b4e9")
    for index, (estimator, colour) in enumerate(zip(ESTIMATORS, colours, strict=True)):
        offset = (index - (len(ESTIMATORS) - 1) / 2) * width
        places = [place + offset for place in range(len(FAMILIES))]
        means = [fmean(errors(rows, estimator, family=family)) for family in FAMILIES]
        axes.bar(places, means, width, label=estimator, color=colour)
    axes.set_xticks(range(len(FAMILIES)), list(FAMILIES))
    q_error_axis(axes)
    axes.set_title(f"Row estimates for {len(rows):,} patterns on {column_count} columns")
    figure.legend(loc="outside lower center", ncols=len(ESTIMATORS), frameon=False)
    return figure
