"""Dickey and Fuller's statistic for a drift of the model's form, at its best thresholds.

At given thresholds the drift is linear in its free parameters, whatever the constraints. So each
set of thresholds is a regression of the changes, whose sums are differences of running sums over
the steps in the order of the threshold variable. Everything is in standard units.
"""

from __future__ import annotations

import math
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.engines.problem import Problem
from ctarmodels.specification.coefficients import need_positive

#: The least share of the steps in a regime between searched thresholds.
_TRIM = 0.05
#: The number of quantiles that are tried, for one threshold, for two, and so on.
_QUANTILES = (1, 60, 19, 12, 10, 10)
#: A regressor of which the others leave less than this share is one of them.
_COLLINEAR = 1e-9


class DriftForm:
    """The regressors of the drift, as combinations in each regime of 1, the level and any others.

    The first ``untested`` say nothing of mean reversion: they are the coefficients of ``exog``, and
    the constants of regimes that the level does not set. ``levels`` are the only thresholds to try.
    """

    def __init__(self, problem: Problem, levels: FloatArray | None) -> None:
        self.specification: Any = problem.standard_specification
        model, self.levels = self.specification, levels
        if need_positive(model.dynamics.powers):
            raise ValueError(
                "Negative or fractional powers need a positive series, which a random walk is not. "
                "Test a model without them."
            )
        self.moving = [at for at in model.at("drift", "a", "rate") if model.free[at]]
        self.searched = model.threshold_positions[model.searched]
        self.base = np.nan_to_num(model.constraints.known)
        self._read_thresholds()
        # Any thresholds will do at which no term vanishes by chance.
        anywhere, still = np.exp(np.arange(len(self.searched)) / 3), self.base.copy()
        still[self.searched] = anywhere
        if np.abs(self._coefficients(still[np.newaxis])).max() > 1e-10:
            raise ValueError(
                "The constraints hold part of the drift away from zero, so a random walk is not a "
                "case of this model. Test a fit without them."
            )
        used = (self.regressors(anywhere[np.newaxis])[0] != 0).any(axis=1)
        #: Which columns of ``exog`` the drift has.
        self.exog = used[:, 2 : used.shape[1] - len(model.dynamics.powers)].any(axis=0)
        pulls = used[:, 1] | used[:, 2 + len(self.exog) :].any(axis=1)
        if model.switching.kind in ("level", "past") and model.k_regimes > 1:
            pulls |= used[:, 0]
        if not pulls.any():
            raise ValueError(
                "The constraints hold this model at a unit root, so there is nothing to test it "
                "against. Test a fit without them."
            )
        held = model.constraints.held[model.at("mean")]
        #: Whether the series has a level of its own, so that the random walk may have a drift.
        self.constant = not held.all() if model.exog_in_mean else model.band or used[:, 0].any()
        drift = model.at("mean", "drift", "a", "rate", "thresholds")
        if not model.switching.on_levels:
            drift = np.setdiff1d(drift, model.threshold_positions)
        #: Whether a shift of the series leaves the statistic of several regimes as it is.
        self.shifts = bool(
            self.constant
            and model.free[drift].all()
            and levels is None
            and not model.dynamics.powers
        )
        self.moving = [self.moving[k] for k in np.argsort(pulls, kind="stable")]
        self.untested = int((~pulls).sum())

    def _read_thresholds(self) -> None:
        """The thresholds are ``origin + searched parameters @ slopes``."""
        model, count = self.specification, len(self.searched)
        rows = np.tile(self.base, (count + 1, 1))
        rows[:, self.searched] = np.eye(count + 1, count, -1)
        thresholds = model.unpack_batch(model.constraints.impose(rows)).thresholds
        self.origin, self.slopes = thresholds[0], thresholds[1:] - thresholds[0]
        self.inverse, size = np.linalg.pinv(self.slopes), _QUANTILES[len(self.origin)]
        if self.levels is not None:
            size = len(self.levels)
            while math.comb(size, len(self.origin)) > 1000:
                size -= 1
            self.levels = self.levels[np.linspace(0, len(self.levels) - 1, size).astype(int)]
        self.shares = np.linspace(_TRIM, 1 - _TRIM, size)
        choose = combinations if size >= len(self.origin) else combinations_with_replacement
        self.sets = np.array(list(choose(range(size), len(self.origin))), dtype=int)

    def _coefficients(self, rows: FloatArray) -> FloatArray:
        model = self.specification
        batch = model.unpack_batch(model.constraints.impose(rows))
        others = batch.beta[:, :, :0] if model.exog_in_mean else batch.beta
        return np.concatenate([batch.const[..., np.newaxis], -batch.a[..., -1:], others], axis=2)

    def regressors(self, places: FloatArray) -> FloatArray:
        """For each row of searched parameters, an array by regressor, regime and term."""
        if not self.moving:
            return np.zeros((len(places), 0, 1, 2))
        rows = np.tile(self.base, (len(places), len(self.moving), 1))
        rows[:, :, self.searched] = places[:, np.newaxis]
        rows[:, np.arange(len(self.moving)), self.moving] = 1.0
        found = self._coefficients(rows.reshape(-1, len(self.base)))
        return found.reshape(*rows.shape[:2], *found.shape[1:])

    def terms(self, levels: FloatArray, exog: FloatArray) -> FloatArray:
        """A column for each term that a regime's drift may have."""
        model = self.specification
        others = [] if model.exog_in_mean else [exog, *(levels**k for k in model.dynamics.powers)]
        return np.column_stack([np.ones(len(levels)), levels, *others])

    def splits(self, keys: FloatArray) -> tuple[FloatArray, np.ndarray]:
        """The searched parameters to try, and for each row where its regimes end in sorted keys."""
        model, count = self.specification, len(keys)
        if not len(self.origin):
            return np.empty((1, 0)), np.array([[0, count]])
        levels = keys[(self.shares * count).astype(int)] if self.levels is None else self.levels
        places = (
            levels[self.sets[: None if len(self.searched) else 1]] - self.origin
        ) @ self.inverse
        # A threshold on an observed level leaves it below, however the two round.
        ends = np.searchsorted(keys, self.origin + places @ self.slopes + 1e-10, "right")
        ends = np.column_stack([np.zeros(len(ends), int), ends, np.full(len(ends), count)])
        least = model.least_per_regime
        if len(self.searched) == len(self.origin) and self.levels is None:
            least = max(model.least_count(count), int(_TRIM * count) - 1)
        roomy = np.diff(ends).min(axis=1) >= least
        return places[roomy], ends[roomy]


