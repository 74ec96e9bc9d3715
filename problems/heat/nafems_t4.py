"""NAFEMS T4: heat conduction in a plate that is cooled by convection on two sides."""

from pathlib import Path

import rbfpde as rp


def main() -> float:
    plate = rp.Rectangle((0, 0), (0.6, 1))
    T, k = rp.Field("T", plate), 52
    boundary = {
        "bottom": rp.Eq(T, 100),
        "left": rp.Eq(rp.dn(T), 0),
        ("right", "top"): rp.Eq(-k * rp.dn(T), 750 * T),
    }
    solution = rp.Problem(plate, rp.Eq(rp.div(k * rp.grad(T)), 0), boundary).solve(tol=1e-8)

    temperature = float(solution((0.6, 0.2)))
    print(f"T(0.6, 0.2) = {temperature:.7f}; by series 18.2537565")
    Path("output").mkdir(exist_ok=True)
    solution.write("output/nafems_t4.vtu", {"flux": -k * rp.grad(T)})
    solution.plot().figure.savefig("output/nafems_t4.png", bbox_inches="tight")
    return temperature


if __name__ == "__main__":
    main()
