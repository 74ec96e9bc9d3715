"""The tuned numbers that judge goals. Tuples of three are for 1D, 2D and 3D.

They are checked by problems/calibration/goals.py. They were set on other goals: means, point values, slopes
and fluxes of the problems in problems/calibration/table.py, and the means of problems/benchmarks/parts.
"""

# ---- The weighted residuals

SCATTERED_PART, SUMMED_PART = (0.6, 0.6, 0.3), (1.0, 1.0, 0.2)
"""The least error, as a part of the indicators' norm and of their sum. Two solutions may agree by chance.

On a smooth problem the indicators may all have one sign, as for a bearing's load. A solid cannot afford to
assume that."""
GOAL_MARGIN = (2.0, 2.0, 1.2)
"""The factor of safety on the error that the change from a worse solution implies, as for the RMS error."""
MOST_LEFT = 3.0
"""The error is at most this many times that change, however little the indicators have fallen."""
UNLIKE_ROUNDS = (1.5, 4.5)
"""Earlier rounds count from the first of these multiples of the present indicators' sum up to the second."""
GOAL_ALGEBRA = 1e-4
"""The equations are solved to this part of tol, as a goal may be far smaller than the fields (lift)."""
CRUDE_STATE = 0.01
"""Above this RMS error, a nonlinear problem is judged and refined as if it had no goals (the lift)."""

# ---- Peaks

UNRESOLVED = 10
"""A local error as large as the value may hide a peak this many times higher (the small hole)."""
NEGLIGIBLE_CORNER = 0.3
"""A singular place whose error is below this part of tol is not excited, as in a manufactured solution."""
SHRINKAGE_AT_CORNER, LEAST_GROWTH, LASTING_ERROR = 3, 0.02, 0.5
"""A peak at a singular place is unbounded if the detail shrinks by the first factor, while the value grows by
the second part and its error keeps the third. A corner of 185 degrees grows by 3% (tests of unbounded peaks).
"""
THINNEST_LAYER, SHRINKAGE_ELSEWHERE = 1e-7, 30
"""Elsewhere it must grow so down to this part of the domain's size, as no layer in a real problem does."""

# ---- Goals that are zero

ZERO_WITHIN = 3
"""A value within so many errors of zero may be zero."""
ZERO_MARGIN = (0.01, 0.01, 1.0)
"""It is then refined to this part of tol times its integrand's size, so that a small value is not taken for
zero: the lift is a thousandth of its integrand. A solid cannot afford that."""
LEAST_INTEGRAND = 1e-3
"""An integrand that vanishes, such as the flux through an insulated side, has this part of its usual size."""
