r"""
The tones of two drums
======================

A membrane that is fixed along its edge vibrates in the modes of

.. math:: -\nabla^2 u = \lambda u, \qquad u = 0 \text{ on the boundary},

at frequencies proportional to :math:`\sqrt{\lambda}`. The script finds the first six for a round drum and for
an L-shaped one. Those of the disk are the squared zeros of Bessel functions, and most of them come in pairs.
Those of the L-shape are published values.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import sympy
from scipy.special import jn_zeros

import rbfpde as rp

KNOWN = {
    "disk": np.sort([zero**2 for n in range(-3, 4) for zero in jn_zeros(abs(n), 2)])[:6],
    "l_shape": np.array([9.6397238440219, 15.19725193, 2 * np.pi**2, 29.5214811, 31.9126360, 41.4745099]),
}


def spectrum_of(drum: rp.Domain) -> rp.Spectrum:
    u, lam = rp.Field("u", drum), sympy.Symbol("lam")
    return rp.Problem(drum, rp.Eq(-rp.laplacian(u), lam * u), {"*": rp.Eq(u, 0)}).eigen(lam, k=6)


def main() -> dict[str, np.ndarray]:
    spectra = {
        "disk": spectrum_of(rp.Disk((0, 0), 1)),
        "l_shape": spectrum_of(rp.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])),
    }
    Path("output").mkdir(exist_ok=True)
    figure, panels = plt.subplots(4, 3, figsize=(11, 11.5), layout="constrained")
    for (name, spectrum), axes in zip(spectra.items(), panels.reshape(2, 6), strict=True):
        for k, (value, mode) in enumerate(zip(spectrum.values, spectrum.modes, strict=True)):
            print(f"{name} {k + 1}: {value:.8f}; known {KNOWN[name][k]:.8f}")
            mode.plot(ax=axes[k]).set_title(f"eigenvalue {value:.6f}")
    spectra["l_shape"].modes[0].write("output/vibrating_membrane.vtu")
    figure.savefig("output/vibrating_membrane.png")
    return {name: spectrum.values for name, spectrum in spectra.items()}


if __name__ == "__main__":
    main()
