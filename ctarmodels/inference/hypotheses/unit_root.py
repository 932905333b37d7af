"""A test of a random walk against the fitted form of mean reversion.

At given thresholds the drift is linear in its free parameters, whatever the constraints. So the
changes are regressed on the drift's terms, and on any lagged changes, as in Dickey and Fuller's
test. With ``W`` Wald's statistic for the terms that can cause reversion, the statistic is

    the minimum, over a grid of thresholds and over the delays, of  sign * sqrt(W)

where the sign is negative if the fitted drift falls with the level. For one linear regime that is
Dickey and Fuller's t ratio. The p-value comes from a wild bootstrap (Cavaliere and Taylor 2008):
each simulated walk has the data's own shocks with random signs, and so their tails and their
volatility at each time. Everything is in standard units.

The walks are not regressed on anything, so the test does not hold for the residual of an estimated
relation. `VectorResults.test_cointegration` is the test for that.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np

from ctarmodels._checks import MAX_REPLICATES, check_count
from ctarmodels._typing import FloatArray, Seed
from ctarmodels.engines.problem import Problem
from ctarmodels.exceptions import DataWarning, Note, warn
from ctarmodels.inference.hypotheses.linearity import orthonormal_basis
from ctarmodels.inference.hypotheses.outcome import HypothesisTest, at_any_delay, simulated_pvalue
from ctarmodels.processes.arguments import read_rng
from ctarmodels.specification.coefficients import need_positive

#: The drift counts over at most this many typical gaps, so that no hole decides the regression.
_LONGEST = 5.0
#: The fewest steps in the regression.
_LEAST = 20
#: Walks that leave a regime empty are drawn again, up to this many times ``reps`` in all.
_ATTEMPTS = 20

#: The least share of the steps in a regime between searched thresholds.
_TRIM = 0.05
#: The number of quantiles that are tried, for one threshold, for two, and so on.
_QUANTILES = (1, 60, 19, 12, 10, 10)
#: A regressor is collinear if the others leave less than this share of its sum of squares.
_COLLINEAR = 1e-9
#: A mean below this share of the standard deviation is zero but for rounding.
_ZERO_MEAN = 1e-9


def unit_root(
    problem: Problem, candidates: FloatArray | None, lags: int | None, reps: int, rng: Seed
) -> HypothesisTest:
    reps, rng = check_count("reps", reps, 1, MAX_REPLICATES), read_rng(rng)
    levels = None if candidates is None else problem.scaling.keys.levels(np.sort(candidates))
    form, count = DriftForm(problem, levels), len(problem.standard_sample.steps.gaps)
    if lags is not None:
        lags = check_count("lags", lags, 0, count // 4)
    else:
        lags = _chosen_lags(problem, form) if _has_correlated_changes(problem) else 0
    regression = _Regression(problem, form, lags)
    observed = regression.statistic(regression.values)
    if np.isnan(observed):
        raise ValueError(
            "No threshold leaves each regime enough steps for a unit-root test. Test a model with "
            "fewer regimes."
        )
    # The data have steps in each regime, and so must the walks that they are compared with.
    walks, found = _Walks(regression), list[float]()
    for _ in range(_ATTEMPTS * reps):
        if not np.isnan(statistic := regression.statistic(walks.draw(rng))):
            found.append(statistic)
        if len(found) == reps:
            break
    else:
        raise ValueError(
            "Random walks from the first observation seldom visit each regime of the fixed "
            "thresholds. Test a fit that estimates them."
        )
    warn(_notes_on_residual(problem))
    specification, simulated = problem.specification, np.array(found)
    delays = len(specification.switching.delays) if specification.k_regimes > 1 else 0
    changes = "1 lagged change" if lags == 1 else f"{lags} lagged changes"
    return HypothesisTest(
        f"Unit-root test with {changes}" if lags else "Unit-root test",
        "the series has a unit root" if lags else "the series is a random walk",
        f"it reverts ({specification.brownian.title}){at_any_delay(delays)}",
        observed,
        simulated_pvalue(-observed, -simulated),
        f"{reps} walks with random signs",
        simulated,
    )


def _notes_on_residual(problem: Problem) -> list[Note]:
    """Warn if the mean is zero but for rounding, as that of a regression's residuals is."""
    values = problem.sample.values
    if abs(values.mean()) > _ZERO_MEAN * values.std():
        return []
    message = (
        "The series has a mean of exactly zero, as a residual has. If it is that of a regression "
        "on other wandering series, this test rejects far too often: use "
        "VectorCTAR(the series, rank=1).fit().test_cointegration(), which allows for the estimated "
        "relation."
    )
    return [Note.warning(DataWarning, message)]


