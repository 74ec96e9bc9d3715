"""The last word on a solve's goals: the doubts that no round could see, and the warnings."""

from dataclasses import replace

import numpy as np

from rbfpde.geometry.interface import shape_error_of
from rbfpde.solvers.result import Result


def with_doubts(result: Result) -> Result:
    """A void estimate voids the goals' errors, and the facets of a CAD model set a floor under them."""
    floor, goals = shape_error_of(result.domain)[0], {}
    for name, goal in result.goals.items():
        if not np.isfinite(result.estimate):
            goal = goal._with_error(np.full(np.shape(goal.value), np.inf)[()], False)
        elif floor:
            error = np.maximum(goal.error, floor * abs(goal.value))
            goal = goal._with_error(error, goal.converged and floor <= result.tol)
        goals[name] = goal
    return replace(result, goals=goals)


def warnings_of(result: Result) -> list[str]:
    """One for each goal that misses the tolerance."""
    found = []
    for name, goal in result.goals.items():
        if goal._remark and not goal.converged:
            undecided = result.remark and np.isfinite(goal.value).all()
            stop = f" Refinement stopped: {result.remark}." if undecided else ""
            found.append(f"The goal {name!r} {goal._remark}.{stop}")
        elif not goal.converged:
            value, error = np.linalg.norm(goal.value), np.linalg.norm(goal.error)
            found.append(
                f"The goal {name!r} has the size {value:.6g} and an estimated error of {error:.1e}, above "
                f"tol={result.tol:g} of it{f': {result.remark}' if result.remark else ''}."
            )
    return found
