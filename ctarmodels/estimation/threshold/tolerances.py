"""The tolerances of the threshold search, which trade time for numerical accuracy.

`line` explains lines, cells and knots.
"""

from __future__ import annotations

from typing import NamedTuple


class Tolerances(NamedTuple):
    """Gains, and distances below the maximum, are in units of log-likelihood."""

    #: A gain too small to pursue while a threshold still moves.
    negligible_gain: float = 0.02
    #: The log-likelihood tolerance at a knot away from the maximum.
    coarse_gain: float = 0.15
    #: The same at a knot that has weight. Its estimates are then within 0.06 standard errors.
    fine_gain: float = 0.002
    #: A start that falls this far short of its optimum shows that other starts may be better.
    poor_start: float = 5.0
    #: A line or a knot less than this below the maximum may hide a higher one.
    near_maximum: float = 3.0
    #: A line that lies this far below the maximum has negligible weight.
    no_weight: float = 10.0
    #: A peak this far below the maximum may lead to a higher one when the other thresholds move.
    promising_peak: float = 12.0
    #: Two levels count as one place if a smaller share of the observations lies between them.
    same_place: float = 0.02

    #: The number of knots with which a line begins.
    knots: int = 13
    #: The most iterations at one of them; the most rounds of adding them; the most bisections.
    knot_iterations: int = 25
    rounds: int = 10
    bisections: int = 24
    #: The most times that the weights are computed, as each time may find a higher maximum.
    weighings: int = 3

    #: The share of the whole weight that a run of unscored cells may be expected to misplace.
    cell_error: float = 0.003
    #: The most weight between two knots, times its distance from them in log odds.
    knot_error: float = 0.004
    #: The share of the weight that is left out.
    dropped_weight: float = 1e-7
    #: A stratum is split while its weight times the variance of its regimes' log sizes exceeds
    #: this.
    stratum_spread: float = 2e-3
    #: The most strata of the other thresholds together; half as many for a smooth likelihood.
    strata: int = 8
    #: The number of points that represent the distribution of the other thresholds.
    points: int = 256
    #: The most fits at which a covariance is computed.
    covariances: int = 16
    #: The estimate itself serves as such a fit if the regimes' sizes differ by less than this
    #: share.
    same_sizes: float = 0.03


TOLERANCES = Tolerances()
