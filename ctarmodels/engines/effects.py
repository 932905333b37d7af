"""The likelihood of a panel with each group's level (its entity effect) integrated out.

A short series locates its level poorly. To estimate that level biases the rates, and to take the
group's mean for it also blurs the thresholds. So each group contributes::

    log sum_m  prior(m) prod_t p(y[t] - m | y[t-1] - m, ...)

over a grid of levels ``m``. The prior says that the first value lies about the level with the
variance of the process. For a linear model this is the restricted likelihood.

A shift of the whole process could be undone by the levels. A penalty identifies it: the levels
equal the groups' means on average, to within the standard error of those means.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.engines.likelihood import Likelihood
from ctarmodels.specification.coefficients import Batch, Regimes

#: The grid reaches this many standard errors of a group's mean to each side, with this many levels
#: in each standard error. It is denser where a threshold can locate the level.
_REACH, _DENSITY, _DENSITY_AT_THRESHOLDS = 5, 2, 3
#: The most terms that are held in memory at once, and the floor under a term.
_WORKING_FLOATS, _LEAST_TERM = 20_000_000, -1e4


class Integrated(Likelihood):
    """The integrated likelihood, whose `terms` serve the search and the standard errors.

    `loglike` and `loglikeobs` are instead those of the model without effects, for the values less
    their `effects`. ``build(sample, specification)`` gives the likelihood at known levels, and
    ``build_net`` that of the model without effects, whose engine may be another.
    """

    def __init__(
        self, sample: Sample, specification: Any, build: Callable, build_net: Callable
    ) -> None:
        super().__init__(sample, specification)
        self.build, self.build_net, self.known = build, build_net, build(sample, specification)
        self.exact, self.cheap_in_batches = self.known.exact, self.known.cheap_in_batches
        self.anchored = specification.thresholds_follow_effects
        self.varies_within_cells = self.anchored or self.known.varies_within_cells
        # The grid moves with the first threshold, so only further thresholds cause jumps.
        jumps = specification.dynamics.switching_variance or specification.switching.held
        further = specification.k_regimes > 2 and not specification.thresholds.smooth
        self.rough = self.anchored and jumps and further
        self.means = np.add.reduceat(sample.values, sample.group_starts) / sample.group_sizes
        self.centred = self._less(sample, self.means)
        self.standard_error = _standard_error_of_means(self.centred)
        density = _DENSITY_AT_THRESHOLDS if self.anchored else _DENSITY
        self.spacing = self.standard_error / density
        self.grid = self.spacing * np.arange(-_REACH * density, _REACH * density + 1)
        self._stack: tuple[float, Likelihood] | None = None

    def _less(self, sample: Sample, levels: FloatArray) -> Sample:
        shift, rule = np.repeat(levels, sample.group_sizes), self.specification.switching.rule
        keys = None if sample.keys is None else sample.keys - shift * (rule.present + rule.past)
        return replace(sample, values=sample.values - shift, keys=keys)

    @cached_property
    def _firsts(self) -> Any:
        """The first of the steps of each group."""
        rows = np.arange(self.sample.nobs)[self.sample.steps.rows]
        return np.searchsorted(rows, self.sample.group_starts)

    def _stacked(self, origin: float) -> Likelihood:
        """The likelihood of a copy of the panel less each level of the grid about ``origin``."""
        if self._stack is None or self._stack[0] != origin:
            sample, count = self.centred, len(self.sample.group_starts)
            copies = [self._less(sample, np.full(count, origin + x)) for x in self.grid]
            columns: Any = {
                name: np.concatenate([getattr(copy, name) for copy in copies])
                for name in ("values", "exog", "errors", "keys", "cells")
                if getattr(sample, name) is not None
            }
            gaps = np.tile(np.append(np.inf, sample.gaps), len(copies))[1:]
            index = sample.index.take(np.tile(np.arange(sample.nobs), len(copies)))
            stack = replace(sample, **columns, gaps=gaps, index=index)
            self._stack = origin, self.build(stack, self.specification)
        return self._stack[1]

    def _integrate(self, batch: Batch) -> tuple[FloatArray, FloatArray]:
        """For each lane: the terms, and each group's mean level given all of its values."""
        anchors = self._anchors(batch)
        origin = self.spacing * np.round(anchors[0] / self.spacing)
        moved = replace(
            batch,
            const=batch.const - batch.a[:, :, -1] * anchors[:, np.newaxis],
            thresholds=batch.thresholds - anchors[:, np.newaxis],
        )
        logs = self._stacked(origin).terms(moved).reshape(len(batch), len(self.grid), -1)
        np.maximum(logs, _LEAST_TERM, out=logs)
        levels = (origin + self.grid - anchors[:, np.newaxis])[:, :, np.newaxis]
        firsts, variance = self._firsts, self.centred.values.var() + self.standard_error**2
        prior = -((self.centred.steps.start[firsts] - levels) ** 2) / (2 * variance)
        # The weights fade before the grid ends, so that it can move without a jump in the total.
        prior -= (levels / (0.8 * _REACH * self.standard_error)) ** 20
        # A running sum over all steps, which at each group's first drops the last group's total.
        totals = np.add.reduceat(logs, firsts, axis=2) + prior
        logs[:, :, firsts] += prior
        logs[:, :, firsts[1:]] -= totals[:, :, :-1]
        evidence = _log_total(np.cumsum(logs, axis=2, out=logs))
        terms = np.diff(evidence, prepend=0.0)
        terms[:, firsts] = evidence[:, firsts] - _log_total(prior)
        weights = np.exp(totals - totals.max(axis=1, keepdims=True))
        return terms, (weights * levels).sum(axis=1) / weights.sum(axis=1)

    def terms(self, batch: Batch) -> FloatArray:
        terms, levels = self._integrate(batch)
        average = levels.mean(axis=1, keepdims=True)
        # Each group's last term has its share of the penalty, G mean(levels)^2 / (2 se^2) in all.
        lasts = np.append(self._firsts[1:], 0) - 1
        terms[:, lasts] -= average * (levels - average / 2) / self.standard_error**2
        return terms

    def evaluate(self, params: FloatArray) -> FloatArray:
        size = max(_WORKING_FLOATS // (len(self.grid) * self.sample.nobs), 1)
        followed = self.specification.constraints.follow(params)
        anchors, firsts = self._anchors(self.specification.unpack_batch(followed)), [0]
        # Rows are scored together on one grid, which lies about the first one's threshold.
        for row, anchor in enumerate(anchors):
            if row - firsts[-1] >= size or abs(anchor - anchors[firsts[-1]]) > self.spacing:
                firsts.append(row)
        evaluate = super().evaluate
        return np.vstack([evaluate(block) for block in np.split(params, firsts[1:])])

    def _anchors(self, batch: Batch) -> FloatArray:
        """For each lane, the level to which the grid is tied: the first threshold, or zero."""
        anchors = batch.thresholds[:, 0] if self.anchored else np.zeros(len(batch))
        return np.asarray(np.nan_to_num(anchors).clip(-1e6, 1e6))

    def effects(self, params: FloatArray) -> FloatArray:
        """Each group's level."""
        with np.errstate(all="ignore"):
            levels = self._integrate(self.specification.unpack_batch(params[np.newaxis]))[1][0]
        return self.means + np.nan_to_num(levels)

    def loglikeobs(self, params: FloatArray) -> FloatArray:
        net = self._less(self.sample, self.effects(params))
        single = self.specification.changed(entity_effects=False)
        return self.build_net(net, single).loglikeobs(params)

    def predict(self, regimes: Regimes) -> tuple[FloatArray, FloatArray]:
        return self.known.predict(regimes)

    def normal_scores(self, regimes: Regimes) -> FloatArray:
        return self.known.normal_scores(regimes)


def _log_total(logs: FloatArray) -> FloatArray:
    """The log of the sum of the exponentials over the grid, which is the second axis."""
    top = logs.max(axis=1, keepdims=True)
    return top[:, 0] + np.log(np.exp(logs - top).sum(axis=1))


def _standard_error_of_means(centred: Sample) -> float:
    """The scale of the grid: 1.2 times the larger of two estimates of the standard error of the
    mean of a group of lower-quartile size.

    One is that of an Ornstein-Uhlenbeck process with the sample's variance and roughness. The other
    compares the two halves of each group, and so sees slower movements too.
    """
    steps, variance, sizes = centred.steps, centred.values.var(), centred.group_sizes
    rows = np.quantile(sizes, 0.25)
    roughness = np.mean((steps.end - steps.start) ** 2) / (2 * variance)
    by_roughness = variance * min(max(2 / roughness - 1, 1.0) / rows, 0.7)
    early = np.arange(centred.nobs) < np.repeat(centred.group_starts + sizes // 2, sizes)
    halves = np.add.reduceat(centred.values * early, centred.group_starts) / (sizes // 2)
    by_halves = np.mean(halves**2 * sizes) / rows
    return 1.2 * float(np.sqrt(max(by_roughness, by_halves)))
