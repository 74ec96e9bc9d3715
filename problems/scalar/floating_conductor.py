"""A charged wire off the centre of an earthed pipe. Its potential is an unknown number."""

from pathlib import Path

import numpy as np

import rbfpde as rp


def main() -> float:
    gap = rp.Disk((0, 0), 2, name="pipe") - rp.Disk((0.8, 0), 0.5, name="wire")
    V, V0 = rp.Field("V", gap), rp.Unknown("V0")
    equations = [rp.Eq(rp.laplacian(V), 0), rp.Eq(rp.integral(rp.dn(V), on="wire"), 1)]
    solution = rp.Problem(gap, equations, {"wire": rp.Eq(V, V0), "pipe": rp.Eq(V, 0)}).solve()

    potential, exact = float(solution.value(V0)), np.arccosh((2**2 + 0.5**2 - 0.8**2) / 2) / (2 * np.pi)
    print(f"the wire's potential is {potential:.8f}; exact {exact:.8f}")
    Path("output").mkdir(exist_ok=True)
    solution.write("output/floating_conductor.vtu", {"E": -rp.grad(V)})
    solution.plot().figure.savefig("output/floating_conductor.png", bbox_inches="tight")
    return potential


if __name__ == "__main__":
    main()
