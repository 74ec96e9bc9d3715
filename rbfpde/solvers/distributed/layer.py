"""One rank's rows of the output layer."""

from dataclasses import replace

import numpy as np

from rbfpde.arrays import Array, Indices
from rbfpde.kernels.polynomials import dimension
from rbfpde.solvers.distributed.rows import Rows, rows_of
from rbfpde.solvers.distributed.schwarz import Schwarz
from rbfpde.solvers.distributed.system import System, collect_garbage, wants_schwarz
from rbfpde.solvers.null_modes import NullModes
from rbfpde.solvers.output_layer import OutputLayer
from rbfpde.solvers.sparse import Blocks, Solver


class DistributedLayer(OutputLayer):
    """``unknowns`` counts only this rank's."""

    def release(self) -> None:
        super().release()
        collect_garbage(self.linearization.discretization.ranks)

    def _factorize(self, blocks: Blocks, sizes: Indices) -> Solver:
        share = self.linearization.discretization.share
        cells = share.cells.tolist()
        whole = {(cells[row], cells[column]): blocks.pop((row, column)) for row, column in list(blocks)}
        self._join_ranks(whole)
        rows = rows_of(share, whole, sizes)
        if not wants_schwarz(share.ranks):
            return System(rows, None)
        return System(rows, self._schwarz(rows))

    def _join_ranks(self, blocks: Blocks) -> None:
        """Add the blocks of the faces between ranks. Each side sends what its functions do to the rows."""
        share = self.linearization.discretization.share
        parcels = {
            rank: [self._waiting[face][2] for face, _ in border] for rank, border in share.borders.items()
        }
        for rank, trials in share.ranks.exchange(parcels).items():
            for (face, other), trial in zip(share.borders[rank], trials, strict=True):
                cell, test, _ = self._waiting.pop(face)
                pair = int(share.cells[cell]), other
                blocks[pair] = blocks.get(pair, 0) + test.T @ trial

    def _schwarz(self, rows: Rows) -> Schwarz:
        """Its coarse level has the free directions nearest to the polynomials of least energy."""
        discretization = self.linearization.discretization
        form, space = discretization.form, discretization.space
        count = dimension(form.dim, max(form.equations.order() - 1, 1))
        smooth: dict[int, list[Array]] = {}
        for batch, local in zip(space.batches, self._locals, strict=True):
            low = np.arange(local.scales.shape[1]) % batch.basis.size < count
            sides = [
                np.linalg.svd((part[:, low] / local.scales[:, low, None]).conj().mT, full_matrices=False)[0]
                for part in (local.tests, local.free)
            ]
            for k, cell in enumerate(batch.cells.tolist()):
                smooth[cell] = [side[k] for side in sides]
        tests, trials = zip(*(smooth[cell] for cell in range(len(space))), strict=True)
        return Schwarz(rows, discretization.share.whole(space.centers), tests, trials)

    def _pin(self, modes: NullModes) -> list[tuple[int, Array]]:
        self._pinned = np.array(modes.anchors) >= 0
        anchors = [cell for cell in modes.anchors if cell >= 0]
        return super()._pin(replace(modes, coefficients=modes.coefficients[self._pinned], anchors=anchors))

    def _solve(self, moments: Array, mismatch: Array) -> tuple[Array, Array]:
        change, own = super()._solve(moments, mismatch)
        if self.modes is None:
            return change, own
        reactions = np.zeros(len(self._pinned), own.dtype)
        reactions[self._pinned] = own
        return change, self.linearization.discretization.ranks.sum(reactions)