def _has_correlated_changes(problem: Problem) -> bool:
    """Whether the model's changes are correlated at a unit root, so that the test needs lags."""
    observation = problem.specification.observation
    hidden = observation.noise or observation.window or problem.sample.errors is not None
    return problem.specification.order > 1 or bool(hidden)


def _chosen_lags(problem: Problem, form: DriftForm) -> int:
    """The number of lags with the least information criterion, in the linear test.

    For ``k`` lags and the residual variance ``s^2``, Schwarz's is ``log(s^2) + k log(n) / n``. It
    takes too few if the changes have a moving-average root near one, as measurement error or an
    estimated moving average can give them; averaging and sampling cannot. Those models take Ng and
    Perron's (2001) modified AIC, ``log(s^2) + 2 (k + b^2 sum(y^2) / s^2) / n``, with ``b`` the
    coefficient of the level ``y``. It keeps the size there, but costs power, as a series that
    reverts fast gets many lags. Schwert's ``12 (n / 100)^(1/4)`` bounds k.
    """
    sample = problem.standard_sample
    model = form.specification
    cancels = model.observation.noise or model.dynamics.ma_order or sample.errors is not None
    count = len(sample.steps.gaps) // (len(sample.breaks) + 1)
    most = max(min(int(12 * (count / 100) ** 0.25), count // 5), 1)
    regression = _Regression(problem, form, most)
    changes, used = regression.changes(regression.values), regression.used
    levels = regression.values[regression.starts[used]]
    table = np.column_stack([regression.lagged(changes), levels, changes[used]])
    table -= regression.fixed @ (regression.fixed.T @ table)

    def criterion(lags: int) -> float:
        triangle = np.asarray(np.linalg.qr(table[:, [*range(lags), -2, -1]], "r"))
        variance, rate = triangle[-1, -1] ** 2 / len(used), triangle[-2, -1] / triangle[-2, -2]
        if not cancels:
            return np.log(variance) + lags * np.log(len(used)) / len(used)
        distance = rate**2 * (table[:, -2] @ table[:, -2]) / variance
        return np.log(variance) + 2 * (distance + lags) / len(used)

    return min(range(min(max(model.order - 1, 1), most), most + 1), key=criterion)


class DriftForm:
    """The model's drift as a regression: a regressor for each free parameter (``moving``).

    In each regime a regressor is a combination of the *terms*: 1, the level, ``exog`` and any
    powers. The first ``untested`` regressors cannot cause mean reversion: they are those of
    ``exog``, and the constants of regimes that the level does not set. ``levels``, if given, are
    the only thresholds to try.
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
        # Arbitrary thresholds, at which no term vanishes by chance, show which terms are in use.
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
        self.constant = not held.all() if model.is_car else model.band or used[:, 0].any()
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
        """Write the thresholds as ``origin + searched @ slopes``, and list the sets to try."""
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
        others = batch.beta[:, :, :0] if model.is_car else batch.beta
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
        others = [] if model.is_car else [exog, *(levels**k for k in model.dynamics.powers)]
        return np.column_stack([np.ones(len(levels)), levels, *others])

    def splits(self, keys: FloatArray) -> tuple[FloatArray, np.ndarray]:
        """The searched parameters to try, and for each row where its regimes end in sorted keys."""
        model, count = self.specification, len(keys)
        if not len(self.origin):
            return np.empty((1, 0)), np.array([[0, count]])
        levels = keys[(self.shares * count).astype(int)] if self.levels is None else self.levels
        tried = levels[self.sets if len(self.searched) else self.sets[:1]]
        places = (tried - self.origin) @ self.inverse
        # A threshold on an observed level leaves it below, however the two round.
        ends = np.searchsorted(keys, self.origin + places @ self.slopes + 1e-10, "right")
        ends = np.column_stack([np.zeros(len(ends), int), ends, np.full(len(ends), count)])
        least = model.least_per_regime
        if len(self.searched) == len(self.origin) and self.levels is None:
            least = max(model.least_count(count), int(_TRIM * count) - 1)
        roomy = np.diff(ends).min(axis=1) >= least
        return places[roomy], ends[roomy]


class _Regression:
    """The regression of the changes, for any values at the sample's times.

    Without lags, a step has a variance and a drift in proportion to its gap. With them, time is
    counted in steps, in which the changes are stationary if the gaps are. ``reach`` multiplies the
    drift's terms, and ``fixed`` is a basis for the regressors that do not depend on the values.
    """

    def __init__(self, problem: Problem, form: DriftForm, lags: int) -> None:
        self.problem, self.form, self.lags = problem, form, lags
        sample, model = problem.standard_sample, form.specification
        self.starts = np.arange(sample.nobs)[sample.steps.rows]
        gaps, exog, self.values = sample.steps.gaps, sample.steps.exog, sample.values
        timed = not lags and gaps.all()
        self.weights = gaps**-0.5 if timed else np.ones(len(gaps))
        reach = np.minimum(gaps, _LONGEST) if timed else self.weights
        #: The steps whose lagged changes lie in their own segment.
        self.used = lags + np.flatnonzero(self.starts[lags:] - self.starts[: -lags or None] == lags)
        self.reach = (reach * self.weights)[self.used, np.newaxis]
        #: The regressors of a step's change under the null, the drift's first.
        self.null = [gaps] if form.constant else []
        others = [reach] if form.constant else []
        if model.is_car:
            at = model.at("beta")
            free = ~model.constraints.held[at]
            self.values = self.values - sample.exog[:, ~free] @ form.base[at][~free]
            self.null += list((sample.exog[self.starts + 1] - exog).T[free])
            others += list(exog.T[free] * reach)
        else:
            columns = list((exog - form.constant * exog.mean(axis=0)).T[form.exog] * reach)
            # A trend in the drift offsets one in the level, which a random walk does not have.
            trend = int(model.dynamics.trend and form.exog[0])
            self.null, others = self.null + columns[trend:], others + columns[:trend]
        fixed = np.reshape([*self.null, *others], (-1, len(gaps))) * self.weights
        self.fixed = orthonormal_basis(fixed.T[self.used])
        self.delays = problem.at_each_delay() if model.k_regimes > 1 else [problem]
        if len(self.used) < (least := _LEAST + lags + len(fixed) + len(form.moving)):
            raise ValueError(
                f"This unit-root test needs {least} steps besides those that lags take, and the "
                f"series has {len(self.used)}."
            )

    def changes(self, values: FloatArray) -> FloatArray:
        return values[self.starts + 1] - values[self.starts]

    def lagged(self, changes: FloatArray) -> FloatArray:
        return changes[self.used[:, np.newaxis] - np.arange(1, self.lags + 1)]

    def statistic(self, values: FloatArray) -> float:
        """The test statistic of a series with these ``values``."""
        # Under entity effects each walk loses its own mean, as each group does.
        model, sample = self.problem.specification, self.problem.standard_sample
        if model.observation.entity_effects:
            values = model.net(replace(sample, values=values)).values
        # Centre a walk that lies far from zero, or the sums of squares would lose their digits.
        if self.form.shifts:
            values = values - values.mean()
        changes, rows, common = self.changes(values), self.starts[self.used], self.fixed
        if self.lags:
            lagged = orthonormal_basis(_residuals(self.lagged(changes), common))
            common = np.hstack([common, lagged])
        terms = self.form.terms(values[rows], sample.exog[rows]) * self.reach
        response = (changes * self.weights)[self.used]
        ratios = [
            least_ratio(self.form, _keys(each, values)[rows], terms, response, common)
            for each in self.delays
        ]
        return float(np.fmin.reduce(ratios))


def _keys(problem: Problem, values: FloatArray) -> FloatArray:
    """The threshold variable of a series with these ``values``."""
    switching, scaling = problem.specification.switching, problem.scaling
    if switching.kind == "level":
        return values
    sample = replace(problem.sample, values=scaling.original(values))
    return scaling.keys.levels(switching.keyed(sample).variable)


def least_ratio(
    form: DriftForm, keys: FloatArray, terms: FloatArray, changes: FloatArray, common: FloatArray
) -> float:
    """The least ``sign * sqrt(W)`` over the thresholds; NaN if none leaves enough steps.

    ``common`` is an orthonormal basis for the regressors that are there under the null too. The
    steps are sorted by ``keys``, so each regime's cross products are differences of running sums.
    """
    count, width = terms.shape
    targets = _residuals(np.column_stack([changes, terms[:, 1]]), common)
    places: FloatArray
    if form.specification.k_regimes == 1:
        terms = _residuals(terms, common)  # A trend may leave little of the level.
        columns = np.hstack([terms, targets, common])
        places, sums = np.empty((1, 0)), (terms.T @ columns)[np.newaxis, np.newaxis]
    else:
        order = np.argsort(keys)
        places, ends = form.splits(keys[order])
        if not len(places):
            return math.nan
        cuts, which = np.unique(ends, return_inverse=True)
        columns = np.hstack([terms, targets, common])[order]
        parts = [np.add.reduceat(x[:, np.newaxis] * columns, cuts[:-1]) for x in columns.T[:width]]
        running = np.zeros((len(cuts), width, columns.shape[1]))
        np.cumsum(np.stack(parts, axis=1), axis=0, out=running[1:])
        sums = np.diff(running[which.reshape(ends.shape)], axis=1)
    regressors = form.regressors(places)
    products = regressors.transpose(0, 2, 1, 3) @ sums
    squares = (products[..., :width] @ regressors.transpose(0, 2, 3, 1)).sum(axis=1)
    with_targets, with_common = np.split(products[..., width:].sum(axis=1), [2], axis=2)
    gram = squares - with_common @ with_common.swapaxes(1, 2)
    system = np.concatenate([gram, with_targets], axis=2)
    gains, slopes, rank = _eliminate(system, np.diagonal(squares, axis1=1, axis2=2))
    left = targets[:, 0] @ targets[:, 0] - gains.sum(axis=0)
    variance = np.maximum(left, 1e-300) / (count - common.shape[1] - rank)
    tested = slice(form.untested, None)
    ratios = np.sign(slopes[tested].sum(axis=0)) * np.sqrt(gains[tested].sum(axis=0) / variance)
    return float(ratios.min())


def _residuals(columns: FloatArray, basis: FloatArray) -> FloatArray:
    """What an orthonormal ``basis`` leaves of each column; zero where that is rounding error."""
    left = columns - basis @ (basis.T @ columns)
    return left * (np.linalg.norm(left, axis=0) > 1e-12 * np.linalg.norm(columns, axis=0))


def _eliminate(system: FloatArray, sizes: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Gaussian elimination in a stack of normal equations, skipping collinear regressors.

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


class _Walks:
    """The null, an autoregression of the changes. Its draws start where the data do."""

    def __init__(self, regression: _Regression) -> None:
        from scipy.signal import lfilter

        self.regression, weights = regression, regression.weights
        changes = regression.changes(regression.values)
        null = np.reshape(regression.null, (-1, len(changes))).T
        coefficients = np.linalg.lstsq(null * weights[:, np.newaxis], changes * weights, None)[0]
        changes = changes - null @ coefficients
        own = np.linalg.lstsq(regression.lagged(changes), changes[regression.used], None)[0]
        self.polynomial = np.append(1.0, -own)
        self.shocks = lfilter(self.polynomial, 1.0, changes)
        # As in Dickey and Fuller's tables, only a model with a trend is tested against a drift.
        if regression.form.constant and not regression.form.specification.dynamics.trend:
            coefficients[0] = 0.0
        self.expected = null @ coefficients
        rows = np.arange(len(regression.values))
        rows[regression.starts + 1] = 0
        #: For each row, the last one that ends no step.
        self.origins = np.maximum.accumulate(rows)

    def draw(self, rng: np.random.Generator) -> FloatArray:
        from scipy.signal import lfilter

        shocks = np.where(rng.random(len(self.shocks)) < 0.5, -self.shocks, self.shocks)
        moves = np.zeros(len(self.origins))
        moves[self.regression.starts + 1] = self.expected + lfilter([1.0], self.polynomial, shocks)
        sums = moves.cumsum()
        return sums + (self.regression.values - sums)[self.origins]
