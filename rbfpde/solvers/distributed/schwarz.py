"""A two-level preconditioner, for a PETSc without MUMPS or a problem too large for it.

A coarse solve, with a few smooth functions in each neighborhood, is followed by restricted additive
Schwarz: each rank solves exactly on its own neighborhoods and those next to them.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import block_diag

from rbfpde.arrays import Array, Indices
from rbfpde.solvers.distributed.rows import Rows, as_real
from rbfpde.solvers.sparse import Blocks, Singular, Solver, factorize


class Schwarz:
    """The context of a PETSc preconditioner of the type "python".

    ``tests`` and ``trials`` are the coarse functions (unknowns, k) of each own cell.
    """

    def __init__(self, rows: Rows, centers: Array, tests: Sequence[Array], trials: Sequence[Array]) -> None:
        self._ranks = rows.ranks
        if rows.is_complex:
            tests, trials = ([as_real(part) for part in side] for side in (tests, trials))
        self._restriction = block_diag(tests, format="csr").T
        self._extension = block_diag(trials, format="csr")
        trial_of = dict(zip(rows.cells.tolist(), trials, strict=True))
        neighbors = rows.neighbors()
        facing: dict[int, set[int]] = {}
        for row, column in rows.blocks:
            if column not in trial_of:
                facing.setdefault(int(rows.holders[column]), set()).add(row)
        parcels = {
            rank: (
                {cell: trial_of[cell] for cell in cells},
                {(cell, other): rows.blocks[cell, other] for cell in cells for other in neighbors[cell]},
            )
            for rank, cells in facing.items()
        }
        blocks = dict(rows.blocks)
        for far_trials, far_blocks in rows.ranks.exchange(parcels).values():
            trial_of |= far_trials
            blocks |= far_blocks
        self._coarse = self._coarse_solver(rows, centers, tests, trial_of)
        cells = np.array(list(trial_of))  # the own ones first
        self._subdomain = factorize(_renumbered(blocks, cells), rows.sizes[cells], centers[cells])
        self._unknowns = rows.unknowns(cells).astype(PETSc.IntType)

    def setUp(self, preconditioner: Any) -> None:
        self._matrix = preconditioner.getOperators()[0]
        self._residual = self._matrix.createVecLeft()
        self._near = PETSc.Vec().createSeq(len(self._unknowns), comm=PETSc.COMM_SELF)
        wanted = PETSc.IS().createGeneral(self._unknowns, comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._residual, wanted, self._near, None)

    def apply(self, preconditioner: Any, right: Any, result: Any) -> None:
        count = right.getLocalSize()  # none on a spare rank
        result.zeroEntries()
        parts = self._ranks.gather(self._restriction @ right.array_r.real if count else np.zeros(0))
        if self._coarse is not None and count:
            first = sum(map(len, parts[: self._ranks.rank]))
            weights = self._coarse.solve(np.concatenate(parts))
            result.array[:] = self._extension @ weights[first : first + self._extension.shape[1]]
        self._matrix.mult(result, self._residual)
        self._residual.aypx(-1, right)
        self._scatter.scatter(self._residual, self._near)
        result.array[:] += self._subdomain.solve(self._near.array_r.real.copy())[:count]

    def _coarse_solver(
        self, rows: Rows, centers: Array, tests: Sequence[Array], trial_of: dict[int, Array]
    ) -> Solver | None:
        """Every rank factorises the whole coarse matrix. None if that is singular."""
        test_of = dict(zip(rows.cells.tolist(), tests, strict=True))
        own = {(i, j): test_of[i].T @ block @ trial_of[j] for (i, j), block in rows.blocks.items()}
        blocks = {pair: block for part in rows.ranks.gather(own) for pair, block in part.items()}
        cells = np.argsort(rows.holders, kind="stable")
        sizes = np.array([len(blocks[cell, cell]) for cell in cells.tolist()])
        with suppress(Singular):
            return factorize(_renumbered(blocks, cells), sizes, centers[cells])
        return None


def _renumbered(blocks: Blocks, cells: Indices) -> Blocks:
    """Copies of the blocks among ``cells``, by the positions in that array."""
    places = {cell: place for place, cell in enumerate(cells.tolist())}
    return {(places[i], places[j]): block.copy() for (i, j), block in blocks.items() if j in places}
