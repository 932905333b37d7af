"""The tolerances of the threshold search. They trade time for accuracy, and set no statistic."""

from __future__ import annotations

from typing import NamedTuple


class Tolerances(NamedTuple):
    """A gain or a distance below the maximum is in units of log-likelihood."""

    #: A gain too small to pursue while a threshold still moves.
    negligible_gain: float = 0.02
    #: What a climb may leave to gain at a grid point away from the maximum.
    coarse_gain: float = 0.15
    #: The same at a grid point that bears weight. Its estimates then err by at most 0.06 of their
    #: standard errors.
    fine_gain: float = 0.002
    #: A start that falls this far short of its optimum shows that other starts may be better.
    poor_start: float = 5.0
    #: A line or a grid point this far below the maximum may hide a higher one.
    near_maximum: float = 3.0
    #: A line that lies this far below the maximum has no weight to speak of.
    no_weight: float = 10.0
    #: A peak this far below the maximum may lead to a higher one when the other thresholds move.
    promising_peak: float = 12.0
    #: Two levels count as one place if a smaller share of the observations lies between them.
    same_place: float = 0.02

    #: The grid points along a line at which the other parameters are first maximised.
    knots: int = 13
    #: The most iterations at one of them; the most rounds of adding them; the most bisections.
    knot_iterations: int = 25
    rounds: int = 10
    bisections: int = 24
    #: The most times that the weights are computed, as each time may find a higher maximum.
    weighings: int = 3

    #: The share of the whole weight by which a run of unscored cells may be expected to err.
    cell_error: float = 0.003
    #: The most weight between two grid points, times its distance from them in log odds.
    knot_error: float = 0.004
    #: The share of the weight that is left out.
    dropped_weight: float = 1e-7
    #: A stratum is split while its weight times the variance of its log counts in regimes is more.
    stratum_spread: float = 2e-3
    #: The most strata of the other thresholds together; half as many for a smooth likelihood.
    strata: int = 8
    #: The points that stand for all the levels of the other thresholds.
    points: int = 256
    #: The most fits at which a covariance is computed.
    covariances: int = 16
    #: The estimate serves for such a fit if their regimes' sizes differ by less than this share.
    same_sizes: float = 0.03


TOLERANCES = Tolerances()
