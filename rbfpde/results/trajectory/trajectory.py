"""The public Trajectory class: the solutions in time that ``Problem.evolve`` returns."""

import operator
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, overload

import numpy as np

from rbfpde.arrays import Array
from rbfpde.display import html
from rbfpde.geometry.interface import domain_record
from rbfpde.geometry.records import domain_from_record, partition_from_record
from rbfpde.io.archive import write_archive
from rbfpde.io.atomic import FilePath
from rbfpde.parallel.collectives import ALONE, Ranks
from rbfpde.parallel.ranks import world
from rbfpde.results.quantities import named_fields
from rbfpde.results.records import step_from_record, step_record
from rbfpde.results.solution import Solution
from rbfpde.results.summary import card_of
from rbfpde.results.trajectory.files import SavedSteps, Series, read_series
from rbfpde.results.writing import write_once
from rbfpde.solvers.result import Result


class Trajectory(Sequence[Solution]):
    """A Solution for each requested time. A slice is a Trajectory again.

    Examples
    --------
    The examples of the methods go on from this one.

    >>> rod = rp.Interval(0, 1)
    >>> u = rp.Field("u", rod)
    >>> heating = rp.Problem(rod, rp.Eq(u.diff(rp.t), rp.laplacian(u) + 1), {"*": rp.Eq(u, 0)})
    >>> run = heating.evolve({u: 0}, [0, 0.1, 2], tol=1e-4)
    >>> print(f"{run[-1](0.5):.3f}")
    0.125
    """

    def __init__(self, times: Any, steps: Sequence[Result]) -> None:
        self._times = np.array(times, dtype=float)
        self._times.flags.writeable = False
        self._steps = steps

    @property
    def times(self) -> Array:
        """The time of each solution."""
        return self._times

    @property
    def error_estimate(self) -> float:
        """The largest ``error_estimate`` of the solutions."""
        return self._verdict[0]

    @property
    def converged(self) -> bool:
        """Whether every solution meets the tolerance."""
        return self._verdict[1]

    @cached_property
    def _verdict(self) -> tuple[float, bool]:
        verdicts = [(step.estimate, step.converged) for step in self._steps]
        return max((estimate for estimate, _ in verdicts), default=0.0), all(met for _, met in verdicts)

    def __len__(self) -> int:
        return len(self._times)

    @overload
    def __getitem__(self, index: int) -> Solution: ...

    @overload
    def __getitem__(self, index: slice) -> "Trajectory": ...

    def __getitem__(self, index: int | slice) -> "Solution | Trajectory":
        if isinstance(index, slice):
            return Trajectory(self._times[index], self._steps[index])
        if not hasattr(index, "__index__"):
            raise TypeError(
                f"A trajectory is indexed by position, not by {index!r}. Its times are in .times."
            )
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"There is no step {index} in a trajectory of {len(self)}.")
        return Solution(self._steps[index])

    def write(self, path: FilePath, fields: Mapping[str, Any] | None = None) -> None:
        """Write a .pvd index for ParaView, and a .vtu file for each time into a folder of the same name.

        Each holds every field and the named expressions in ``fields``. MPI ranks that name the same path
        write .pvtu files, with a piece from each.

        Parameters
        ----------
        path : path
            The .pvd file.
        fields : dict, optional
            Named expressions to write too.

        Examples
        --------
        >>> run.write("heating.pvd", {"flux": -rp.grad(u)})
        """

        def write_series(ranks: Ranks = ALONE) -> None:
            with ranks.together(), Series(path, fields, ranks=ranks) as series:
                for step in self._steps:
                    series.add(step)

        with world().together():
            if len(set(world().gather(os.path.abspath(path)))) == 1:
                write_series(world())
            else:
                write_once(path, write_series)

    def animate(
        self,
        expr: Any = None,
        path: FilePath | None = None,
        *,
        fps: float = 15,
        slice: Any = None,
        ax: Any = None,
        label: str | None = None,
        **style: Any,
    ) -> Any:
        """Animate an expression, with one scale for all frames.

        Parameters
        ----------
        expr : expression, optional
            By default the only field.
        path : path, optional
            Where to save it: a .gif or .html file, or a video if FFmpeg is installed.
        fps : float, default 15
            Frames a second. Each of ``times`` is one frame.
        slice : equation, optional
            A plane, such as ``Eq(z, 0.5)``, along which to cut a solid.
        ax : matplotlib.axes.Axes, optional
            Empty axes to draw in. Set their limits first to zoom. By default a new figure is made.
        label : str, optional
            The label of the colour bar, or in 1D of the vertical axis.
        **style
            Matplotlib's keywords, such as ``cmap``, ``vmin`` and ``vmax``, as in ``Solution.plot``.

        Returns
        -------
        matplotlib.animation.Animation

        Examples
        --------
        >>> animation = run.animate(u, "heating.gif")
        """
        from rbfpde.results.trajectory.animation import animation_of

        return animation_of(self._steps, expr, path, fps, slice, ax, label, style)

    def save(self, path: FilePath) -> None:
        """Save to one file that ``rbfpde.load`` opens, in this release and in every later one.

        Parameters
        ----------
        path : path
            It should end in .rbf.

        Examples
        --------
        >>> run.save("heating.rbf")
        >>> len(rp.load("heating.rbf"))
        3
        """
        steps = list(self._steps)
        if not steps:
            raise ValueError("The trajectory is empty, so there is nothing to save.")
        partitions = {id(step.partition): step.partition for step in steps}
        positions = {key: position for position, key in enumerate(partitions)}
        record = {
            "domain": domain_record(steps[0].domain),
            "partitions": [partition.record() for partition in partitions.values()],
            "steps": [{"partition": positions[id(step.partition)], **step_record(step)} for step in steps],
        }
        write_once(path, lambda: write_archive(path, "trajectory", record))

    def _repr_html_(self) -> str:
        if not len(self):
            return html.card(repr(self), [])
        first, last = self._steps[0], self._steps[-1]
        rows = [
            ("estimated RMS error", html.verdict(self.error_estimate, last.tol, self.converged)),
            ("times", f"{len(self):,}, from {self._times[0]:g} to {self._times[-1]:g}"),
            ("unknowns at the end", f"{last.unknowns:,}"),
        ]
        shown = [(f"t = {step.time:g}", step) for step in (first, last)[: len(self)]]
        return card_of(f"Trajectory of {', '.join(named_fields(last))}", rows, shown)

    def __repr__(self) -> str:
        if not len(self):
            return "Trajectory without steps"
        last = self._steps[-1]
        return (
            f"Trajectory of {', '.join(named_fields(last))} at {len(self)} time{'s' * (len(self) > 1)} from "
            f"{self._times[0]:g} to {self._times[-1]:g} on {last.domain!r}\n"
            f"  estimated error {self.error_estimate:.1e}, tol {last.tol:g}: "
            f"{'converged' if self.converged else 'NOT converged'}"
        )


def restore_trajectory(record: dict[str, Any]) -> Trajectory:
    domain = domain_from_record(record["domain"])
    partitions = dict(enumerate(map(partition_from_record, record["partitions"])))
    steps = [step_from_record(step, domain, partitions[step["partition"]]) for step in record["steps"]]
    if any(step.time is None for step in steps):
        raise ValueError("a step has no time")
    return Trajectory([step.time for step in steps], steps)


def streamed_trajectory(path: FilePath) -> Trajectory:
    """The steps of a streamed run, each read from its file when it is asked for."""
    times, files = read_series(path)
    return Trajectory(times, SavedSteps(files))
