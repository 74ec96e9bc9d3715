r"""
Vortex shedding behind a cylinder
=================================

A fluid starts from rest in a channel with a cylinder in it. The inflow rises and falls again within 8 s, and
the Reynolds number reaches 100, so the wake sheds vortices. The velocity :math:`w` and the pressure :math:`p`
obey the Navier-Stokes equations,

.. math:: \partial_t w + (w \cdot \nabla) w + \nabla p = \nu \nabla^2 w, \qquad \nabla \cdot w = 0,

with :math:`\nu = 0.001`. The fluid sticks to the walls and to the cylinder, and leaves freely on the right.
This is case 2D-3 of Schäfer and Turek's benchmark, whose largest drag and lift coefficients are published.

**This run takes several minutes, and ends with an** ``AccuracyWarning``. The warning says that the estimated
error of the fields is above ``tol``, and it is right to say so. The wake is unstable, so a small early error
grows into a shift of the vortices. Do not rely on where a vortex is at a given time. The largest forces
depend much less on that, as the comparison shows.
"""

from pathlib import Path

import matplotlib.pyplot as plt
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

    # A coefficient is 2 F / (U^2 D), with the mean inflow U = 1 and the diameter D = 0.1.
    forces = np.array([-20 * step.integrate(traction, on="cylinder") for step in trajectory])
    largest = dict(zip(KNOWN, forces.max(axis=0).tolist(), strict=True))
    for name, known in KNOWN.items():
        print(f"largest {name} {largest[name]:.4f}; published {known}")
    print(f"estimated error of the fields {trajectory.error_estimate:.2f}; asked for {tol}")

    Path("output").mkdir(exist_ok=True)
    trajectory[::10].write("output/vortex_shedding.pvd", {"vorticity": rp.curl(w)})
    trajectory[::5].animate(w, "output/vortex_shedding.gif")
    figure, (wake, history) = plt.subplots(2, figsize=(8, 5), layout="constrained")
    trajectory[3 * len(times) // 4].plot(rp.curl(w), wake, label="vorticity", cmap="RdBu", vmin=-30, vmax=30)
    history.plot(times, forces, label=list(KNOWN))
    history.set(xlabel="t in s", ylabel="force coefficient")
    history.legend()
    figure.savefig("output/vortex_shedding.png")
    return largest


if __name__ == "__main__":
    main()
