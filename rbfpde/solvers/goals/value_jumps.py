"""The solution close to a jump in the prescribed values, and whether a quantity is unbounded there.

Close to the jump the fields depend on the angle alone, u = f(angle), so slopes and pressures go as 1 / r. The
flux across every ray is then the same, c / r, which gives f' = M^-1 c, where M is the principal part of the
equations for the direction across the ray. The jump, which is the integral of f', fixes c.

An integrand is evaluated on these fields at two tiny radii. Its integral diverges if the smaller radius adds
as much to it as the larger, for each factor e in r. So fluxes that cancel, and weights that vanish, are seen.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy

from rbfpde.arrays import Array, Indices, Mask
from rbfpde.assembly.discretization import sites_in
from rbfpde.assembly.supports import Support
from rbfpde.geometry.interface import extent_of, rounding_of, shape_error_of
from rbfpde.solvers.adapt.setup import Setup
from rbfpde.solvers.estimate.sharp import JUMP, Sharp
from rbfpde.solvers.goals.wedges import Wedges
from rbfpde.symbolic.evaluation import Evaluator
from rbfpde.symbolic.fields import Jet, jets_in

_RADII = np.array([1e-7, 1e-9])
"""Relative to the domain's size."""
_LASTING = 0.9
"""What keeps this part of its size from one radius to the other does not fall: r^0.02 would."""
_SCALES = -np.log(np.finfo(float).eps)
"""The number of factors e between the domain's size and the rounding of its coordinates."""
_NOISE = (1e-4, 0.1)
"""Terms that cancel to this part of the slopes' size cancel exactly. Higher derivatives are differences."""
_FRACTIONS = np.linspace(0, 1, 49)
_SWEEPS = 6
"""The rounds of substitution for coefficients that depend on the fields."""
_ANY_VALUE = 0.618
"""It stands for a field that has no prescribed value at the place."""


@dataclass(frozen=True)
class Growth:
    """What an integral gains at each place as the radius falls by the factor e."""

    rates: Array
    """(wedges, radii)"""
    noise: Array
    """(wedges,) the rate that is still taken for zero."""


