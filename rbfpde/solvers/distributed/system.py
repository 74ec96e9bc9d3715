"""The output layer's matrix and its solver, in PETSc."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from rbfpde import launcher
from rbfpde.arrays import Array
from rbfpde.errors import ConvergenceError
from rbfpde.mpi import MpiRanks
from rbfpde.ranks import Ranks
from rbfpde.solvers.distributed.rows import Rows
from rbfpde.solvers.distributed.schwarz import Schwarz
from rbfpde.solvers.sparse import Singular
from rbfpde.threads import threaded_blas

_RESIDUAL, _ROUNDING = 1e-11, 1e-14
"""A solution x of A x = b is accepted if |b - A x| <= _RESIDUAL |b| + _ROUNDING |A| |x|."""
_PASSES = 4
_ROOM = (30, 200, 1000)
"""MUMPS's spare workspace in percent, at each try. How much the pivoting needs is not known beforehand."""

_GRAM_SCHMIDT = "orthogonalization" if PETSc.Sys.getVersion() >= (3, 26) else "gmres"
_DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
_ITERATIVE = {
    "ksp_type": "fgmres",
    "ksp_rtol": 1e-13,
    "ksp_atol": 0,
    "ksp_max_it": 2000,
    "ksp_gmres_restart": 200,
    f"ksp_{_GRAM_SCHMIDT}_cgs_refinement_type": "refine_always",
}


def wants_schwarz(ranks: Ranks) -> bool:
    options = PETSc.Options()
    default = not PETSc.Sys.hasExternalPackage("mumps") and not options.hasName("pc_type")
    return ranks.any(options.getBool("rbfpde_schwarz", default))


def collect_garbage(ranks: Ranks) -> None:
    """Free the matrices and factors that all ranks have dropped. PETSc can only do so collectively."""
    assert isinstance(ranks, MpiRanks)
    with _in_petsc(ranks):
        PETSc.garbage_cleanup(ranks.comm)


class System:
    """Solves by MUMPS, by FGMRES with ``schwarz``, or as PETSc's options say. It uses up the ``rows``."""

    def __init__(self, rows: Rows, schwarz: Schwarz | None) -> None:
        ranks = self._ranks = rows.ranks
        self._is_complex = rows.is_complex
        self._scales = np.repeat(rows.scales[rows.cells], rows.sizes[rows.cells])
        collect_garbage(ranks)
        with _in_petsc(ranks):
            self._matrix = _matrix_of(rows)
            self._size = self._matrix.norm(PETSc.NormType.INFINITY)
        # MUMPS orders the graph on one rank, so it should know of the blocks. PETSc 3.26 hands it blocks of
        # several sizes wrongly, which leaves those of one common size.
        block = int(np.gcd.reduce(rows.sizes))
        for room in _ROOM:
            tuning = {"mat_mumps_icntl_14": room, "mat_mumps_icntl_15": -block if block > 1 else 0}
            with _in_petsc(ranks), threaded_blas():
                self._solver = _solver_of(self._matrix, schwarz, tuning)
                failure = self._solver.getPC().getFailedReason()
            if not ranks.any(failure == PETSc.PC.FailedReason.FACTOR_OUTMEMORY):
                break
            with _in_petsc(ranks):
                self._solver.destroy()
        else:
            raise MemoryError("The output layer's factors do not fit in memory. Use more machines.")
        reasons = PETSc.PC.FailedReason
        if failure in (reasons.FACTOR_NUMERIC_ZEROPIVOT, reasons.FACTOR_STRUCT_ZEROPIVOT):
            raise Singular

    def solve(self, right: Array) -> Array:
        """The own unknowns, from the own rows."""
        if self._is_complex:
            return self._solve(right.astype(complex).view(float)).view(complex)
        if self._ranks.any(np.iscomplexobj(right)):
            return self._solve(right.real) + 1j * self._solve(right.imag)
        return self._solve(right)

    def _solve(self, right: Array) -> Array:
        """The true residual decides, whatever the solver was and whatever it reports."""
        ranks, right = self._ranks, right * self._scales
        if not np.isfinite(unit := ranks.max(abs(right).max(initial=0))):
            return np.full(len(right), np.nan)
        if unit == 0:
            return np.zeros(len(right))
        right = right[: 0 if ranks.spare else None] / unit
        given, found, residual = ranks.norm(right), np.zeros(len(right)), right
        history = [1.0]
        while len(history) <= _PASSES:
            with _in_petsc(ranks):
                x, b = self._matrix.createVecs()
                b.array[:] = residual
                self._solver.solve(b, x)
                found = found + x.array_r.real
                x.array[:] = found
                self._matrix.mult(x, b)
                residual = right - b.array_r.real
                x.destroy(), b.destroy()
            history.append(ranks.norm(residual) / given)
            if history[-1] <= _RESIDUAL + _ROUNDING * self._size * ranks.norm(found) / given < np.inf:
                return ranks.with_spares(found) * unit * self._scales
            if not history[-1] < history[-2] / 10:
                break
        raise ConvergenceError(
            f"PETSc did not solve the output layer: {self._solver.getType()} with the preconditioner "
            f"{self._solver.getPC().getType()} left a relative residual of {history[-1]:.1e} after "
            f"{self._solver.getIterationNumber()} iteration(s). Check PETSC_OPTIONS, and that the problem "
            "has a unique solution. A PETSc with MUMPS solves directly.",
            history[1:],
        )


