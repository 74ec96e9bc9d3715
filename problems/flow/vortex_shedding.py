"""Vortices leave a cylinder as the inflow rises and falls (Schaefer and Turek's case 2D-3).

It takes minutes, and ends with an AccuracyWarning: the wake is unstable, so the error in the vortices' places
grows beyond tol. The largest forces on the cylinder hardly depend on that.
"""

from pathlib import Path

import numpy as np
import sympy

import rbfpde as rp
from rbfpde import t, y

KNOWN = {"drag": 2.9509, "lift": 0.478}


def main(end: float = 8, tol: float = 3e-2) -> dict[str, float]:
    channel = rp.Rectangle((0, 0), (2.2, 0.41)) - rp.Disk((0.2, 0.2), 0.05, name="cylinder")
    w, p, n = rp.VectorField("velocity", channel), rp.Field("pressure", channel), rp.normal(channel)
    equations = [
        rp.Eq(w.diff(t) + rp.grad(w) * w + rp.grad(p), 1e-3 * rp.laplacian(w)),
        rp.Eq(rp.div(w), 0),
    ]
    traction = 1e-3 * rp.dn(w) - p * n
    inflow = (6 * sympy.sin(sympy.pi * t / 8) * y * (0.41 - y) / 0.41**2, 0)
    boundary = {"left": rp.Eq(w, inflow), "right": rp.Eq(traction, 0), "*": rp.Eq(w, 0)}
    times = np.linspace(0, end, round(50 * end) + 1)
    trajectory = rp.Problem(channel, equations, boundary).evolve({w: (0, 0)}, times, tol)

    forces = [-20 * step.integrate(traction, on="cylinder") for step in trajectory]
    largest = dict(zip(KNOWN, np.max(forces, axis=0).tolist(), strict=True))
    for name, known in KNOWN.items():
        print(f"largest {name} {largest[name]:.4f}; published {known}")
    Path("output").mkdir(exist_ok=True)
    trajectory[::5].write("output/vortex_shedding.pvd", {"vorticity": rp.curl(w)})
    trajectory[::5].animate(w, "output/vortex_shedding.gif")
    trajectory[3 * len(times) // 4].plot(w).figure.savefig("output/vortex_shedding.png", bbox_inches="tight")
    return largest


if __name__ == "__main__":
    main()
