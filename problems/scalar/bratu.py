r"""
Bratu's nonlinear problem
=========================

A reaction releases heat faster as it gets hotter, in a square whose edges are kept cold:

.. math:: -\nabla^2 u = L \, e^u, \qquad u = 0 \text{ on the boundary}.

Once the parameter :math:`L` passes 6.808, the heat cannot escape and no steady solution exists. The script
compares the centre's value at :math:`L = 6` with the published one, and shows the error that you get at
:math:`L = 7`.
"""

from pathlib import Path

import sympy

import rbfpde as rp


def main() -> float:
    square = rp.Rectangle((0, 0), (1, 1))
    u, heating = rp.Field("u", square), sympy.Symbol("L")
    problem = rp.Problem(square, rp.Eq(-rp.laplacian(u), heating * sympy.exp(u)), {"*": rp.Eq(u, 0)})
    solution = problem.solve(tol=1e-8, parameters={heating: 6})
    try:
        problem.solve(parameters={heating: 7})
    except rp.ConvergenceError as error:
        print(f"L = 7: {error}")

    value = float(solution((0.5, 0.5)))
    print(f"L = 6: u(0.5, 0.5) = {value:.9f}; known 0.797109063")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/bratu.vtu")
    solution.plot().figure.savefig("output/bratu.png", bbox_inches="tight")
    return value


if __name__ == "__main__":
    main()
