"""The table of estimation methods, and the models and data to which each applies."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from ctarmodels._checks import check_choice, quoted
from ctarmodels.data import Sample
from ctarmodels.estimators import (
    arma,
    hyndman,
    least_squares,
    linear_mle,
    threshold_mle,
    yule_walker,
)
from ctarmodels.estimators.record import Estimate, Options
from ctarmodels.processes.specification import (
    LinearSpecification,
    Specification,
    ThresholdSpecification,
)


class Method(NamedTuple):
    """An estimator.

    ``likelihood`` names the one whose predictions give its residuals, and ``options`` the keywords
    of ``fit`` that it reads. The first of ``cov_types`` is the default. ``dense`` marks a method
    that is biased unless the observations are close together.
    """

    name: str
    title: str
    estimate: Callable[[Sample, Any, Options], Estimate]
    likelihood: str
    cov_types: tuple[str, ...]
    options: tuple[str, ...] = ()
    dense: bool = False

    @property
    def closed_form(self) -> bool:
        return "HC0" in self.cov_types


LIKELIHOOD_TITLES = {
    "mle": "exact",
    "euler": "Euler",
    "gaussian": "moment filter",
    "piecewise": "piecewise linear",
    "hyndman": "Hyndman's chain",
}

_SEARCH = ("start_params", "maxiter")
_CLOSED = ("sandwich", "HC0")


def _maximiser(name: str, title: str, likelihood: str = "", *more: str) -> Method:
    cov_types: tuple[str, ...] = ("oim", "sandwich") if name == "mle" else ("sandwich", "oim")
    if likelihood not in ("", name):
        cov_types = ("sandwich",)
    options = (*_SEARCH, "candidates", *more)
    estimate = threshold_mle.fit_min_mse if name == "min_mse" else partial(threshold_mle.fit, name)
    return Method(name, title, estimate, likelihood or name, cov_types, options)


def _linear(
    name: str, title: str, estimate: Callable, *options: str, dense: bool = False
) -> Method:
    return Method(name, title, estimate, "mle", ("arato", *_CLOSED), options, dense)


def _regression(name: str, title: str, estimate: Callable, likelihood: str, *more: str) -> Method:
    return Method(name, title, estimate, likelihood, _CLOSED, ("candidates", *more), dense=True)


_EXACT = _maximiser("mle", "exact maximum likelihood")
_MOMENTS = _maximiser("gaussian", "moment-matching filter")
_CAR = (
    Method("mle", _EXACT.title, linear_mle.fit, "mle", ("oim", "sandwich", "arato"), _SEARCH),
    _linear("girsanov", "Girsanov sums", least_squares.fit_linear, dense=True),
    _linear("yule_walker", "Yule-Walker", yule_walker.fit, "adjusted"),
    _linear(
        "yule_walker_derivative",
        "Yule-Walker on derivatives",
        yule_walker.fit_derivative,
        dense=True,
    ),
    _linear("arma", "sampled ARMA", arma.fit, "maxiter"),
)
_CTAR = (
    _EXACT,
    _MOMENTS,
    _regression("girsanov", "Girsanov sums", least_squares.fit, "gaussian"),
    _maximiser("piecewise", "piecewise linear filter"),
    _maximiser("tong_yeung", "crossing filter", "gaussian"),
    _maximiser("hyndman", "Hyndman's Method B", "hyndman", "substeps"),
    _maximiser("min_mse", "least squared error", "gaussian", "substeps"),
)
_DIFFUSION = (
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
    _maximiser("euler", "Euler's likelihood")._replace(dense=True),
)


def methods_of(specification: Specification) -> dict[str, Method]:
    """A model's methods; its default is the first that applies."""
    if isinstance(specification, ThresholdSpecification):
        return {
            method.name: method for method in (_DIFFUSION if specification.diffusion else _CTAR)
        }
    return {method.name: method for method in _CAR}


def choose_method(name: Any, sample: Sample, specification: Specification) -> Method:
    """The method of this name, or the default for None."""
    methods = methods_of(specification)
    usable = [key for key in methods if obstacle(key, sample, specification) is None]
    if name is None and usable[0] == "hyndman":
        raise ValueError(
            "With regressors, only Hyndman's coarse chain knows boundary conditions 'B' and 'C'. "
            "Ask for method='hyndman', or use boundary='A'."
        )
    if name is None:
        return methods[usable[0]]
    if check_choice("method", name, methods) not in usable:
        reason = obstacle(name, sample, specification)
        raise ValueError(f"method={name!r} {reason}. This model can use {quoted(usable)}.")
    return methods[name]


def most_accurate(sample: Sample, specification: Specification) -> Method:
    """The method that maximises the most accurate likelihood that the model has."""
    methods = methods_of(specification)
    ranked = (name for name in ("mle", "gaussian", "hyndman", "euler") if name in methods)
    return next(methods[name] for name in ranked if obstacle(name, sample, specification) is None)


def likelihood_named(method: Method, sample: Sample, specification: Specification) -> str:
    """The likelihood that ``method`` maximises, or if there is none the most accurate."""
    own = method.name == method.likelihood
    return method.name if own else most_accurate(sample, specification).name


def is_pure(sample: Sample, specification: LinearSpecification) -> bool:
    """Whether the model is an autoregression and nothing more."""
    extras = specification.ma_order, specification.noise, specification.exog_names
    return not any(extras) and not specification.held and sample.errors is None


def obstacle(name: str, sample: Sample, specification: Specification) -> str | None:
    """Why a method does not apply, if it does not."""
    if isinstance(specification, LinearSpecification):
        if name != "mle" and not is_pure(sample, specification):
            return "takes no moving-average terms, measurement error, regressors or constraints"
        if specification.conditional and name not in ("mle", "girsanov"):
            return "takes the start to be stationary, which initialization='conditional' does not"
        if name == "arma" and not sample.is_regular:
            return "needs equally spaced observations without missing values"
        return None
    assert isinstance(specification, ThresholdSpecification)
    if name == "mle" and specification.order > 1:
        return "needs the exact transition density, which is known at order 1 only"
    if name == "mle" and specification.exog_names:
        return "takes no regressors, since they would change the transition density at every step"
    if name == "gaussian" and specification.gamma != 0:
        return "needs gamma=0"
    if name in ("hyndman", "min_mse"):
        if specification.order > hyndman.MAX_ORDER:
            return (
                f"integrates over the derivatives on a grid, up to order {hyndman.MAX_ORDER} only"
            )
    elif name != "mle" and specification.boundary != "A":
        return "knows boundary condition 'A' only"
    return None
