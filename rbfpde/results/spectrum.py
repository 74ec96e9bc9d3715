"""The public Spectrum class: the eigenvalues and modes that ``Problem.eigen`` returns."""

from collections.abc import Sequence

from rbfpde.arrays import Array
from rbfpde.display import html
from rbfpde.results.solution import Solution
from rbfpde.results.summary import card_of


class Spectrum:
    """Eigenvalues and their modes, as ``Problem.eigen`` returns them.

    Examples
    --------
    >>> string = rp.Interval(0, np.pi)
    >>> u, lam = rp.Field("u", string), sympy.Symbol("lam")
    >>> problem = rp.Problem(string, rp.Eq(-rp.laplacian(u), lam * u), {"*": rp.Eq(u, 0)})
    >>> spectrum = problem.eigen(lam, k=3)
    >>> spectrum.values.round(5).tolist()
    [1.0, 4.0, 9.0]
    >>> print(f"{spectrum.modes[0].integrate(u**2):.5f}")
    1.00000
    """

    def __init__(self, name: str, values: Array, modes: Sequence[Solution]) -> None:
        self._name, self._values, self._modes = name, values, tuple(modes)

    @property
    def values(self) -> Array:
        """The eigenvalues in ascending order of their real parts, each as often as it repeats."""
        return self._values.copy()

    @property
    def modes(self) -> list[Solution]:
        """A Solution for each value, in which the eigenvalue's symbol stands for that value.

        The integral of a mode's squared magnitude, summed over all fields but pressures, is 1. The modes of
        a repeated value are orthogonal in the same sense.
        """
        return list(self._modes)

    @property
    def error_estimate(self) -> float:
        """The largest estimated relative error of any value or mode."""
        return max(mode.error_estimate for mode in self._modes)

    @property
    def converged(self) -> bool:
        """Whether ``error_estimate`` meets the tolerance."""
        return all(mode.converged for mode in self._modes)

    def __len__(self) -> int:
        return len(self._modes)

    def _repr_html_(self) -> str:
        first = self._modes[0]._result
        rows = [("estimated error", html.verdict(self.error_estimate, first.tol, self.converged))]
        rows += [
            (f"mode {index}", f"{value:.8g}, with an error of {mode.error_estimate:.1e}")
            for index, (value, mode) in enumerate(zip(self._values, self._modes, strict=True))
        ]
        shown = [(f"mode {index}", mode._result) for index, mode in enumerate(self._modes[:2])]
        return card_of(f"Spectrum of {self._name}", rows, shown)

    def __repr__(self) -> str:
        first = self._modes[0]
        verdict = "converged" if self.converged else "NOT converged"
        lines = [
            f"Spectrum of {self._name} on {first.domain!r}",
            f"  {first.unknowns} unknowns, tol {first._result.tol:g}: {verdict}",
        ]
        for index, (value, mode) in enumerate(zip(self._values, self._modes, strict=True)):
            lines.append(f"  {index:3d}  {value:<18.10g}  estimated error {mode.error_estimate:.1e}")
        return "\n".join(lines)
