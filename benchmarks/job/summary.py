"""The tables and the plot of an experiment."""

from collections.abc import Sequence
from statistics import geometric_mean, median

from matplotlib.figure import Figure

from benchmarks.job.experiment import METHODS
from benchmarks.job.journal import Pair
from benchmarks.report import Report, Row


def medians(pairs: Sequence[Pair], method: str) -> dict[str, tuple[float, float]]:
    """For each query, stock's time and the method's."""
    by_query: dict[str, list[Pair]] = {}
    for pair in pairs:
        if pair.method == method:
            by_query.setdefault(pair.query, []).append(pair)
    return {
        query: (median(p.stock_ms for p in own), median(p.ours_ms for p in own))
        for query, own in by_query.items()
    }


def totals(pairs: Sequence[Pair], method: str) -> Row:
    times = medians(pairs, method).values()
    speedups = [stock / ours for stock, ours in times]
    own = [pair for pair in pairs if pair.method == method]
    return {
        "method": method,
        "queries": len(speedups),
        "stock s": sum(stock for stock, _ in times) / 1000,
        "ours s": sum(ours for _, ours in times) / 1000,
        "speed-up, geometric mean": geometric_mean(speedups),
        "twice as fast": sum(speedup >= 2 for speedup in speedups),
        "twice as slow": sum(speedup <= 0.5 for speedup in speedups),
        "plans changed": len({pair.query for pair in own if pair.plan == "changed"}),
        "with a timeout": len({pair.query for pair in own if pair.outcome.endswith("timed out")}),
    }


def write(report: Report, pairs: Sequence[Pair], title: str) -> None:
    times = {method: medians(pairs, method) for method in METHODS}
    rows: list[Row] = []
    for query in times["auto"]:
        row: Row = {"query": query}
        row["stock ms"] = median(pair.stock_ms for pair in pairs if pair.query == query)
        for method in METHODS:
            stock, ours = times[method][query]
            row |= {f"{method} ms": ours, f"{method} speed-up": stock / ours}
        rows.append(row)
    paired = "A speed-up is against the stock runs that were paired with that method's."
    report.table("queries", f"Median time, planning included. {paired}", rows)
    caption = "Sums and ratios of the median times. A run that timed out counts as the timeout."
    report.table("summary", caption, [totals(pairs, method) for method in METHODS])

    figure = Figure(figsize=(11, 4.2), layout="constrained")
    figure.suptitle(title)
    everything = [ms for own in times.values() for both in own.values() for ms in both]
    ends = (min(everything) / 2, max(everything) * 2)
    for index, (method, own) in enumerate(times.items(), 1):
        axes = figure.add_subplot(1, len(times), index)
        axes.loglog(ends, ends, color="grey", linewidth=0.8)
        stock_ms, our_ms = zip(*own.values(), strict=True)
        axes.scatter(stock_ms, our_ms, s=16)
        axes.set(xlim=ends, ylim=ends, xlabel="stock, ms", ylabel=f"{method}, ms", aspect="equal")
        axes.annotate("faster", (0.95, 0.05), xycoords="axes fraction", ha="right", color="grey")
    report.plot("times", figure)
