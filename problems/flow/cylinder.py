"""Steady flow past a cylinder at Reynolds number 20 (Schaefer and Turek's case 2D-1): its drag and lift."""

from pathlib import Path

import sympy

import rbfpde as rp
from rbfpde import y

KNOWN = {"drag": 5.57953523, "lift": 0.010618948}


def problem_and_goals() -> tuple[rp.Problem, dict[str, sympy.Expr]]:
    channel = rp.Rectangle((0, 0), (2.2, 0.41)) - rp.Disk((0.2, 0.2), 0.05, name="cylinder")
    w, p, n = rp.VectorField("velocity", channel), rp.Field("pressure", channel), rp.normal(channel)
    equations = [rp.Eq(rp.grad(w) * w + rp.grad(p), 1e-3 * rp.laplacian(w)), rp.Eq(rp.div(w), 0)]
    traction = 1e-3 * rp.dn(w) - p * n
    inflow = (1.2 * y * (0.41 - y) / 0.41**2, 0)
    boundary = {"left": rp.Eq(w, inflow), "right": rp.Eq(traction, 0), "*": rp.Eq(w, 0)}
    drag, lift = -500 * rp.integral(traction, on="cylinder")
    return rp.Problem(channel, equations, boundary), {"drag": drag, "lift": lift}


def main() -> dict[str, float]:
    problem, goals = problem_and_goals()
    solution = problem.solve(tol=1e-3, goals=goals)

    for name, known in KNOWN.items():
        print(f"{name} {solution.goals[name]}; published {known}")
    Path("output").mkdir(exist_ok=True)
    solution.write("output/cylinder.vtu")
    solution.plot("pressure").figure.savefig("output/cylinder.png", bbox_inches="tight")
    return {name: float(goal.value) for name, goal in solution.goals.items()}


if __name__ == "__main__":
    main()
