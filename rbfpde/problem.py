"""The front door: a problem and the ways to solve it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbfpde.assembly.expansion import Expansion
from rbfpde.assembly.kept_space import KeptSpace
from rbfpde.display import html
from rbfpde.errors import AccuracyWarning, ConvergenceError, ProblemError
from rbfpde.geometry.domain import Domain
from rbfpde.geometry.interface import MOST_FACETS, shape_error_of
from rbfpde.io.atomic import FilePath
from rbfpde.kernels.choice import BasisChoice
from rbfpde.kernels.kernel import Kernel
from rbfpde.parallel.launcher import SWITCH
from rbfpde.parallel.ranks import world
from rbfpde.parallel.threads import threads
from rbfpde.results.solution import Solution
from rbfpde.results.spectrum import Spectrum
from rbfpde.results.trajectory.recording import Recording
from rbfpde.results.trajectory.trajectory import Trajectory
from rbfpde.solvers.adapt.inheritance import resolution_of
from rbfpde.solvers.adapt.setup import Setup, prepare
from rbfpde.solvers.adapt.uniqueness import checked_for_uniqueness
from rbfpde.solvers.eigen.pencil import pencil_of
from rbfpde.solvers.eigen.solve import solve_eigen, target_of
from rbfpde.solvers.goals.definition import targets_of
from rbfpde.solvers.goals.report import warnings_of, with_doubts
from rbfpde.solvers.goals.task import GoalTask
from rbfpde.solvers.nonlinear.initial_guess import from_guess
from rbfpde.solvers.progress import Progress
from rbfpde.solvers.result import Result
from rbfpde.solvers.settings import Settings, settings_of
from rbfpde.solvers.steady import solve_steady
from rbfpde.solvers.time.evolve import evolve, require_evolving
from rbfpde.solvers.time.initial import checked_times
from rbfpde.symbolic.calculus import REAL
from rbfpde.symbolic.equations import parameter_values
from rbfpde.symbolic.fields import jets_in, scalars_in
from rbfpde.symbolic.operators import expand_divergences
from rbfpde.symbolic.statement import statement_of
from rbfpde.symbolic.typesetting import rows_of


class Problem:
    """Equations on a domain, with their boundary conditions.

    Parameters
    ----------
    domain : Domain
        Where the equations hold.
    equations : Eq or list of Eq
        One for each field. Equations and conditions may hold ``integral``, ``mean``, ``at`` and ``Unknown``
        numbers. Each Unknown takes one more equation in the list, which holds only numbers, unknowns and
        quantities.
    boundary : dict, optional
        An Eq or a list of them for each part of the boundary. A key is a name, a tuple of names, a SymPy
        condition such as ``x < 0``, or ``"*"`` for all the rest.
    periodic : list of pairs of str, optional
        Boundaries that are joined. Each must be a translate of its partner.
    interfaces : dict, optional
        Conditions where two regions meet, by a key such as ``("a", "b")``, or on an inner line or surface, by
        its name. ``dn`` and ``normal`` point from the first region to the second, and ``side`` picks one of
        them. One condition for a field replaces the continuity of its value, and its flux stays continuous;
        two replace both. A condition without ``side`` holds on each side.

    Raises
    ------
    ProblemError
        If the equations or conditions are too few, too many, or hold what cannot be solved.

    Examples
    --------
    The examples of the methods go on from this one.

    >>> rod = rp.Interval(0, 1)
    >>> u = rp.Field("u", rod)
    >>> held = {"*": rp.Eq(u, 0)}
    >>> problem = rp.Problem(rod, rp.Eq(-rp.laplacian(u), 1), held)
    """

    def __init__(
        self,
        domain: Domain,
        equations: Any,
        boundary: Mapping[Any, Any] | None = None,
        periodic: Sequence[tuple[str, str]] | None = None,
        *,
        interfaces: Mapping[Any, Any] | None = None,
    ) -> None:
        self._statement = statement_of(domain, equations, boundary, periodic, interfaces)
        self._kept = KeptSpace()
        self._given = equations, dict(boundary or {}), dict(interfaces or {})

    def _repr_html_(self) -> str:
        periodic = [("periodic", html.names(pair)) for pair in self._statement.periodic]
        return html.card(
            f"Problem on a {self._statement.domain.dim}D domain", [*rows_of(*self._given), *periodic]
        )

    def __repr__(self) -> str:
        statement = self._statement
        lines = [
            f"Problem on {statement.domain!r}",
            *(f"  {residual} = 0" for residual in statement.equations),
        ]
        lines += [
            f"  {residual} = 0" for residual in (statement.coupling.equations if statement.coupling else ())
        ]
        for condition in statement.conditions:
            lines += [f"  on {condition.place.label}: {residual} = 0" for residual in condition.residuals]
        for interface in statement.interfaces:
            lines += [f"  across {interface.seam.label}: {residual} = 0" for residual in interface.residuals]
        return "\n".join(lines + [f"  periodic: {first}, {second}" for first, second in statement.periodic])

    def solve(
        self,
        tol: float | None = None,
        kernel: str | Kernel = "auto",
        method: str = "auto",
        neighborhoods: int | ArrayLike | None = None,
        order: int | None = None,
        guess: Any = None,
        parameters: Mapping[Any, Any] | None = None,
        max_unknowns: int | None = None,
        workers: int | None = None,
        seed: int = 0,
        progress: bool | None = None,
        *,
        grid: int | None = None,
        max_seconds: float | None = None,
        goals: Mapping[str, Any] | None = None,
    ) -> Solution:
        """Solve a steady problem, linear or not, refining until the estimated error is below ``tol``.

        No setting is required. Under ``mpiexec`` all ranks call it, share the work, and get the same
        Solution.

        Parameters
        ----------
        tol : float, optional
            Each field's RMS error relative to its size. By default 1e-6, and 1e-3 in 3D.
        kernel : str or Kernel, default "auto"
            A kernel that every neighborhood then uses. With "auto" the solver chooses.
        method : {"auto", "galerkin", "least_squares", "annbn"}, default "auto"
            How the output layer joins the neighborhoods.
        neighborhoods : int or array_like of shape (n, d), optional
            Their number, or their seeds. Giving it turns refinement off.
        order : int, optional
            The order of every neighborhood. By default each gets its own.
        guess : dict or Solution, optional
            Where Newton's method starts, as ``{field: expression}`` or an earlier Solution; by default zero.
            Any problem on the same domain also starts from that Solution's neighborhoods, which makes a sweep
            fast.
        parameters : dict, optional
            A number for each free symbol.
        max_unknowns : int, optional
            The largest size of the global linear system. By default what fits in memory.
        workers : int, optional
            The number of threads. By default the cores, up to 8.
        seed : int, default 0
            Varies the placing of the first neighborhoods.
        progress : bool, optional
            Whether to show a bar. By default one appears after two seconds, on a terminal or in a notebook.
        grid : int, optional
            For "annbn", the number of collocation points along the domain's longest extent.
        max_seconds : float, optional
            Refinement stops near this time, with the best answer so far. The first answer is always waited
            for.
        goals : dict, optional
            Quantities by name, such as ``{"peak": maximum(u)}``. The solve then refines for these, and
            ``tol`` bounds the relative error of each. ``Solution.goals`` has their values, errors and
            derivatives by the parameters.

        Returns
        -------
        Solution

        Raises
        ------
        ProblemError
            If a setting is wrong, or the problem has no unique solution.
        ConvergenceError
            If Newton's method finds no solution.

        Warns
        -----
        AccuracyWarning
            If the result misses ``tol``. It gives the reason.

        Examples
        --------
        >>> print(f"{problem.solve()(0.5):.6f}")
        0.125000
        >>> print(f"{problem.solve(goals={'mean': rp.mean(u)}).goals['mean'].value:.6f}")
        0.083333
        """
        statement = self._statement
        settings = settings_of(
            statement.domain.dim,
            tol,
            kernel,
            method,
            neighborhoods,
            order,
            max_unknowns,
            workers,
            seed,
            progress,
            grid,
            max_seconds,
        )
        self._require_steady()
        values = parameter_values(parameters)
        targets = (
            None if goals is None or goals == {} else targets_of(goals, statement, parameters or {}, values)
        )
        start = resolution_of(guess._result) if isinstance(guess, Solution) else None
        if guess is not None:
            guess = from_guess(guess._result if isinstance(guess, Solution) else guess, statement, values)
        if settings.method == "annbn":
            _require_one_rank('method="annbn"')
            if statement.coupling:
                raise ProblemError('method="annbn" takes no Unknown, integral, mean or at. Use "auto".')
            if targets:
                raise ProblemError('method="annbn" takes no goals. Read them afterwards with solution.value.')
        with world().together(), threads(settings.workers), Progress(settings.progress) as bar:
            self._require_agreement(values, settings, targets and targets.targets)
            setup = replace(
                prepare(statement, targets.values if targets else values, settings), parameters=values
            )
            if settings.method == "annbn":
                from rbfpde.solvers.annbn.solve import solve_annbn

                result = solve_annbn(setup, settings)
            else:
                setup = checked_for_uniqueness(setup, settings)
                setup = replace(setup, start=start, kept=self._kept if values or start else None)
                task = partial(GoalTask, targets=targets) if targets else None
                result = solve_steady(setup, settings, guess, bar, task)
                setup = checked_for_uniqueness(setup, settings, resolution_of(result))
        return Solution(_warn_if_not_converged(_with_interfaces(result, setup), setup, settings))

    def evolve(
        self,
        initial: Any = None,
        times: ArrayLike | None = None,
        tol: float | None = None,
        *,
        kernel: str | Kernel = "auto",
        method: str = "auto",
        neighborhoods: int | ArrayLike | None = None,
        order: int | None = None,
        parameters: Mapping[Any, Any] | None = None,
        max_unknowns: int | None = None,
        workers: int | None = None,
        seed: int = 0,
        progress: bool | None = None,
        stream: FilePath | None = None,
    ) -> Trajectory:
        """Run the problem in time, and return the solution at each of the requested times.

        Parameters
        ----------
        initial : dict, expression or Solution
            The values at ``times[0]``, as in ``{u: sin(x), u.diff(t): 0}``; the expression of the only field;
            or an earlier Solution. A field without a time derivative, such as a pressure, needs none.
        times : array_like
            Increasing times. They do not set the steps, which are chosen to meet ``tol``.
        tol : float, optional
            Bounds the error in space and time together, at each of ``times``.
        kernel, method, neighborhoods, order, parameters, workers, seed, progress : optional
            As in ``solve``.
        max_unknowns : int, optional
            The largest size of the global linear system. By default 4,000 in 1D, 40,000 in 2D and 20,000 in
            3D.
        stream : path, optional
            A .pvd file that receives each solution as it comes, in place of the memory. ``rbfpde.load`` opens
            it, and a run from its last step goes on in the same file.

        Returns
        -------
        Trajectory

        Raises
        ------
        ConvergenceError
            If the solution blows up. Its ``time`` and ``trajectory`` tell how far the run came.

        Warns
        -----
        AccuracyWarning
            If the result misses ``tol``.

        Examples
        --------
        >>> cooling = rp.Problem(rod, rp.Eq(u.diff(rp.t), rp.laplacian(u)), held)
        >>> run = cooling.evolve({u: sympy.sin(sympy.pi * rp.x)}, [0, 0.1])
        >>> print(f"{run[-1](0.5):.4f}")
        0.3727
        """
        statement, dim = self._statement, self._statement.domain.dim
        settings = settings_of(
            dim, tol, kernel, method, neighborhoods, order, max_unknowns, workers, seed, progress
        )
        require_evolving(statement, settings)
        moments = checked_times(times)
        resumed = moments[0] if isinstance(initial, Solution) and initial.time == moments[0] else None
        if isinstance(initial, Mapping):
            initial = {key: v._result if isinstance(v, Solution) else v for key, v in initial.items()}
        start = initial._result if isinstance(initial, Solution) else initial
        # On a line, the work of a step is less than that of handing it to threads.
        workers, values = settings.workers or (1 if dim == 1 else None), parameter_values(parameters)
        with world().together(), threads(workers), Progress(settings.progress) as bar:
            self._require_agreement(values, settings, _summary_of(start), moments.tolist(), str(stream))
            typical = moments[0] + 0.382 * (moments[-1] - moments[0])
            setup = prepare(statement, values, settings, typical)
            with Recording(
                stream,
                resumed,
                lambda step: _with_shape_error(
                    _void_estimate_if_in_doubt(_with_interfaces(step, setup), setup)
                ),
            ) as recording:
                try:
                    evolve(setup, settings, start, moments, recording, bar)
                except ConvergenceError as error:
                    error.trajectory = recording.trajectory()
                    raise
        assert recording.worst is not None
        _warn_if_not_converged(recording.worst, setup, settings)
        return recording.trajectory()

    def eigen(
        self,
        symbol: Any,
        k: int = 6,
        near: complex | None = None,
        tol: float | None = None,
        *,
        kernel: str | Kernel = "auto",
        method: str = "auto",
        neighborhoods: int | ArrayLike | None = None,
        order: int | None = None,
        parameters: Mapping[Any, Any] | None = None,
        max_unknowns: int | None = None,
        workers: int | None = None,
        seed: int = 0,
        progress: bool | None = None,
        max_seconds: float | None = None,
    ) -> Spectrum:
        """Find values of a symbol for which the problem has a solution other than zero.

        The problem must be linear and homogeneous, as in ``Eq(-laplacian(u), lam * u)``.

        Parameters
        ----------
        symbol : sympy.Symbol
            The eigenvalue. It may appear as one power, such as ``omega**2``, and in boundary conditions.
        k : int, default 6
            How many values to find.
        near : float or complex, optional
            Find the values nearest to this number, and not the first ones.
        tol : float, optional
            Bounds the relative error of each value, and the relative RMS error of each mode.
        kernel, method, neighborhoods, order, parameters : optional
            As in ``solve``.
        max_unknowns, workers, seed, progress, max_seconds : optional
            As in ``solve``.

        Returns
        -------
        Spectrum

        Raises
        ------
        ProblemError
            If the problem is not of that form.

        Warns
        -----
        AccuracyWarning
            If a value or a mode misses ``tol``.

        Examples
        --------
        >>> omega = sympy.Symbol("omega")
        >>> string = rp.Problem(rod, rp.Eq(-rp.laplacian(u), omega**2 * u), held)
        >>> (string.eigen(omega, k=3).values / np.pi).round(5).tolist()
        [1.0, 2.0, 3.0]
        """
        dim, values = self._statement.domain.dim, parameter_values(parameters)
        settings = settings_of(
            dim,
            tol,
            kernel,
            method,
            neighborhoods,
            order,
            max_unknowns,
            workers,
            seed,
            progress,
            None,
            max_seconds,
        )
        target = target_of(pencil_of(self._statement, symbol, values), k, near)
        with world().together(), threads(settings.workers), Progress(settings.progress) as bar:
            self._require_agreement(values, settings, symbol, k, near)
            setup = prepare(target.pencil.statement, values, settings)
            roots, modes = solve_eigen(setup, settings, target, bar)
        worst = max(modes, key=lambda mode: mode.estimate)
        checked = _warn_if_not_converged(worst, setup, settings)
        if checked is not worst:
            modes = [replace(mode, estimate=checked.estimate, remark=checked.remark) for mode in modes]
        return Spectrum(target.pencil.name, roots, [Solution(_with_interfaces(m, setup)) for m in modes])

    def _require_agreement(self, values: Mapping[str, Any], settings: Settings, *more: Any) -> None:
        """Rows of different problems would fit together, and give a wrong answer."""
        if world().size == 1:
            return
        common = replace(settings, workers=None, progress=None)
        if len(set(world().gather(repr((self, sorted(values.items()), common, more))))) > 1:
            raise ProblemError(
                "The ranks were given different problems, parameters or settings, but they share each solve. "
                f"For a separate problem on each rank, set {SWITCH}=0."
            )

    def _require_steady(self) -> None:
        for residual in self._statement.expressions:
            rates = [str(jet) for jet in jets_in(residual) + scalars_in(residual) if jet.rate]
            if rates or expand_divergences(residual).has(REAL[3]):
                raise ProblemError(
                    f"{residual} = 0 holds {f'the time derivative {rates[0]}' if rates else 'the time t'}, "
                    "so solve cannot take it. Call evolve(initial, times) to run it in time, or drop that "
                    "term."
                )


def _summary_of(initial: Any) -> Any:
    """What ranks can compare of initial values: formulas, and the time and estimate of a solution."""
    if isinstance(initial, Mapping):
        return sorted((str(key), repr(_summary_of(value))) for key, value in initial.items())
    return (initial.time, initial.estimate) if isinstance(initial, Result) else initial


def _require_one_rank(what: str) -> None:
    if world().size > 1:
        raise ProblemError(
            f"{what} does not run on {world().size} MPI ranks: ranks share only the default method. "
            f"Run the script without mpiexec, or set {SWITCH}=0 to let each process work alone."
        )


def _with_interfaces(result: Result, setup: Setup) -> Result:
    """The outcome, with the places at which pictures and files must show its fields as jumping."""
    return replace(result, interfaces=tuple(tuple(sorted(own.seam.names)) for own in setup.form.interfaces))


def _void_estimate_if_in_doubt(result: Result, setup: Setup) -> Result:
    """The outcome, without an estimate if the problem has a feature that the estimate cannot see."""
    doubt = setup.data_features.doubt
    return replace(result, estimate=np.inf, remark=doubt) if doubt else result


def _with_shape_error(result: Result) -> Result:
    """The outcome, with an estimate no smaller than the error that the facets of a CAD model cause."""
    error, facets = shape_error_of(result.domain)
    if error <= result.estimate:
        return result
    # The error falls as the power 2.5 of the number of facets, or faster.
    needed = int(min(np.ceil(facets * (2 * error / result.tol) ** 0.4 / 8) * 8, MOST_FACETS))
    remark = (
        f"that is the error of the flat facets which stand for the part's curved faces, {facets} to a turn. "
        f"Read the part with facets_per_turn={needed}"
    )
    return replace(result, estimate=error, remark=remark if error > result.tol else result.remark)


def _warn_if_not_converged(result: Result, setup: Setup, settings: Settings) -> Result:
    """The outcome, after a warning for each reason to doubt it."""
    result = _with_shape_error(_void_estimate_if_in_doubt(result, setup))
    if isinstance(result.approximation, Expansion) and (lost := result.approximation.without_kernels):
        shortfall = BasisChoice(settings.kernel, setup.form.dim).shortfall(lost, len(result.partition))
        warnings.warn(shortfall, AccuracyWarning, stacklevel=3)
    if result.goals:
        result = with_doubts(result)
        for message in warnings_of(result):
            warnings.warn(message, AccuracyWarning, stacklevel=3)
    elif not result.converged:
        reason = f": {result.remark}" if result.remark else ""
        when = "" if result.time is None else f" at t = {result.time:g}"
        warnings.warn(
            f"The estimated error{when} is {result.estimate:.1e}, above tol={result.tol:g}{reason}.",
            AccuracyWarning,
            stacklevel=3,
        )
    return result
