"""Trefethen's L-shape: Laplace's equation, probed next to the re-entrant corner."""

from pathlib import Path

import rbfpde as rp


def main() -> float:
    domain = rp.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
    u = rp.Field("u", domain)
    solution = rp.Problem(domain, rp.Eq(rp.laplacian(u), 0), {"*": rp.Eq(u, rp.x**2)}).solve(tol=1e-8)

    value = float(solution((0.99, 0.99)))
    print(f"u(0.99, 0.99) = {value:.10f}; known 1.0267919261")
    Path("output").mkdir(exist_ok=True)
    solution.write("output/l_shape.vtu")
    solution.plot_neighborhoods().figure.savefig("output/l_shape.png", bbox_inches="tight")
    return value


if __name__ == "__main__":
    main()
