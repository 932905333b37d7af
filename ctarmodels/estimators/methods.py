"""The table of estimation methods, and the models and data to which each applies."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from ctarmodels._checks import check_choice, quoted
from ctarmodels.data import Sample
from ctarmodels.estimators import delays
from ctarmodels.estimators.closed_form import least_squares
from ctarmodels.estimators.linear import added, arma, yule_walker
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Options, PointEstimate
from ctarmodels.estimators.threshold import mle as threshold_mle
from ctarmodels.likelihoods import hyndman
from ctarmodels.specifications.base import Specification


class Need(NamedTuple):
    """A condition on a sample and a specification, and what to say of a method if it fails."""

    holds: Callable[[Sample, Any], bool]
    reason: str


class Method(NamedTuple):
    """An estimator.

    ``likelihood`` names the one whose predictions give its residuals, and ``options`` the keywords
    of ``fit`` that it reads. The first of ``cov_types`` is the default. A ``closed_form`` maximises
    no likelihood, and a ``dense`` method is biased unless the observations are close together.
    """

    name: str
    title: str
    estimate: Callable[[Problem, Options], PointEstimate]
    likelihood: str
    cov_types: tuple[str, ...]
    options: tuple[str, ...] = ()
    needs: tuple[Need, ...] = ()
    closed_form: bool = False
    dense: bool = False

    def obstacle(self, problem: Problem) -> str | None:
        """Why the method does not apply, if it does not."""
        sample, specification = problem.sample, problem.specification
        return next((x.reason for x in self.needs if not x.holds(sample, specification)), None)

    def __reduce__(self) -> tuple:
        """The needs are lambdas, and a worker has no use for them."""
        return Method, tuple(self._replace(needs=()))

    def solve(self, problem: Problem, options: Options) -> PointEstimate:
        """The estimate in standard units, under ``options`` in the user's."""
        options = problem.standard_options(options)
        if len(problem.specification.switching.delays) < 2 or problem.specification.k_regimes == 1:
            return self.estimate(problem, options)
        return delays.search(
            self.estimate, None if self.closed_form else self.name, problem, options
        )


LIKELIHOOD_TITLES = {
    "mle": "exact",
    "euler": "Euler",
    "gaussian": "moment filter",
    "piecewise": "piecewise linear",
    "hyndman": "Hyndman's chain",
}

_PURE = Need(
    lambda sample, model: model.is_pure(sample),
    "takes no moving-average terms, measurement error, regressors, constraints, average or groups",
)
_STATIONARY_START = Need(
    lambda sample, model: not model.conditional,
    "takes the start to be stationary, which initialization='conditional' does not",
)
_REGULAR = Need(
    lambda sample, model: sample.is_regular,
    "needs equally spaced observations without missing values",
)
_ORDER_ONE = Need(
    lambda sample, model: model.order == 1 or model.switching.held,
    "needs the exact transition density, which is known at order 1 only",
)
_NO_REGRESSORS = Need(
    lambda sample, model: not model.exog_names or model.switching.held,
    "takes no regressors, since they would change the transition density at every step",
)
_KNOWN_DENSITY = Need(
    lambda sample, model: not (model.curved if model.switching.held else model.extended),
    "has no exact density under transition, powers, measurement_error, average or switching_gamma, "
    "or under gamma > 0 with a threshold_variable or delay",
)
_NO_GAMMA = Need(
    lambda sample, model: model.gamma == 0 or model.by_recursion,
    "needs gamma=0, unless dist or volatility is set",
)
_BROWNIAN = Need(
    lambda sample, model: model.shocks.brownian, "needs dist='normal' and volatility='constant'"
)
_KNOWN_CLOCK = Need(
    lambda sample, model: not model.estimates_weekend, "needs a number for weekend, not 'estimate'"
)
_PLAIN = Need(
    lambda sample, model: not (model.family == "threshold" and model.extended),
    "needs the present level to set the regime, and takes no transition, powers, ma_order, "
    "average or measurement_error",
)
_OBSERVED = Need(
    lambda sample, model: not model.hidden, "takes no ma_order, average or measurement_error"
)
_ONE_SERIES = Need(lambda sample, model: not sample.grouped, "takes one series, and no groups")
_REGRESSION = (
    _OBSERVED,
    Need(lambda sample, model: not model.entity_effects, "takes no entity_effects"),
    Need(
        lambda sample, model: not (model.smooth or model.switching_gamma),
        "takes no transition and no switching_gamma",
    ),
    Need(
        lambda sample, model: not (model.ties or model.continuous or model.band),
        "fits each regime by itself, so it takes no constraints between parameters, no band and "
        "not continuous=True",
    ),
    Need(
        lambda sample, model: model.order == 1 or model.switching.kind == "level",
        "takes a threshold_variable or delay at order 1 only",
    ),
)

#: The models of the source papers.
_CLASSIC = (_BROWNIAN, _KNOWN_CLOCK, _PLAIN, _ONE_SERIES)
_LOW_ORDER = Need(
    lambda sample, model: model.order <= hyndman.MAX_ORDER,
    f"integrates over the derivatives on a grid, up to order {hyndman.MAX_ORDER} only",
)
_ITO = Need(lambda sample, model: model.boundary == "A", "knows boundary condition 'A' only")

_SEARCH = ("start_params", "maxiter", "correct_bias")
_THRESHOLDS = (*_SEARCH, "candidates", "enforce_stationarity", "threshold_uncertainty")
_CLOSED = ("sandwich", "HC0")


