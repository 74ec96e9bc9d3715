"""A clamped square plate under a uniform load: an equation of fourth order."""

from pathlib import Path

import rbfpde as rp


def main() -> float:
    square = rp.Rectangle((0, 0), (1, 1))
    w = rp.Field("w", square)
    equation = rp.Eq(rp.laplacian(rp.laplacian(w)), 1)
    solution = rp.Problem(square, equation, {"*": [rp.Eq(w, 0), rp.Eq(rp.dn(w), 0)]}).solve(tol=1e-7)

    deflection = float(solution((0.5, 0.5)))
    print(f"w(0.5, 0.5) = {deflection:.10f}; known 0.00126532")
    Path("output").mkdir(exist_ok=True)
    solution.write("output/clamped_plate.vtu")
    solution.plot().figure.savefig("output/clamped_plate.png", bbox_inches="tight")
    return deflection


if __name__ == "__main__":
    main()
