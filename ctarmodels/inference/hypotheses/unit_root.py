"""A random walk against the fitted model, by a wild bootstrap (Cavaliere and Taylor 2008).

Each simulated walk has the data's own shocks with random signs, so it has their tails and their
volatility at each time. The statistic, with its search, is that of `reversion`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ctarmodels._checks import MAX_REPLICATES, check_count
from ctarmodels._typing import FloatArray, Seed
from ctarmodels.engines.problem import Problem
from ctarmodels.inference.hypotheses.linear_null import _basis
from ctarmodels.inference.hypotheses.outcome import HypothesisTest, simulated_pvalue
from ctarmodels.inference.hypotheses.reversion import DriftForm, least_ratio, residuals
from ctarmodels.processes.simulation import read_rng

#: The drift counts over at most this many typical gaps, so that no hole decides the regression.
_LONGEST = 5.0
#: The fewest steps in the regression.
_LEAST = 20
#: Walks that leave a regime empty are drawn again, up to this many times ``reps`` in all.
_ATTEMPTS = 20


def has_correlated_changes(problem: Problem) -> bool:
    """Whether the model's changes are correlated at a unit root, so that the test needs lags."""
    specification = problem.specification
    hidden = (
        specification.observation.noise
        or specification.observation.window
        or problem.sample.errors is not None
    )
    return specification.order > 1 or bool(hidden)


def unit_root(
    problem: Problem, candidates: FloatArray | None, lags: int | None, reps: int, rng: Seed
) -> HypothesisTest:
    reps, rng = check_count("reps", reps, 1, MAX_REPLICATES), read_rng(rng)
    levels = None if candidates is None else problem.scaling.keys.levels(np.sort(candidates))
    form, count = DriftForm(problem, levels), len(problem.standard_sample.steps.gaps)
    if lags is not None:
        lags = check_count("lags", lags, 0, count // 4)
    else:
        lags = _chosen_lags(problem, form) if has_correlated_changes(problem) else 0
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
    specification, simulated = problem.specification, np.array(found)
    delays = len(specification.switching.delays) * (specification.k_regimes > 1)
    return HypothesisTest(
        "Unit-root test" + f" with {lags} lagged change{'s' * (lags > 1)}" * bool(lags),
        "the series has a unit root" if lags else "the series is a random walk",
        f"it reverts ({specification.brownian.title})"
        + f", at any of {delays} delays" * (delays > 1),
        observed,
        simulated_pvalue(-observed, -simulated),
        f"{reps} walks with random signs",
        simulated,
    )


class _Regression:
    """The regression of the changes, for any values at the sample's times.

    Without lags, a step has a variance and a drift in proportion to its gap. With them, time is
    counted in steps, in which the changes are stationary if the gaps are.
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
        self.null = [gaps] * bool(form.constant)
        others = [reach] * bool(form.constant)
        if model.exog_in_mean:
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
        self.fixed = _orthonormal(fixed.T[self.used])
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
        """The least ratio over the delays."""
        # Under entity effects each walk loses its own mean, as each group does.
        model, sample = self.problem.specification, self.problem.standard_sample
        values = (
            model.net(replace(sample, values=values)).values
            if model.observation.entity_effects
            else values
        )
        # A walk may move little against its distance from zero, which would cost the sums' digits.
        values = values - values.mean() * self.form.shifts
        changes, rows, common = self.changes(values), self.starts[self.used], self.fixed
        if self.lags:
            common = np.hstack([common, _orthonormal(residuals(self.lagged(changes), common))])
        terms = self.form.terms(values[rows], self.problem.standard_sample.exog[rows]) * self.reach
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


def _orthonormal(columns: FloatArray) -> FloatArray:
    return _basis(columns) if columns.any() else columns[:, :0]


class _Walks:
    """The fit of the null, from which series are drawn that start where the data do."""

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


def _chosen_lags(problem: Problem, form: DriftForm) -> int:
    """The best for the linear test by Ng and Perron's modified AIC, up to Schwert's bound."""
    sample = problem.standard_sample
    count = len(sample.steps.gaps) // (len(sample.breaks) + 1)
    most = max(min(int(12 * (count / 100) ** 0.25), count // 5), 1)
    regression = _Regression(problem, form, most)
    changes, used = regression.changes(regression.values), regression.used
    columns = [
        regression.lagged(changes),
        regression.values[regression.starts[used]],
        changes[used],
    ]
    table = np.column_stack(columns)
    table -= regression.fixed @ (regression.fixed.T @ table)

    def criterion(lags: int) -> float:
        triangle = np.asarray(np.linalg.qr(table[:, [*range(lags), -2, -1]], "r"))
        variance, rate = triangle[-1, -1] ** 2 / len(used), triangle[-2, -1] / triangle[-2, -2]
        distance = rate**2 * (table[:, -2] @ table[:, -2]) / variance
        return np.log(variance) + 2 * (distance + lags) / len(used)

    return min(range(min(max(form.specification.order - 1, 1), most), most + 1), key=criterion)