class ValueJumps:
    """The fields at the wedges where the values jump, as arrays (wedges, radii, angles, fields)."""

    def __init__(self, setup: Setup, wedges: Wedges, scalars: Mapping[Jet, complex]) -> None:
        self._setup, self._scalars, size = setup, scalars, extent_of(setup.domain)
        self._radii = np.maximum(_RADII * size, np.array([1e4, 1e2]) * rounding_of(setup.domain))
        # The facets of a CAD model leave the true edge, and only there need two faces' values agree.
        self._radii[0] = max(self._radii[0], 10 * shape_error_of(setup.domain)[0] * size)
        self._wedges = wedges
        values, given = self._prescribed()
        steps = abs(values[:, :, 1] - values[:, :, 0]) * given[:, None]
        least = _LASTING * steps[:, 0] + 1e-12 * abs(values).max(axis=(1, 2))
        jumping = (steps[:, 1] > least).any(axis=1)
        self._wedges = wedges.subset(jumping)
        if len(self):
            self._solve(values[jumping], given[jumping])

    def __len__(self) -> int:
        return len(self._wedges)

    def growth(self, integrand: sympy.Expr, support: Support, divisor: float) -> Growth:
        """That of an integral over the ``divisor``."""
        wedges, in_volume = self._wedges, support.faces is None
        lengths = wedges.lengths * (2 * np.pi * wedges.points[:, 0] if self._setup.form.revolved else 1)
        inside = self._within(support)
        shares = inside * lengths[:, None] * (self._steps if in_volume else 1) / divisor
        weights = shares[:, None] * self._radii[:, None] ** (1 + in_volume)
        values, noise = self._sampled(integrand, inside)
        return Growth(np.sum(weights * values, axis=2), np.sum(weights * noise, axis=2)[:, 1])

    def of_integrals(self, parts: list[tuple[complex, Growth]], negligible: float) -> Sharp | None:
        """The place at which the real part of a weighted sum of integrals diverges fastest, if it does.

        A jump is ignored if it adds a ``negligible`` amount over all the scales that can be told apart.
        """
        wide, close = abs(np.real(np.sum([weight * own.rates for weight, own in parts], axis=0))).T
        noise = np.sum([abs(weight) * own.noise for weight, own in parts], axis=0)
        rates = close * (close > noise) * (close > _LASTING * wide)
        return self._worst(rates) if _SCALES * rates.sum() > negligible else None

    def of_peak(self, integrand: sympy.Expr, support: Support, negligible: Array) -> Sharp | None:
        """The place toward which an expression rises without limit. Jumps below ``negligible`` (fields,) are
        ignored.
        """
        values, noise = self._sampled(integrand, self._within(support))
        return self._rising(values.real, noise, negligible)

    def of_point(self, integrand: sympy.Expr, point: Array, negligible: Array) -> Sharp | None:
        """The same for the size of an expression at a point."""
        here = np.linalg.norm(self._wedges.points - point, axis=1) < self._radii[1]
        values, noise = self._sampled(
            integrand, np.broadcast_to((here & self._elliptic)[:, None], self._regions.shape)
        )
        return self._rising(abs(values), noise, negligible)

    def _rising(self, values: Array, noise: Array, negligible: Array) -> Sharp | None:
        rises = _LASTING * (values - noise)[:, 1] > abs(values[:, 0])
        matters = (abs(self._values[:, 1, -1] - self._values[:, 1, 0]) > negligible).any(axis=1)
        heights = (values[:, 1] * rises).max(axis=1) * matters
        return self._worst(heights) if heights.any() else None

    def _worst(self, sizes: Array) -> Sharp:
        point = self._wedges.points[np.argmax(sizes > 0.999 * sizes.max())]
        return Sharp(np.where(abs(point) < self._radii[1], 0.0, point), JUMP)

    def _within(self, support: Support) -> Mask:
        """(wedges, angles) the rays that belong to a support."""
        wedges, inside = self._wedges, np.zeros(self._regions.shape, bool)
        if support.faces is None:
            inside[:] = np.isin(self._regions, support.regions or self._regions)
        elif support.holds is None:
            inside[:, [0, -1]] = support.faces(wedges.partition)[wedges.faces]
        else:
            inside[:, [0, -1]] = support.holds(np.concatenate(wedges.beside)).reshape(-1, 2)
        return inside & self._elliptic[:, None]

    def _sampled(self, integrand: sympy.Expr, inside: Mask) -> tuple[Array, Array]:
        """(wedges, radii, angles) an expression and its noise on the rays that are ``inside``; else zero."""
        plain, noisy = (
            np.where(
                inside[:, None], self._evaluator(shaken).array(integrand).reshape(self._values.shape[:3]), 0
            )
            for shaken in (False, True)
        )
        plain, noisy = (np.where(np.isfinite(own), own, 0) for own in (plain, noisy))
        return plain, abs(noisy - plain)

    def _prescribed(self) -> tuple[Array, Mask]:
        """The values (wedges, radii, 2, fields) on both faces, and which (wedges, fields) have both."""
        setup, wedges, fields = self._setup, self._wedges, self._setup.form.fields
        along, across = wedges.directions(np.array([0.0, 1.0]))
        points = wedges.points[:, None, None] + self._radii[:, None, None] * along[:, None]
        shape = points.shape[:3]
        normals = np.broadcast_to((across * [[-1], [1]])[:, None], points.shape)
        faces = np.broadcast_to(wedges.faces[:, None], shape)
        owners, regions = setup.owners[wedges.partition.face_patches[faces]], self._regions_of(faces)
        values, given = np.zeros((*shape, len(fields)), complex), np.zeros((*shape, len(fields)), bool)
        for owner in np.unique(owners).tolist():
            rows, own = setup.form.conditions[owner], owners == owner
            sites = sites_in(setup.domain, points[own], regions[own], normals=normals[own])
            evaluator = Evaluator(sites, lambda jet: np.float64(0) if jet.dim else self._scalars[jet])
            matrices = np.zeros((own.sum(), len(rows), len(fields)), complex)
            for term in rows.terms:
                if rows.order(term.row) == 0 and not jets_in(term.coefficient):
                    matrices[:, term.row, fields.index(term.jet.base)] = evaluator(term.coefficient)
            data = np.column_stack([evaluator.array(residual) for residual in rows.residuals])
            matrices, data = (np.nan_to_num(part, posinf=0, neginf=0) for part in (matrices, data))
            inverses = np.linalg.pinv(matrices)
            values[own] = -np.einsum("pfr,pr->pf", inverses, data)
            given[own] = np.einsum("pfr,prf->pf", inverses, matrices).real > 1 - 1e-9
        both = np.asarray(given.all(axis=(1, 2)))
        # A vector counts only if all of its components are given.
        both = np.column_stack(
            [both[:, [f.name == field.name for f in fields]].all(axis=1) for field in fields]
        )
        values = np.where(both[:, None, None], values, _ANY_VALUE)
        return values if values.imag.any() else values.real, both

    def _regions_of(self, faces: Indices) -> Indices:
        return self._wedges.partition.regions[self._wedges.partition.faces[faces, 0]]

    def _solve(self, ends: Array, given: Mask) -> None:
        wedges, domain, form = self._wedges, self._setup.domain, self._setup.form
        along, self._across = wedges.directions(_FRACTIONS)
        self._along = along
        self._steps = wedges.angles[:, None] * np.convolve(np.diff(_FRACTIONS), [0.5, 0.5])
        reaches = np.linalg.norm(wedges.beside - wedges.points[:, None], axis=2).min(axis=1)
        round_ = wedges.points[:, None] + reaches[:, None, None] * along
        cells = wedges.partition.locate(round_.reshape(-1, form.dim)).reshape(len(self), -1)
        cells[:, [0, -1]] = -1
        nearest = self._regions_of(wedges.faces[:, (_FRACTIONS > 0.5).astype(int)])
        self._regions = np.where(cells < 0, nearest, wedges.partition.regions[cells])
        points = wedges.points[:, None, None] + self._radii[:, None, None] * along[:, None]
        normals = np.broadcast_to(
            (self._across * np.where(_FRACTIONS > 0.5, 1, -1)[:, None])[:, None], points.shape
        )
        regions = np.broadcast_to(self._regions[:, None], points.shape[:3]).ravel()
        self._sites = sites_in(
            domain, points.reshape(-1, form.dim), regions, normals=normals.reshape(-1, form.dim)
        )

        first, jumps = ends[:, :, :1], ends[:, :, 1:] - ends[:, :, :1]
        self._values = first + _FRACTIONS[:, None] * jumps
        self._turns = np.ones((len(_FRACTIONS), 1)) * jumps / wedges.angles[:, None, None, None]
        identity, pairs = np.eye(len(form.fields)), (given[:, :, None] & given[:, None])[:, None]
        for _ in range(1 if form.linear else _SWEEPS):
            matrices = self._principal()
            sizes = abs(np.linalg.det(matrices))
            self._elliptic = _is_elliptic(sizes, self._regions)
            inverses = np.linalg.inv(np.where(self._elliptic[:, None, None, None, None], matrices, identity))
            # A field without prescribed values has no flux across the rays, and neither has a constraint.
            totals = np.where(pairs, np.einsum("wa,wrafg->wrfg", self._steps, inverses), identity)
            fluxes = np.linalg.solve(totals, jumps.mT)
            self._turns = (inverses @ fluxes[:, :, None])[..., 0]
            gains = (
                np.cumsum(self._turns[:, :, 1:] + self._turns[:, :, :-1], axis=2)
                * self._steps[:, :1, None, None]
            )
            self._values = first + np.concatenate([0 * gains[:, :, :1], gains], axis=2) * given[:, None, None]

    def _principal(self) -> Array:
        """(wedges, radii, angles, fields, fields) the matrix M. A field that is absent gets a 1."""
        form, evaluator, shape = self._setup.form, self._evaluator(), self._values.shape
        matrices = np.zeros((*shape, shape[-1]), complex)
        for term in form.equations.terms:
            column = form.fields.index(term.jet.base)
            if term.jet.order + form.drops[column] + form.drops[term.row] == 2:
                factors = np.prod(self._across ** np.array(term.jet.alpha), axis=2)[:, None]
                matrices[..., term.row, column] += factors * evaluator.array(term.coefficient).reshape(
                    shape[:3]
                )
        matrices = np.nan_to_num(matrices, posinf=0, neginf=0)
        matrices += ~matrices.any(axis=-1, keepdims=True) * np.eye(shape[-1]) * (shape[-1] > 1)
        return matrices if matrices.imag.any() else matrices.real

    def _evaluator(self, shaken: bool = False) -> Evaluator:
        """If ``shaken``, each derivative has as large an error as is taken for noise."""
        form = self._setup.form

        def field(jet: Jet) -> Array | complex:
            if not jet.dim:
                return self._scalars[jet]
            column = form.fields.index(jet.base)
            if not (order := jet.order + form.drops[column]):
                return self._values[..., column].ravel()
            own = self._derivative(column, jet.alpha)
            kin = [other.name == jet.base.name for other in form.fields]
            largest = abs(self._turns[..., kin]).max(axis=(2, 3))[..., None]
            phase = 3 * column + np.dot(jet.alpha, (0, 1, 2)[: form.dim])
            own = own + shaken * _NOISE[order > 1] * np.cos(2.4 * phase) * largest
            return (own / self._radii[:, None] ** order).ravel()

        return Evaluator(self._sites, field)

    def _derivative(self, column: int, alpha: tuple[int, ...]) -> Array:
        """(wedges, radii, angles) a slope, a pressure or a higher derivative, without its power of 1 / r."""
        axes, own = np.repeat(np.arange(len(alpha)), alpha).tolist(), self._turns[..., column]
        if not self._setup.form.drops[column]:
            own = own * self._across[:, None, :, axes.pop()]
        for power, axis in enumerate(axes, 1):
            turns = np.gradient(own, _FRACTIONS, axis=2, edge_order=2) / self._wedges.angles[:, None, None]
            own = turns * self._across[:, None, :, axis] - power * own * self._along[:, None, :, axis]
            # A difference across an interface is no derivative.
            own = own * (np.gradient(self._regions, axis=1) == 0)[:, None]
        return own


def _is_elliptic(sizes: Array, regions: Indices) -> Mask:
    """Whether there is diffusion in every direction. If not, the solution has layers, and another form."""
    same = (regions[:, :, None] == regions[:, None])[:, None]
    return (sizes > 1e-12 * (same * sizes[:, :, None]).max(axis=3)).all(axis=(1, 2))
