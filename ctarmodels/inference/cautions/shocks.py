"""The warning for residuals that plainly reject normal shocks, or a constant volatility.

Three statistics of the ``n`` standardised residuals ``z`` are checked: the kurtosis, the skewness,
and the *clustering*, which is the mean autocorrelation of ``|z|`` over 10 lags. Under the model
their standard errors are ``sqrt(24 / n)``, ``sqrt(6 / n)`` and ``1 / sqrt(10 n)``. A departure
counts only if it is both large and many standard errors, so the warning is rare on data that fit,
and absent where a long series shows a flaw too small to matter.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.engines.forecaster import Forecaster
from ctarmodels.engines.problem import Problem
from ctarmodels.exceptions import Note, ShockWarning
from ctarmodels.specification.shocks import Shocks

#: A longer series is judged by this many observations, and a much shorter one not at all.
ENOUGH, _FEWEST = 10_000, 40
#: The least excess kurtosis and skewness that count, and the least standard errors of either.
_KURTOSIS, _SKEWNESS, _MOMENT_ERRORS = 1.0, 0.6, 6.5
#: The same for the clustering, and its number of lags.
_CLUSTERING, _CLUSTERING_ERRORS, _LAGS = 0.04, 4.5, 10

#: The three statistics of normal shocks. If the model's own steps are not normal, the data must
#: depart from these by `_MARGIN` times the largest departure among `_SIMULATED` series.
_NORMAL, _MARGIN, _SIMULATED = np.array([3.0, 0.0, 0.0]), 1.5, 8


class Rejection(NamedTuple):
    """The statistics that reject the model; the others are zero."""

    kurtosis: float = 0.0
    skewness: float = 0.0
    clustering: float = 0.0

    @property
    def evidence(self) -> str:
        texts = (
            f"fat tails (kurtosis {self.kurtosis:.1f})",
            f"a skew of {self.skewness:.1f}",
            f"clustered volatility (their sizes have an autocorrelation of {self.clustering:.2f})",
        )
        return " and ".join(text for text, value in zip(texts, self, strict=True) if value)

    @property
    def options(self) -> str:
        """The arguments of a model that allows for what was found."""
        options = []
        if self.skewness or self.kurtosis:
            options.append("dist='skewt'" if self.skewness else "dist='t'")
        if self.clustering:
            options.append("volatility='garch' or 'score'")
        return " and ".join(options)


def can_be_relaxed(shocks: Shocks) -> bool:
    """Whether the model still assumes normal shocks or a constant volatility."""
    return shocks.dist == "normal" or shocks.volatility == "constant"


def rejection(process: Forecaster) -> Rejection:
    """What the residuals of ``process`` reject of its shocks.

    Approximate residuals are cheap, but not normal near a threshold. So they only screen, and the
    exact normal scores decide.
    """
    model, values = process.problem.specification, process.sample.values
    rows = np.arange(len(values))[process.sample.step_ends][model.order - 1 :]
    with np.errstate(all="ignore"):
        mean, variance = process.rough_step()
        found = judge(((values - mean) / np.sqrt(variance))[rows], model.shocks)
        if any(found) or not model.shocks.brownian:
            found = judge(process.normal_scores()[rows], model.shocks)
        if any(found) and process.skewed_steps:
            return _beyond_the_model(process, found, rows)
        return found


def _beyond_the_model(process: Forecaster, found: Rejection, rows: IntArray) -> Rejection:
    """Keep only the departures that far exceed those of series simulated from the fit."""
    problem, own = process.problem, []
    with suppress(ValueError):  # The simulation is past its limit.
        for values in process.resamples(_SIMULATED, np.random.default_rng(0)):
            scores = process.on(problem.with_values(values)).normal_scores()
            own.append(np.abs(_statistics(scores[rows])[0] - _NORMAL))
    most = _MARGIN * np.nan_to_num(own).max(axis=0) if own else np.zeros(3)
    return Rejection(*np.where(np.abs(np.array(found) - _NORMAL) > most, found, 0.0).tolist())


def _statistics(residuals: FloatArray) -> tuple[FloatArray, float]:
    """The three statistics, and a standard error of the skewness that allows for fat tails."""
    count, z = len(residuals), (residuals - residuals.mean()) / residuals.std()
    squares, sizes = z * z, np.abs(z) - np.abs(z).mean()
    recent = np.convolve(sizes, np.ones(_LAGS) / _LAGS)[: count - 1]
    found = squares @ squares / count, squares @ z / count, sizes[1:] @ recent / (sizes @ sizes)
    return np.array(found), np.sqrt(np.mean((squares * z - 3 * z) ** 2) / count)


def judge(residuals: FloatArray, shocks: Shocks) -> Rejection:
    """What standardised ``residuals`` in time order reject of these shocks."""
    residuals = residuals[np.isfinite(residuals)]
    if (count := len(residuals)) < _FEWEST or not np.ptp(residuals):
        return Rejection()
    found, error = _statistics(residuals)
    least = (
        max(_KURTOSIS, _MOMENT_ERRORS * np.sqrt(24 / count)),
        max(_SKEWNESS, _MOMENT_ERRORS * np.sqrt(6 / count), 3 * error),
        max(_CLUSTERING, _CLUSTERING_ERRORS / np.sqrt(_LAGS * count)),
    )
    sizes = found[0] - 3, abs(found[1]), found[2]
    open_to_doubt = [shocks.dist == "normal"] * 2 + [shocks.volatility == "constant"]
    return Rejection(*np.where(np.greater(sizes, least) & open_to_doubt, found, 0.0).tolist())


def shock_notes(problem: Problem, found: Rejection) -> tuple[Note, ...]:
    """A note for one regime; a warning for several, as either fault can pass for a threshold."""
    if not any(found):
        return ()
    opening, advice = f"The residuals have {found.evidence}", f"Refit with {found.options}"
    if problem.specification.dynamics.boundary != "A":
        advice += " and boundary='A'"
    if problem.specification.k_regimes == 1:
        message = (
            f"{opening}, which the model leaves out. So its estimates are less accurate than they "
            "could be, its standard errors and forecast intervals may be far off, and a threshold "
            f"model may beat it for this reason alone. {advice}, by the default method."
        )
        return (Note(message),)
    message = (
        f"{opening}, which the model leaves out. That can make a threshold appear where there is "
        "none, and it makes intervals too short and criteria too kind to more regimes. "
        f"{advice}, by the default method, and check with test_linearity('sup_lm')."
    )
    return (Note.warning(ShockWarning, message),)
