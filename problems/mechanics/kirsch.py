r"""
Stress at a small hole
======================

A wide plate with a small round hole is under unit tension. It is in plane stress, and obeys
:math:`\nabla \cdot \sigma(w) = 0` for the displacement :math:`w`. By symmetry a quarter is enough. Kirsch's
solution for an infinite plate says that the hole triples the stress.

The hole is 200 times smaller than the plate, so it hardly shows in an RMS error. The peak is therefore named
as a *goal*, and the solver refines until that one number meets ``tol``.
"""

from pathlib import Path

import sympy

import rbfpde as rp
from rbfpde.mechanics import stress


def problem_and_goals() -> tuple[rp.Problem, dict[str, sympy.Expr]]:
    plate = rp.Rectangle((0, 0), (200, 200)) - rp.Disk((0, 0), 1, name="hole")
    w, n = rp.VectorField("w", plate), rp.normal(plate)
    sigma = stress(w, young=1000, poisson=0.3, plane="stress")
    boundary = {
        "right": rp.Eq(sigma * n, (1, 0)),
        ("left", "bottom"): [rp.Eq(w.dot(n), 0), rp.Eq(sigma[0, 1], 0)],
        "*": rp.Eq(sigma * n, 0),
    }
    return rp.Problem(plate, rp.Eq(rp.div(sigma), 0), boundary), {"peak": rp.maximum(sigma[0, 0], on="hole")}


def main() -> float:
    problem, goals = problem_and_goals()
    solution = problem.solve(tol=1e-3, goals=goals)

    print(f"largest stress {solution.goals['peak']} at {solution.locate(goals['peak']).round(4)}; Kirsch 3")

    Path("output").mkdir(exist_ok=True)
    tension = goals["peak"].integrand
    solution.write("output/kirsch.vtu", {"tension": tension})
    ax = solution.plot(tension, label="stress along x", vmin=0, vmax=3)
    ax.set(xlim=(0, 5), ylim=(0, 5), title="The plate near the hole")
    ax.figure.savefig("output/kirsch.png", bbox_inches="tight")
    return float(solution.goals["peak"].value)


if __name__ == "__main__":
    main()
