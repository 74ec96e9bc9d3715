r"""
An elliptic membrane
====================

A steel sheet between two ellipses is pulled outward by 10 MPa on its outer edge, and its inner edge is free.
It is in plane stress, and obeys :math:`\nabla \cdot \sigma(w) = 0` for the displacement :math:`w`. Lengths
are in millimetres.

By symmetry a quarter is enough. On the two cuts, the normal displacement and the shear stress are zero. This
is the NAFEMS benchmark LE1, which publishes the hoop stress at the end of the inner ellipse's long axis.
"""

from pathlib import Path

import rbfpde as rp
from rbfpde.mechanics import stress, von_mises


def main() -> float:
    ring = rp.Ellipse((0, 0), (3250, 2750), name="outer") - rp.Ellipse((0, 0), (2000, 1000), name="inner")
    quarter = ring & rp.Rectangle((0, 0), (4000, 4000))
    w, n = rp.VectorField("w", quarter), rp.normal(quarter)
    sigma = stress(w, young=210_000, poisson=0.3, plane="stress")
    boundary = {
        "outer": rp.Eq(sigma * n, 10 * n),
        "inner": rp.Eq(sigma * n, 0),
        ("left", "bottom"): [rp.Eq(w.dot(n), 0), rp.Eq(sigma[0, 1], 0)],
    }
    solution = rp.Problem(quarter, rp.Eq(rp.div(sigma), 0), boundary).solve()

    hoop = float(solution((2000, 0), sigma[1, 1]))
    print(f"sigma_yy(2000, 0) = {hoop:.3f}; published 92.7")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/nafems_le1.vtu", {"stress": sigma, "von_mises": von_mises(sigma)})
    solution.plot(von_mises(sigma), label="von Mises stress in MPa").figure.savefig(
        "output/nafems_le1.png", bbox_inches="tight"
    )
    return hoop


if __name__ == "__main__":
    main()