def _on_sample(estimate: Callable, problem: Problem, options: Options) -> PointEstimate:
    return estimate(problem.standard_sample, problem.standard_specification, options)


def _maximiser(name: str, title: str, *needs: Need, **fields: Any) -> Method:
    estimate, options = partial(threshold_mle.fit, name), _THRESHOLDS
    method = Method(name, title, estimate, name, ("sandwich", "oim"), options, needs)
    return method._replace(**fields)


def _linear(name: str, title: str, estimate: Callable, *needs: Need, **fields: Any) -> Method:
    method = Method(
        name, title, estimate, "mle", ("arato", *_CLOSED), (), (*_CLASSIC, _PURE, *needs), True
    )
    return method._replace(**fields)


def _regression(name: str, title: str, estimate: Callable, likelihood: str, *more: str) -> Method:
    options = ("candidates", "threshold_uncertainty", *more)
    needs = (_BROWNIAN, _KNOWN_CLOCK, _ITO, *_REGRESSION)
    return Method(name, title, estimate, likelihood, _CLOSED, options, needs, True, True)


_EXACT = _maximiser(
    "mle",
    "exact maximum likelihood",
    _BROWNIAN,
    _ORDER_ONE,
    _NO_REGRESSORS,
    _KNOWN_DENSITY,
    cov_types=("oim", "sandwich"),
)
_MOMENTS = _maximiser("gaussian", "moment-matching filter", _NO_GAMMA, _ITO)
_CHAIN = (*_THRESHOLDS, "substeps")
#: For an objective that is no density.
_NO_DENSITY = {"likelihood": "gaussian", "cov_types": ("sandwich",)}

#: Each model's methods; its default is the first that applies.
METHODS = {
    "CAR": (
        Method(
            "mle",
            _EXACT.title,
            added.fit,
            "mle",
            ("oim", "sandwich", "arato"),
            _SEARCH,
        ),
        _linear("girsanov", "Girsanov sums", least_squares.fit_linear, dense=True),
        _linear(
            "yule_walker",
            "Yule-Walker",
            partial(_on_sample, yule_walker.fit),
            _STATIONARY_START,
            options=("adjusted",),
        ),
        _linear(
            "yule_walker_derivative",
            "Yule-Walker on derivatives",
            partial(_on_sample, yule_walker.fit_derivative),
            _STATIONARY_START,
            dense=True,
        ),
        _linear(
            "arma",
            "sampled ARMA",
            partial(_on_sample, arma.fit),
            _STATIONARY_START,
            _REGULAR,
            options=("maxiter",),
        ),
    ),
    "CTAR": (
        _EXACT,
        _MOMENTS,
        _regression("girsanov", "Girsanov sums", least_squares.fit, "gaussian"),
        _maximiser("piecewise", "piecewise linear filter", _PLAIN, _ITO),
        _maximiser("tong_yeung", "crossing filter", *_CLASSIC, _ITO, **_NO_DENSITY),
        _maximiser("hyndman", "Hyndman's Method B", *_CLASSIC, _LOW_ORDER, options=_CHAIN),
        _maximiser(
            "min_mse",
            "least squared error",
            *_CLASSIC,
            _LOW_ORDER,
            estimate=threshold_mle.fit_min_mse,
            options=_CHAIN,
            **_NO_DENSITY,
        ),
    ),
    "ThresholdDiffusion": (
        _regression("qmle", "quasi-likelihood", least_squares.fit, "euler", "max_increment"),
        _regression(
            "weighted",
            "weighted quasi-likelihood",
            least_squares.fit_weighted,
            "euler",
            "max_increment",
            "maxiter",
        ),
        _EXACT,
        _MOMENTS,
        _maximiser("euler", "Euler's likelihood", _BROWNIAN, _OBSERVED, dense=True),
    ),
}


def methods_of(specification: Specification) -> dict[str, Method]:
    return {method.name: method for method in METHODS[specification.model]}


def choose_method(name: Any, problem: Problem) -> Method:
    """The method of this name, or the default for None."""
    methods = methods_of(problem.specification)
    usable = [key for key, method in methods.items() if not method.obstacle(problem)]
    if not usable:
        raise ValueError(
            "Only the exact likelihood and Hyndman's chain know boundary conditions 'B' and 'C', "
            "and neither takes these options. Use boundary='A'."
        )
    if name is None and usable[0] == "hyndman":
        raise ValueError(
            "With regressors, only Hyndman's coarse chain knows boundary conditions 'B' and 'C'. "
            "Ask for method='hyndman', or use boundary='A'."
        )
    if name is None:
        return methods[usable[0]]
    if check_choice("method", name, methods) not in usable:
        reason = methods[name].obstacle(problem)
        raise ValueError(f"method={name!r} {reason}. This model can use {quoted(usable)}.")
    return methods[name]


def most_accurate(problem: Problem) -> Method:
    """The method that maximises the most accurate likelihood that the model has."""
    methods = methods_of(problem.specification)
    ranked = (methods[name] for name in ("mle", "gaussian", "hyndman", "euler") if name in methods)
    return next(method for method in ranked if not method.obstacle(problem))


def likelihood_named(method: Method, problem: Problem) -> str:
    """The likelihood that ``method`` maximises, or if there is none the most accurate."""
    return method.name if method.name == method.likelihood else most_accurate(problem).name
