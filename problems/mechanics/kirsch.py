"""Kirsch's plate: a small hole triples the stress in a wide plate under tension. By symmetry, a quarter."""

from pathlib import Path

import sympy

import rbfpde as rp
from rbfpde import x, y
from rbfpde.mechanics import stress


def known_stress() -> sympy.Matrix:
    """Kirsch's stress in an infinite plate, for a unit hole and a unit tension along x."""
    square, angle = x**2 + y**2, sympy.atan2(y, x)
    c2, c4, s2, s4 = (f(k * angle) for f in (sympy.cos, sympy.sin) for k in (2, 4))
    along = 1 - (1.5 * c2 + c4) / square + 1.5 * c4 / square**2
    across = -(0.5 * c2 - c4) / square - 1.5 * c4 / square**2
    shear = -(0.5 * s2 + s4) / square + 1.5 * s4 / square**2
    return sympy.Matrix([[along, shear], [shear, across]])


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
    solution.plot(tension).figure.savefig("output/kirsch.png", bbox_inches="tight")
    return float(solution.goals["peak"].value)


if __name__ == "__main__":
    main()
