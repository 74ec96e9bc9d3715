r"""
A re-entrant corner
===================

Laplace's equation :math:`\nabla^2 u = 0` is solved on an L-shaped domain, with :math:`u = x^2` on the
boundary. The slope of the solution is infinite at the inner corner, which slows the convergence of any
uniform mesh.

Trefethen posed the challenge of finding :math:`u(0.99, 0.99)`, right beside that corner, to eight digits. The
right-hand picture shows the neighborhoods, the cells that the solver chose, and their order.
"""

from pathlib import Path

import matplotlib.pyplot as plt

import rbfpde as rp


def main() -> float:
    domain = rp.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
    u = rp.Field("u", domain)
    solution = rp.Problem(domain, rp.Eq(rp.laplacian(u), 0), {"*": rp.Eq(u, rp.x**2)}).solve(tol=1e-8)

    value = float(solution((0.99, 0.99)))
    print(f"u(0.99, 0.99) = {value:.10f}; known 1.0267919261")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/l_shape.vtu")
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    solution.plot(ax=left)
    solution.plot_neighborhoods(ax=right)
    figure.savefig("output/l_shape.png")
    return value


if __name__ == "__main__":
    main()
