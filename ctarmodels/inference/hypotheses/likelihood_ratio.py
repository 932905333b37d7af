"""The likelihood-ratio test of nested fits.

By Wilks's theorem ``2 (llf - restricted llf)`` is chi-square, with a degree of freedom for each
restriction. That needs two maxima of one likelihood, and a null that is identified, interior to the
larger model and stationary. Most of this module checks those conditions, and refuses if one fails.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ctarmodels._checks import quoted
from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.engines import dynamics
from ctarmodels.engines.problem import Problem
from ctarmodels.exceptions import ApproximationWarning, Note, warn
from ctarmodels.inference.record import FitRecord
from ctarmodels.specification.coefficients import Regimes
from ctarmodels.specification.parameters import per_parameter

#: Log-likelihoods this close are equal, for the accuracy of a search or a filter.
_EQUAL = 0.01
#: The degrees of freedom of a t that stands for the normal law.
_NORMAL_NU = 1e6
_CONSTRAIN = "Make the restricted fit with fit_constrained on the larger model."
_NO_LAW = "so the statistic is not chi-square"
#: Warnings of the larger and of the restricted fit that put the chi-square law in doubt.
_DOUBTS = (
    {"ShockWarning": "the residuals of the larger fit reject its shocks"},
    {
        "ThresholdWarning": "a threshold is poorly located under the null",
        "NonStationaryWarning": "the restricted fit is close to a unit root",
        "SingularInformationWarning": "the restricted fit has a singular information matrix",
    },
)


class Fitted(NamedTuple):
    """A fit, with its problem at the fitted delay and clock."""

    problem: Problem
    fit: FitRecord

    def terms(self, params: FloatArray) -> FloatArray:
        """The log-likelihood of each observation, under the likelihood that the fit reports."""
        problem = self.problem.given(params)
        likelihood = problem.likelihood(self.fit.likelihood, self.fit.options.substeps)
        return problem.loglikeobs(likelihood, params)


def same_observations(one: Sample, other: Sample) -> bool:
    """Whether log-likelihoods of these samples are densities of the same values."""
    return np.array_equal(one.values, other.values)


def likelihood_ratio(large: Fitted, small: Fitted) -> tuple[float, float, int]:
    """The statistic, its p-value and its degrees of freedom."""
    large, small = _at_maximum(large, "larger"), _at_maximum(small, "restricted")
    _require_same_rows(large.problem, small.problem)
    df = int(large.problem.specification.free.sum() - small.problem.specification.free.sum())
    if df <= 0:
        raise ValueError(
            "The restricted fit must have fewer estimated parameters than this one. Call "
            "compare_lr_test on the larger fit, or compare models that are not nested by bic."
        )
    _require_identified(large.problem, small)
    null, own = _nested(large, small), small.terms(small.fit.params)
    _require_interior(large.problem, small.problem, null)
    _require_stationary(large.problem, small)
    at_null = large._replace(problem=large.problem.at_delay(small.fit.delay))
    if not np.abs(at_null.terms(null) - own).sum() < _EQUAL + 1e-7 * len(own):
        raise ValueError(
            "At the restricted estimates the two models have different likelihoods, so one is not "
            f"a case of the other: they differ in an option, a regressor or the clock. {_CONSTRAIN}"
        )
    gain = float(large.terms(large.fit.params).sum() - own.sum())
    if not gain > -_EQUAL:
        start = dict(zip(large.problem.specification.names, null.tolist(), strict=True))
        raise ValueError(
            f"The larger fit's log-likelihood is {-gain:.3g} below the restricted one's, so it "
            f"missed its maximum. Fit it again with start_params={start}."
        )
    if doubts := "; ".join(_doubts(large, small)):
        message = f"The chi-square p-value may be far off, as {doubts}. See the fits' notes."
        warn([Note.warning(ApproximationWarning, message)])
    statistic = max(2 * gain, 0.0)
    return statistic, float(stats.chi2.sf(statistic, df)), df


def _at_maximum(fitted: Fitted, which: str) -> Fitted:
    """The fit without any bias correction; refused unless it then maximises its likelihood."""
    model, fit = fitted.problem.specification, fitted.fit
    if fitted.problem.integrates_effects or (
        model.observation.entity_effects and fit.options.correct_bias
    ):
        raise ValueError(
            f"The {which} fit integrates its entity_effects out, so it does not maximise llf. Use "
            "wald_test, or for a CAR with long groups fit(correct_bias=False)."
        )
    if fit.origin != "fit":
        raise ValueError(
            f"The {which} results hold parameters that were not estimated on their data. Use fit "
            "or fit_constrained, or refit=True in append and apply."
        )
    if fit.method.name != fit.likelihood:
        raise ValueError(
            f"The {which} fit is by method={fit.method.name!r}, which does not maximise llf, "
            f"{_NO_LAW}. Fit it with method={fit.likelihood!r}, or use wald_test."
        )
    if not fit.converged:
        raise ValueError(f"The {which} fit did not converge, so its llf is not a maximum.")
    if fit.correction is None:
        return fitted
    return fitted._replace(fit=replace(fit, params=fit.params - fit.correction, correction=None))


def _require_same_rows(large: Problem, small: Problem) -> None:
    model, null = large.specification, small.specification
    if not same_observations(large.sample, small.sample):
        raise ValueError(
            f"The fits are to different data, of {large.sample.nobs:,} and {small.sample.nobs:,} "
            "observations. Fit both to the same rows of one series, in the same units."
        )
    if model.model != null.model:
        raise ValueError(
            f"A {null.model} is not fitted as a case of a {model.model}. To test for a threshold, "
            "use test_linearity. Otherwise fit both with one class, if need be with k_regimes=1."
        )
    if model.observation.entity_effects != null.observation.entity_effects:
        raise ValueError(
            f"Only one fit has entity_effects, whose number grows with the panel, {_NO_LAW}. "
            "Compare by bic."
        )
    if model.order != null.order:
        raise ValueError(
            f"A lower order is the limit of a higher one as a root goes to infinity, {_NO_LAW}. "
            "Use select_order, or compare by bic."
        )
    if model.discrete != null.discrete:
        raise ValueError(
            "Only one fit has lags, and a continuous model is not fitted as a case of a discrete "
            "one. Compare by bic."
        )
    if large.keyed.lead != small.keyed.lead:
        raise ValueError(
            f"The {'lags and ' if model.discrete else ''}delays leave out the first "
            f"{large.keyed.lead} steps of one fit and {small.keyed.lead} of the other, so their "
            f"likelihoods do not compare. {_CONSTRAIN}"
        )


def _require_identified(large: Problem, small: Fitted) -> None:
    """Refuse a searched threshold, width or delay that has no regular law under the null."""
    model: Any = large.specification
    null: Any = small.problem.specification
    delays = len(model.switching.delays) > 1 and model.k_regimes > 1
    widths = model.free[model.at("width")].any()
    if not (len(model.searched) or delays or widths):
        return
    standard = small.problem.standardise(small.fit.params)
    differ, sigmas_differ = _differences(small.problem.standard_specification.regimes(standard))
    searched = np.isnan(model.known_thresholds) | widths
    if null.k_regimes != model.k_regimes or not (differ[searched].all() and differ.any()):
        raise ValueError(
            f"Under the null a threshold, width or delay has no effect, {_NO_LAW}. Use "
            "test_linearity, which simulates its law, or fix them in advance."
        )
    if delays and model.switching.delays != null.switching.delays:
        raise ValueError(
            f"The larger fit searches delays that the restricted one does not, {_NO_LAW}. Give "
            "both the same delay, or the same list."
        )
    if model.smooth_in_thresholds:
        return
    if len(null.searched) != len(model.searched):
        raise ValueError(
            f"The null restricts a threshold at a jump, {_NO_LAW}. Use threshold_conf_int, or "
            "treat the thresholds alike in both fits."
        )
    kinks = null.thresholds_have_standard_errors and not model.thresholds_have_standard_errors
    if kinks and not sigmas_differ[searched].all():
        raise ValueError(
            f"Under the null nothing jumps at a threshold that the larger fit searches, {_NO_LAW}. "
            "Compare by bic, or fix the thresholds in advance."
        )


def _differences(regimes: Regimes) -> tuple[Any, Any]:
    """For each threshold, whether its regimes differ at all, and whether in volatility."""
    drifts: tuple = regimes.const, regimes.a, regimes.beta
    if regimes.extension is not None and regimes.extension.lags is not None:
        drifts += (regimes.extension.lags,)
    volatilities = regimes.sigma, regimes.gammas
    steps = (np.diff(np.column_stack(x), axis=0) for x in (drifts, volatilities))
    drift, volatility = ((np.abs(step) > 1e-10).any(axis=1) for step in steps)
    return drift | volatility, volatility


def _nested(large: Fitted, small: Fitted) -> FloatArray:
    """The restricted estimates as parameters of the larger model; refused if it is not nested."""
    model, null = large.problem.specification, small.problem.specification
    # The estimates may meet a constraint by chance, so a second point of the null is tried too.
    nudge = 1 + 1e-3 * np.sqrt(np.arange(1, len(null.names) + 1))
    points = small.fit.params, null.constraints.impose(small.fit.params * nudge)
    found = [_embedded(large.problem, small.problem, params) for params in points]
    for params in found:
        given, imposed = map(large.problem.standardise, (params, model.constraints.impose(params)))
        if not np.allclose(given, imposed, rtol=1e-9, atol=1e-9):
            raise ValueError(
                "The models are not nested: the restricted one breaks a constraint of the larger. "
                f"{_CONSTRAIN}"
            )
    return found[0]


def _embedded(large: Problem, small: Problem, params: FloatArray) -> FloatArray:
    """The parameters of the larger model that give the process of the smaller at ``params``."""
    model: Any = large.specification
    null: Any = small.specification
    if null.band and not model.band:
        regular = null.unrestricted
        params = regular.pack(null.unpack(params))
        null = regular.holding(() if len(null.searched) else regular.threshold_positions, params)
    regimes, own = null.regimes(params), dict(zip(null.names, params.tolist(), strict=True))
    known = {"weekend": small.sample.clock.weekend, "nu": _NORMAL_NU, "gamma": regimes.gamma}
    known["shift"] = regimes.shift
    known |= {f"threshold[{k}]": x for k, x in enumerate(regimes.thresholds)}
    known |= {f"gamma[{j}]": x for j, x in enumerate(regimes.gammas)}
    known |= {f"width[{k}]": x for k, x in enumerate(null.thresholds.widths or ())}
    sources = {}
    for name in model.names:
        stem = name.rpartition("[")[0] if not model.is_car else ""
        choices = [name, stem, f"{stem or name}[0]"] if null.k_regimes == 1 else [name, stem]
        sources[name] = next((x for x in choices if x in own), name)
    lacking = [x for x in own if null.free[null.names.index(x)] and x not in sources.values()]
    if lacking or null.k_regimes not in (1, model.k_regimes) or model.band != null.band:
        cause = f"lacks {quoted(lacking)}" if lacking else "has other regimes"
        raise ValueError(f"The models are not nested: the larger one {cause}. {_CONSTRAIN}")
    return np.array([own.get(sources[x], known.get(x, model.held.get(x, 0))) for x in model.names])


def _require_interior(large: Problem, small: Problem, null: FloatArray) -> None:
    """Refuse a null that puts a parameter of the larger model at an end of its range."""
    model, restricted = large.specification, small.specification
    lower, upper = (per_parameter(model.blocks, end) for end in ("lower", "upper"))
    ends = (null <= lower) | (null >= upper)
    ends[model.at("nu")] |= null[model.at("nu")] >= _NORMAL_NU
    # The last term of a moving average cannot change sign and stay invertible.
    ends[model.at("b")[-1:]] |= null[model.at("b")[-1:]] == 0
    estimated = set(np.array(restricted.names)[restricted.free])
    names = [x for x in np.array(model.names)[ends & model.free].tolist() if x not in estimated]
    if names:
        raise ValueError(
            f"The null puts {quoted(names)} on a boundary of the larger model, {_NO_LAW}. Compare "
            "by bic."
        )


def _require_stationary(large: Problem, small: Fitted) -> None:
    """Refuse a null that is not stationary, unless both models are held at a unit root."""
    model, regimes = large.specification, small.problem.specification.regimes(small.fit.params)
    shares = regimes.shares(small.problem.keyed) if regimes.switching.rule.outside else None
    held = (model.regimes(model.constraints.known).a[:, -1] == 0).all()
    if not (held or dynamics.is_stationary(regimes, shares)):
        raise ValueError(
            f"The restricted process has a unit root, or is otherwise not stationary, {_NO_LAW}. "
            "To test for a unit root, use test_unit_root on the larger fit."
        )


def _doubts(large: Fitted, small: Fitted) -> Iterator[str]:
    bounded: list[str] = []
    for (problem, fit), reasons in zip((large, small), _DOUBTS, strict=True):
        yield from (reasons[x] for x in reasons if any(note.category == x for note in fit.notes))
        lost = problem.specification.regular & np.isnan(np.diag(fit.covariance))
        bounded += np.array(problem.specification.names)[lost].tolist()
    if bounded:
        yield f"an estimate is on a bound or undetermined ({quoted(dict.fromkeys(bounded))})"
