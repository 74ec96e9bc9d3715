r"""
Drag and lift of a cylinder
===========================

A fluid flows through a channel past a cylinder that is slightly off centre. The velocity :math:`w` and the
pressure :math:`p` obey the steady Navier-Stokes equations,

.. math:: (w \cdot \nabla) w + \nabla p = \nu \nabla^2 w, \qquad \nabla \cdot w = 0,

with :math:`\nu = 0.001`, at a Reynolds number of 20. The inflow is parabolic, the fluid sticks to the walls,
and it leaves freely on the right. This is case 2D-1 of Schäfer and Turek's benchmark, whose drag and lift
coefficients are published. The lift is 500 times smaller than the drag. Both are named as *goals*, so each
meets ``tol`` and has its own error bar.
"""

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
    # A coefficient is 2 F / (U^2 D), with the mean inflow U = 0.2 and the diameter D = 0.1.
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