@contextmanager
def _in_petsc(ranks: Ranks) -> Iterator[None]:
    """Ranks that wait inside PETSc cannot be told of an exception, so one in this block ends the job."""
    ranks.gather(None)
    try:
        yield
    except Exception as error:
        launcher.abort(error)


def _matrix_of(rows: Rows) -> Any:
    neighbors = {} if rows.ranks.spare else rows.neighbors()
    sizes = rows.sizes[list(neighbors)].astype(PETSc.IntType)
    counts = np.zeros((2, len(sizes)), PETSc.IntType)  # a row's entries in own columns, and in others
    for k, columns in enumerate(neighbors.values()):
        counts[:, k] = np.bincount(rows.holders[columns] != rows.ranks.rank, rows.sizes[columns], 2)
    shape = (int(sizes.sum()), int(rows.sizes.sum()))
    # Given empty arrays, a spare rank would skip the allocation, which is collective.
    room = tuple(np.repeat(part, sizes) if shape[0] else 1 for part in counts)
    matrix = PETSc.Mat().createAIJ((shape, shape), nnz=room, comm=rows.ranks.comm)
    for cell, columns in neighbors.items():
        values = np.hstack([rows.blocks.pop((cell, column)) for column in columns])
        matrix.setValues(*(rows.unknowns(cells).astype(PETSc.IntType) for cells in ([cell], columns)), values)
    matrix.assemble()
    return matrix


def _solver_of(matrix: Any, schwarz: Schwarz | None, tuning: dict[str, Any]) -> Any:
    """A solver that is set up. Each default yields to the user's option of the same name."""
    options = PETSc.Options()
    chosen = options.getString("pc_type", "lu")
    direct = schwarz is None and chosen == "lu" and PETSc.Sys.hasExternalPackage("mumps")
    defaults = tuning | (_DIRECT if direct else _ITERATIVE)
    defaults = {name: value for name, value in defaults.items() if not options.hasName(name)}
    for name, value in defaults.items():
        options[name] = value
    try:
        solver = PETSc.KSP().create(matrix.comm)
        solver.setOperators(matrix)
        if schwarz is not None:
            solver.getPC().setType("python")
            solver.getPC().setPythonContext(schwarz)
        solver.setFromOptions()
        solver.setUp()
    finally:
        for name in defaults:
            options.delValue(name)
    return solver
