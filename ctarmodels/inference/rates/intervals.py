"""Intervals for each regime's rate of decay and long-run mean, by inverting tests.

A regime's *decay* is its slowest rate, and its half-life is ``log 2 / decay``. The interval holds
each ``d`` that the t ratio ``(estimate - d) / se`` does not reject. The critical values come from
`laws`, and depend on ``c``, the number of time constants that the data would span at ``d`` (Stock
1991). A long-run mean's interval is Fieller's (1954). With an estimated threshold, the p-values of
both tests are averaged over the components of the fit's `Mixture`.

A *score* is a probability expressed as a standard normal quantile. A *radius* is a distance from
the estimate, in standard errors.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.inference.rates.laws import (
    RatioLaw,
    confined_moments,
    decays,
    equivalent_span,
    extreme_decays,
    pooled_span,
    tried_radii,
)
from ctarmodels.inference.record import FitRecord
from ctarmodels.numerics import linear
from ctarmodels.specification.base import Specification

#: A component of a mixture with less weight than this is left out.
_NEGLIGIBLE = 2e-4


class Exposure(NamedTuple):
    """What the intervals need of the sample that gave the estimates.

    That is the time in each regime, the least gap, the regressors' means, and whether the sample
    is a panel.
    """

    times: tuple[float, ...]
    gap: float
    regressors: tuple[float, ...]
    panel: bool


class Rates:
    """The decays and long-run means of a fit's regimes, with their intervals.

    A row of ``coefficients`` has a regime's ``a`` and then its constant at the mean regressors.
    ``score`` is 1.96 for a 95% interval. An end is NaN where the quantity is held, or has no
    standard error.
    """

    def __init__(self, specification: Specification, fit: FitRecord, exposure: Exposure) -> None:
        self.specification, self.exposure = specification, exposure
        self.regimes, self.closed_form = specification.regimes(fit.params), fit.method.closed_form
        self.coefficients, self.panel = self._coefficients(fit.params), fit.panel
        self.decays = self._slowest_decays()
        free, errors = specification.free, np.sqrt(np.diag(fit.covariance))
        # The coefficients are linear in each parameter, so any step gives the derivative.
        sizes = np.where(errors > 0, errors, 1e-3 * np.abs(fit.params) + 1e-12)
        self.jacobian = np.zeros((*self.coefficients.shape, free.sum()))
        for k, step in enumerate(np.diag(sizes)[free]):
            above, below = (self._coefficients(fit.params + x) for x in (step, -step))
            self.jacobian[..., k] = (above - below) / (2 * step.sum())
        self.known = ~np.isnan(errors[free])
        self.own_covariance = np.nan_to_num(fit.covariance[np.ix_(free, free)])
        self.covariance = self.jacobian @ self.own_covariance @ self.jacobian.transpose(0, 2, 1)
        self.lacks_error = np.asarray(self.jacobian[..., ~self.known].any(axis=-1))
        #: Formats 1 and 2 widened the interval to cover the normal one, unless shocks were normal.
        self.spans_normal = fit.earlier and not specification.shocks.brownian
        #: The weight of each component of a mixture over the thresholds, and the rates there.
        self.parts: list[tuple[float, Rates]] = [(1.0, self)]
        #: The same rates, by the number of their component.
        self.components: dict[int, Rates] = {0: self}
        if (law := fit.mixture) is not None and law.shares is not None:
            kept, self.parts = np.flatnonzero(law.weights > _NEGLIGIBLE), []
            for k in kept.tolist():
                own = replace(fit, params=law.means[k], covariance=law.covariances[k], mixture=None)
                times = tuple(law.shares[k] * sum(exposure.times))
                rates = type(self)(specification, own, exposure._replace(times=times))
                self.parts.append((law.weights[k] / law.weights[kept].sum(), rates))
            self.components = {k: x for k, (_, x) in zip(kept.tolist(), self.parts, strict=True)}

    def _coefficients(self, params: FloatArray) -> FloatArray:
        specification, means = self.specification, np.array(self.exposure.regressors)
        regimes = specification.regimes(specification.constraints.follow(params))
        if not specification.is_car:
            return np.column_stack([regimes.a, regimes.intercepts(means)])
        shift = means @ params[specification.at("beta")]
        return np.column_stack([regimes.a, regimes.const + regimes.a[:, -1] * shift])

    def _slowest_decays(self) -> FloatArray:
        return decays(self.regimes.a)

    def _is_cycle(self, j: int) -> bool:
        """Whether the slowest root turns faster than it decays."""
        slowest = linear.roots(self.regimes.a[j])[0]
        return bool(abs(slowest.imag) > abs(slowest.real))

    def _fast_part(self, j: int) -> float:
        """The factor by which the faster roots divide the slowest one's drift and noise."""
        return float(np.abs(linear.roots(self.regimes.a[j])[1:]).prod())

    def decay_interval(self, j: int, score: float) -> tuple[float, float]:
        """The least interval that holds the estimate and each decay that is not rejected."""
        if self.lacks_error[j, -2] and (most := self._beyond_a_walk(score)) is not None:
            return 0.0, most
        if self.lacks_error[j, :-1].any() or not self.covariance[j, :-1, :-1].any():
            return math.nan, math.nan
        if len(self.parts) == 1:
            low, high = self.parts[0][1]._decay_quantiles(j, np.array([-score, score]))
        else:
            scores = np.linspace(-score - 2, score + 2, 17)
            own = [np.minimum(x._decay_quantiles(j, scores), 1e100) for _, x in self.parts]
            tried = np.unique([np.interp(np.linspace(0, 16, 161), range(17), x) for x in own])
            below = sum(
                weight * special.ndtr(np.interp(tried, x, scores, -np.inf, np.inf))
                for (weight, _), x in zip(self.parts, own, strict=True)
            )
            low, high = np.interp(special.ndtr([-score, score]), below, tried)
        return min(float(low), self.decays[j]), max(float(high), self.decays[j])

    def _beyond_a_walk(self, score: float) -> float | None:
        """The fastest decay not rejected, if a `CAR` with effects has a rate of zero.

        The restricted likelihood of ``G`` groups has its top there if their changes over the span
        ``T`` have a mean square above that of random walks. At ``c = decay T`` that mean square is
        ``(1 - exp(-c)) / c`` of a walk's, times a chi-square over its ``G`` degrees of freedom.
        """
        if not (self.panel and self.panel.effects and self.specification.is_car):
            return None
        span = sum(self.exposure.times) / self.panel.groups
        df = self.panel.groups - self.specification.dynamics.trend
        if df < 1 or abs(self.decays[0]) * span > 1e-3 or self._is_cycle(0):
            return None
        share = df / special.chdtri(df, special.ndtr(-score))
        if share >= 1:
            return max(float(self.decays[0]), 0.0)
        return float(optimize.brentq(lambda c: special.exprel(-c) - share, 0, 1 / share) / span)

    def _decay_quantiles(self, j: int, scores: FloatArray) -> FloatArray:
        """For increasing ``scores``, the decays with the one-sided p-values ``Phi(-score)``."""
        if not self.covariance[j, :-1, :-1].any():
            return np.full(len(scores), self.decays[j])
        return np.interp(*self._inverted(j, scores))

    def rate_quantiles(self, j: int, scores: FloatArray) -> FloatArray:
        """The same for the coefficient of the level, which is zero at a unit root.

        It lies as many standard errors from its estimate as the decay does, unless the slowest root
        is a cycle, on which it hardly bears.
        """
        rate, variance = self.coefficients[j, -2], self.covariance[j, -2, -2]
        if self.panel and self.panel.a is not None and self.panel.covariance is not None:
            rate, variance = self.panel.a[-1], self.panel.covariance[-1, -1]
        radii = scores if self._is_cycle(j) else self._inverted(j, scores)[0]
        return np.asarray(rate + radii * math.sqrt(variance))

    def _inverted(self, j: int, scores: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The radius at each score, and then a grid of radii with the decays there."""
        radii = tried_radii(scores)
        tried = self._decays_at(j, radii)
        law, spans = self._law(j, tried)
        ends = law.inverted(spans, radii, scores)
        if self.spans_normal:
            ends = np.where(scores > 0, np.maximum(ends, scores), np.minimum(ends, scores))
        return np.maximum.accumulate(ends), radii, tried

    def _decays_at(self, j: int, radii: FloatArray) -> FloatArray:
        """The decays that lie these numbers of standard errors from the estimate."""
        a, covariance = self.regimes.a[j], self.covariance[j, :-1, :-1]
        if self.panel and self.panel.a is not None and self.panel.covariance is not None:
            a, covariance = self.panel.a, self.panel.covariance
        if len(a) > 1:
            knots = np.linspace(radii[0], radii[-1], 21)
            return np.interp(radii, *extreme_decays(a, covariance, knots))
        if (found := self._root_and_error()) is None:
            return a[0] + radii * math.sqrt(covariance[0, 0])
        with np.errstate(divide="ignore"):
            return -np.log(np.maximum(found[0] - radii * found[1], 0.0)) / self.exposure.gap

    def _root_and_error(self) -> tuple[float, float] | None:
        """The root ``exp(-rate gap)`` and its standard error, for a lone regime of order 1.

        That model is an AR(1), and is tested in its root. Near white noise the delta method fails,
        and the root has at least the standard error of a correlation, ``sqrt(gap / T)``.
        """
        gap, a = self.exposure.gap, self.regimes.a
        if a.size > 1 or self.closed_form or self.exposure.panel or not gap:
            return None
        root, noise = math.exp(-a[0, 0] * gap), math.sqrt(gap / self.exposure.times[0])
        error = root * gap * math.sqrt(self.covariance[0, 0, 0])
        return root, max(error, noise) if root < noise else error

    def _law(self, j: int, tried: FloatArray) -> tuple[RatioLaw, FloatArray]:
        """The law of the t ratio, and its ``c`` if each of the ``tried`` decays were true."""
        specification, regimes = self.specification, self.regimes
        if self.exposure.panel and self.panel is None:  # Saved by an earlier release.
            return RatioLaw(False, 0), np.full(len(tried), np.inf)
        if specification.is_estar:  # ESTAR's rate belongs to no regime's time.
            return RatioLaw(False, 0), np.full(len(tried), np.inf)
        times, slopes = np.array(self.exposure.times), self.jacobian[:, :-1]
        # The regimes that share their rate with this one.
        group = [k for k, own in enumerate(slopes) if np.allclose(own, slopes[j], atol=0.0)]
        rates = np.clip(tried, 1e-6 / times.sum(), 1e12 / times.sum())
        if self._is_cycle(j):
            # A cycle has two components, and an unknown mean hardly bears on either.
            return RatioLaw(False, 0), 2 * rates * times[group].sum()
        terms = sum(self._has_own_constant(k) + self._has_own_trend(k) for k in group)
        scores_start = not (getattr(specification, "conditional", True) or self.closed_form)
        pooled = 0.0
        if self.panel is not None:
            scores_start, terms = False, max(terms, self.panel.effects)
            if not self.panel.integrated:
                pooled = pooled_span(self.panel.groups, terms) * times[group].sum() / times.sum()
        law = RatioLaw(scores_start, terms)
        if regimes.count > 1 and regimes.switching.kind in ("level", "past"):
            confined = (self._confined_span(k, rates, terms) for k in group)
            return law, sum(confined, 0 * rates + pooled)
        # No threshold confines the level, so the other regimes' reversion adds to c.
        others = np.delete(times * np.maximum(self.decays, 0.0), group).sum()
        return law, rates * times[group].sum() + others + pooled

    def _has_own_constant(self, j: int) -> int:
        """Whether the constant is free to move when the rate is given."""
        rate, constant = self.jacobian[j, -2:] != 0
        # The centre of a band that has a jump is located far better than a constant is.
        counted = self.known | (not self.specification.band)
        return int((constant & ~rate & counted).any())

    def _has_own_trend(self, j: int) -> int:
        model = self.specification
        return int(model.dynamics.trend and model.per_regime("trend")[j] not in model.held)

    def _confined_span(self, j: int, rates: FloatArray, terms: int) -> FloatArray:
        """A regime's part of ``c``. Joined end to end, its visits are a reflected diffusion."""
        regimes, (*a, constant) = self.regimes, self.coefficients[j]
        (variance, both), (low, high) = self.covariance[j, -2, -2:], self._edges[j : j + 2]
        # The estimated drift at this level is uncorrelated with the estimated rate.
        pivot = both / variance if variance else np.clip(0.0, low, high)
        fast = self._fast_part(j) or 1.0
        noise = regimes.sigma[j] * (abs(pivot + regimes.shift) or 1.0) ** regimes.gammas[j]
        pushes = np.full(len(rates), (constant - a[-1] * pivot) / noise)
        low, high = ((end - pivot) * fast / noise for end in (low, high))
        moments = confined_moments(rates, pushes, low, high, bool(self._has_own_constant(j)))
        return equivalent_span(self.exposure.times[j], *moments, terms)

    @property
    def _edges(self) -> FloatArray:
        return np.concatenate([[-np.inf], self.regimes.thresholds, [np.inf]])

    @property
    def means(self) -> FloatArray:
        """Where each regime alone would settle; NaN if it would not."""
        rates = np.where(self.decays > 0, self.coefficients[:, -2], np.nan)
        return self.coefficients[:, -1] / rates

    @property
    def outside(self) -> IntArray:
        """The regimes of the level whose own means lie beyond their thresholds."""
        if self.regimes.switching.kind not in ("level", "past"):
            return np.empty(0, int)
        means, edges = self.means, self._edges
        rounding = 1e-12 * np.abs(means)
        return np.flatnonzero((means + rounding < edges[:-1]) | (means - rounding > edges[1:]))

    def mean_interval(self, j: int, score: float, least_decay: float) -> tuple[float, float]:
        """Fieller's interval: the levels ``m`` where ``|const - ap m| / se`` is not significant.

        Far from the data that ratio is the rate's t ratio. So it takes the rate's critical value,
        at ``least_decay``, the lower end of the decay's interval.
        """
        mean = self.means[j]
        if math.isnan(mean):
            return (math.nan, math.nan) if math.isnan(least_decay) else (-math.inf, math.inf)
        rate_gradient, constant_gradient = self.jacobian[j, -2:]
        drift_gradient = constant_gradient - mean * rate_gradient
        if (
            self.lacks_error[j, -2:].any()
            or (np.abs(drift_gradient) <= 1e-9 * np.abs(constant_gradient)).all()
        ):
            return math.nan, math.nan
        if self.panel and self.panel.effects and self.specification.is_car:
            return math.nan, math.nan  # The mean is a group's effect, which is taken as known.
        if least_decay <= 0:
            return -math.inf, math.inf
        weights = [weight for weight, _ in self.parts]
        tests = [x._drift_test(j, mean, score, least_decay) for _, x in self.parts]
        drift, rate, own, both, variance = np.transpose(tests)

        def excess(distance: FloatArray, side: int) -> FloatArray:
            """The averaged p-value of a mean this far above the estimate, less that at an end."""
            x = np.asarray(distance)[..., np.newaxis]
            errors = np.sqrt(np.maximum(own - 2 * x * both + x**2 * variance, 1e-300))
            return special.ndtr((x * rate - drift) / errors) @ weights - special.ndtr(side * score)

        scale, ends = math.sqrt(max(own @ weights, 1e-300)) / self.coefficients[j, -2], []
        for side in (-1, 1):
            tried = side * scale * np.append(0.0, np.geomspace(1e-2, 1e10, 200))
            accepted = side * excess(tried, side) < 0
            if accepted[-1]:
                return -math.inf, math.inf
            if accepted.any():
                bracket = tried[np.flatnonzero(accepted)[-1] :][:2]
                ends.append(optimize.brentq(excess, *bracket, args=(side,), xtol=1e-13 * scale))
            else:
                ends.append(0.0)
        return mean + ends[0], mean + ends[1]

    def _drift_test(self, j: int, level: float, score: float, least_decay: float) -> FloatArray:
        """The drift at ``level``, the rate, and the three entries of their covariance.

        That is scaled so that the test's critical value becomes the normal ``score``.
        """
        (rate, constant), (rate_gradient, constant_gradient) = (
            self.coefficients[j, -2:],
            self.jacobian[j, -2:],
        )
        drift_gradient, factor = constant_gradient - level * rate_gradient, 1.0
        if not math.isnan(least_decay):
            law, spans = self._law(j, np.array([least_decay]))
            factor = law.two_sided(spans[0], score) / score
            if (found := self._root_and_error()) is not None:
                # Over a gap the drift is in proportion to one less the root.
                (root, error), deviation = found, self.covariance[0, 0, 0] ** 0.5
                rate_gradient = rate_gradient * error / (1 - root) * rate / deviation
        rows = factor * np.array([drift_gradient, rate_gradient])
        (own, both), (_, variance) = rows @ self.own_covariance @ rows.T
        return np.array([constant - level * rate, rate, own, both, variance])
