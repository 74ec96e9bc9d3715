r"""
The lid-driven cavity
=====================

The lid of a square box slides to the right at unit speed and stirs the fluid inside. The velocity :math:`w`
and the pressure :math:`p` obey the steady Navier-Stokes equations,

.. math:: (w \cdot \nabla) w + \nabla p = \nu \nabla^2 w, \qquad \nabla \cdot w = 0,

at the Reynolds number :math:`1 / \nu = 1000`. The fluid sticks to all four walls. You need give neither a
first guess nor a level for the pressure. The known value is the strongest backflow on the vertical centre
line, from Botella and Peyret's spectral solution.
"""

from pathlib import Path

import rbfpde as rp

KNOWN = {100: (0.4581, -0.2140424), 1000: (0.1717, -0.3885698)}


def main(reynolds: int = 1000) -> float:
    box = rp.Rectangle((0, 0), (1, 1))
    w, p = rp.VectorField("velocity", box), rp.Field("pressure", box)
    equations = [rp.Eq(rp.grad(w) * w + rp.grad(p), rp.laplacian(w) / reynolds), rp.Eq(rp.div(w), 0)]
    solution = rp.Problem(box, equations, {"top": rp.Eq(w, (1, 0)), "*": rp.Eq(w, 0)}).solve(tol=1e-4)

    height, known = KNOWN[reynolds]
    speed = float(solution((0.5, height), w[0]))
    print(f"Re {reynolds}: u(0.5, {height}) = {speed:.6f}; known {known}")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/cavity.vtu", {"vorticity": rp.curl(w)})
    solution.plot(w, label="speed", streamlines=w).figure.savefig("output/cavity.png", bbox_inches="tight")
    return speed


if __name__ == "__main__":
    main()
