"""Error against time, with a panel for each case."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from problems.benchmarks.peers.cases import CASES
from problems.benchmarks.peers.measure import SOLVERS, Point
from problems.benchmarks.peers.table import at_goal, ladders

STYLES = {
    "rbfpde": {"color": "#0072b2", "marker": "o"},
    "rbfpde-tol": {"color": "#56b4e9", "marker": "o", "linestyle": "--"},
    "ngsolve": {"color": "#d55e00", "marker": "s"},
    "scikit-fem": {"color": "#009e73", "marker": "^"},
    "treverhines-rbf": {"color": "#cc79a7", "marker": "D"},
}


def plot(points: Sequence[Point], threads: int) -> Figure:
    grouped = ladders(points)
    rows, columns = (len(grouped) + 1) // 2, min(len(grouped), 2)
    figure = Figure(figsize=(2 + 4 * columns, 1 + 3.3 * rows), layout="constrained")
    for index, (name, solvers) in enumerate(grouped.items(), 1):
        axes, case = figure.add_subplot(rows, columns, index), CASES[name]
        for solver, ladder in solvers.items():
            seconds, errors = [p.seconds for p in ladder], [p.error for p in ladder]
            axes.loglog(seconds, errors, label=SOLVERS[solver].label, markersize=4, **STYLES[solver])
            if reached := at_goal(ladder):
                axes.plot(reached.seconds, reached.error, "ko", markersize=10, fillstyle="none")
        axes.axhline(case.goal, color="black", linestyle=":", linewidth=1, label="goal")
        axes.set(title=case.title, xlabel="seconds", ylabel=case.measure)
        axes.xaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
        axes.grid(alpha=0.25)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(
        f"Geometry to solution on {threads} thread{'s' * (threads > 1)}; the table has the ringed runs"
    )
    return figure