def residuals(columns: FloatArray, basis: FloatArray) -> FloatArray:
    """What an orthonormal ``basis`` leaves of each column; zero where that is rounding error."""
    left = columns - basis @ (basis.T @ columns)
    return left * (np.linalg.norm(left, axis=0) > 1e-12 * np.linalg.norm(columns, axis=0))


def least_ratio(
    form: DriftForm, keys: FloatArray, terms: FloatArray, changes: FloatArray, common: FloatArray
) -> float:
    """The least signed root of Wald's statistic over the thresholds; NaN if there is room for none.

    ``common`` is an orthonormal basis for the regressors that are there under the null too. The
    sign is that of the fitted drift's covariance with the level, so with one rate it is a t-ratio.
    """
    count, width = terms.shape
    targets = residuals(np.column_stack([changes, terms[:, 1]]), common)
    if form.specification.k_regimes == 1:
        terms = residuals(terms, common)  # A trend may leave little of the level.
    columns = np.hstack([terms, targets, common])
    places: FloatArray
    if form.specification.k_regimes == 1:
        places, sums = np.empty((1, 0)), (terms.T @ columns)[np.newaxis, np.newaxis]
    else:
        order = np.argsort(keys)
        places, ends = form.splits(keys[order])
        if not len(places):
            return math.nan
        cuts, which = np.unique(ends, return_inverse=True)
        columns = columns[order]
        parts = [np.add.reduceat(x[:, np.newaxis] * columns, cuts[:-1]) for x in columns.T[:width]]
        running = np.zeros((len(cuts), width, columns.shape[1]))
        np.cumsum(np.stack(parts, axis=1), axis=0, out=running[1:])
        sums = np.diff(running[which.reshape(ends.shape)], axis=1)
    regressors = form.regressors(places)
    products = regressors.transpose(0, 2, 1, 3) @ sums
    squares = (products[..., :width] @ regressors.transpose(0, 2, 3, 1)).sum(axis=1)
    with_targets, with_common = np.split(products[..., width:].sum(axis=1), [2], axis=2)
    system = np.concatenate(
        [squares - with_common @ with_common.swapaxes(1, 2), with_targets], axis=2
    )
    gains, slopes, rank = _eliminate(system, np.diagonal(squares, axis1=1, axis2=2))
    left = targets[:, 0] @ targets[:, 0] - gains.sum(axis=0)
    variance = np.maximum(left, 1e-300) / (count - common.shape[1] - rank)
    tested = slice(form.untested, None)
    ratios = np.sign(slopes[tested].sum(axis=0)) * np.sqrt(gains[tested].sum(axis=0) / variance)
    return float(ratios.min())


def _eliminate(system: FloatArray, sizes: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Gaussian elimination in a stack of normal equations, past any collinear regressors.

    Returns what each regressor adds to the explained squares of the first right-hand side, and to
    its explained product with the second; and the number of regressors that count.
    """
    count = system.shape[1]
    gains, slopes, used = np.zeros((3, count, len(system)))
    for k in range(count):
        row, used[k] = system[:, k], system[:, k, k] > _COLLINEAR * sizes[:, k]
        scaled = row * (used[k] / np.where(used[k], row[:, k], 1.0))[:, np.newaxis]
        gains[k], slopes[k] = scaled[:, -2] * row[:, -2], scaled[:, -2] * row[:, -1]
        system[:, k + 1 :] -= system[:, k + 1 :, k, np.newaxis] * scaled[:, np.newaxis]
    return gains, slopes, used.sum(axis=0)
