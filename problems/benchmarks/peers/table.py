"""The time that each solver takes to each goal, as a Markdown table."""

from collections.abc import Sequence
from itertools import takewhile
from typing import Any

from problems.benchmarks.peers.cases import CASES
from problems.benchmarks.peers.measure import SOLVERS, Point


def ladders(points: Sequence[Point]) -> dict[str, dict[str, list[Point]]]:
    """The points by case, then by solver."""
    grouped: dict[str, dict[str, list[Point]]] = {}
    for point in points:
        grouped.setdefault(point.case, {}).setdefault(point.solver, []).append(point)
    return grouped


def at_goal(ladder: Sequence[Point]) -> Point | None:
    """The quickest run from which on the ladder stays within the goal. One that dips below by luck is not."""
    within = takewhile(lambda point: point.error <= CASES[point.case].goal, reversed(ladder))
    return min(within, key=lambda point: point.seconds, default=None)


def describe(settings: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in settings.items())


def figure(number: float) -> str:
    return f"{number:.0f}" if number >= 10 else f"{number:.2g}"


def ratio(own: Sequence[Point], peer: Sequence[Point]) -> str:
    """How rbfpde compares. A peer that misses the goal gives a bound, by the longest that it ran."""
    ours, theirs = at_goal(own), at_goal(peer)
    if ours is None:
        return "misses the goal"
    if theirs is None:
        bound = max(point.seconds for point in peer) / ours.seconds
        return f"over {figure(bound)}x faster" if bound > 1 else "meets the goal"
    factor = theirs.seconds / ours.seconds
    return f"{figure(factor)}x faster" if factor >= 1 else f"{figure(1 / factor)}x slower"


def table(points: Sequence[Point]) -> str:
    own = list(dict.fromkeys(p.solver for p in points if SOLVERS[p.solver].distribution == "rbfpde"))
    header = ["case and goal", "solver", "settings", "seconds", "error", *(SOLVERS[s].label for s in own)]
    rows = [header, ["---"] * len(header)]
    for name, solvers in ladders(points).items():
        title = f"{CASES[name].title}: {CASES[name].measure} {CASES[name].goal:.0e}"
        for solver, ladder in solvers.items():
            reached = at_goal(ladder)
            point = reached or min(ladder, key=lambda point: point.error)
            error = f"{point.error:.1e}" + ("" if reached else " (its best; goal not held)")
            ratios = ["" if solver in own else ratio(solvers[ours], ladder) for ours in own]
            label = SOLVERS[solver].label
            rows.append([title, label, describe(point.settings), f"{point.seconds:.3g}", error, *ratios])
            title = ""
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
