"""The lid-driven cavity: steady Navier-Stokes from rest, against Botella and Peyret's values."""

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
    solution.plot(w).figure.savefig("output/cavity.png", bbox_inches="tight")
    return speed


if __name__ == "__main__":
    main()
