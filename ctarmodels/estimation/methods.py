"""The methods of ``fit``: one for each engine's likelihood, and the closed forms of the papers."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ctarmodels._checks import check_choice, quoted
from ctarmodels._typing import FloatArray
from ctarmodels.classic import arma, filters, least_squares, yule_walker
from ctarmodels.engines.catalogue import (
    BASIC,
    EULER,
    HELD_REGIME,
    ORDERS,
    REGIMES,
    Engine,
    engines_of,
    unsupported,
)
from ctarmodels.engines.estimate import Options, PointEstimate
from ctarmodels.engines.forecaster import Forecaster
from ctarmodels.engines.problem import Problem
from ctarmodels.estimation import linear
from ctarmodels.estimation.threshold import mle as threshold_mle
from ctarmodels.exceptions import EstimationError, Note


class Method(NamedTuple):
    """An estimator.

    Attributes
    ----------
    name, title
        What ``fit`` and a summary call it.
    estimate
        Takes a problem and options to the estimate, all in standard units.
    supports
        Sets of features. The method applies to a model whose features all lie in one of them.
    predictor
        The method whose one-step predictions give its residuals.
    cov_types, options
        Its covariances with the default first, and the keywords of ``fit`` that it reads.
    engines
        Those whose likelihood it maximises. A closed form has none.
    dense
        Whether it is biased unless the observations are close together.
    """

    name: str
    title: str
    estimate: Callable[[Problem, Options], PointEstimate]
    supports: tuple[frozenset[str], ...]
    predictor: str
    cov_types: tuple[str, ...]
    options: tuple[str, ...] = ()
    engines: tuple[Engine, ...] = ()
    dense: bool = False

    @property
    def closed_form(self) -> bool:
        return not self.engines

    def refuses(self, problem: Problem) -> list[str]:
        """The features of the problem that keep the method from applying."""
        return unsupported(problem.features, list(self.supports))

    def likelihood_for(self, problem: Problem) -> str:
        """The likelihood that it maximises, or if that is no density the most accurate."""
        return self.name if self.engines and self.engines[0].density else problem.engine.method

    def forecaster(self, problem: Problem, params: FloatArray, options: Options) -> Forecaster:
        """The process at ``params`` given the sample, with this method's residuals."""
        return problem.forecaster(params, self.predictor, options.substeps)

    def solve(self, problem: Problem, options: Options) -> PointEstimate:
        """The estimate in standard units, under ``options`` in the user's."""
        options, specification = problem.standard_options(options), problem.specification
        if len(specification.switching.delays) < 2 or specification.k_regimes == 1:
            return self.estimate(problem, options)
        likelihood = None if self.closed_form else self.name
        return _search_delays(self.estimate, likelihood, problem, options)


def _maximiser(model: str, name: str) -> Method:
    """The method that maximises the likelihood of the engines of this name."""
    engines = tuple(engines_of(model, name))
    first, options = engines[0], ["start_params", "maxiter", "correct_bias"]
    cov_types = ["oim", "sandwich"] if first.exact else ["sandwich", "oim"]
    estimate: Callable = partial(linear.fit, name)
    if model == "CAR":
        cov_types.append("arato")
    else:
        estimate = partial(threshold_mle.fit, name)
        options += ["candidates", "enforce_stationarity", "threshold_uncertainty"]
    if first.substeps:
        options.append("substeps")
    if not first.density:
        cov_types.remove("oim")
    return Method(
        name,
        first.title,
        threshold_mle.fit_min_mse if first is filters.MIN_MSE else estimate,
        tuple(engine.supports for engine in engines),
        # Tong and Yeung's step reads the value that it predicts, so it gives no residuals.
        "gaussian" if first is filters.TONG_YEUNG else name,
        tuple(cov_types),
        tuple(options),
        engines,
        dense=first is EULER,
    )


def _on_sample(estimate: Callable, problem: Problem, options: Options) -> PointEstimate:
    return estimate(problem.standard_sample, problem.standard_specification, options)


_AUTOREGRESSION = BASIC | ORDERS
_YULE_WALKER = Method(
    name="yule_walker",
    title="Yule-Walker",
    estimate=partial(_on_sample, yule_walker.fit),
    supports=(_AUTOREGRESSION,),
    predictor="mle",
    cov_types=("arato", "sandwich", "HC0"),
)
#: A regression fits each regime by itself, so no parameter can be tied to another.
_BY_REGIME = BASIC | REGIMES | {"held parameters", "groups", "regressors", "powers", "gamma"}
_BY_REGIME |= {"regimes of the present level", HELD_REGIME}
_QMLE = Method(
    name="qmle",
    title="quasi-likelihood",
    estimate=least_squares.fit,
    supports=(_BY_REGIME | ORDERS,),
    predictor="euler",
    cov_types=("sandwich", "HC0"),
    options=("candidates", "threshold_uncertainty", "max_increment"),
    dense=True,
)

CLOSED_FORMS = {
    "CAR": (
        _YULE_WALKER._replace(
            name="girsanov",
            title="Girsanov sums",
            estimate=least_squares.fit_linear,
            supports=(_AUTOREGRESSION | {"initialization='conditional'"},),
            dense=True,
        ),
        _YULE_WALKER._replace(options=("adjusted",)),
        _YULE_WALKER._replace(
            name="yule_walker_derivative",
            title="Yule-Walker on derivatives",
            estimate=partial(_on_sample, yule_walker.fit_derivative),
            dense=True,
        ),
        _YULE_WALKER._replace(
            name="arma",
            title="sampled ARMA",
            estimate=partial(_on_sample, arma.fit),
            supports=(_AUTOREGRESSION - {"irregular times"},),
            options=("maxiter",),
        ),
    ),
    "CTAR": (
        _QMLE._replace(
            name="girsanov", title="Girsanov sums", predictor="gaussian", options=_QMLE.options[:2]
        ),
    ),
    "ThresholdDiffusion": (
        _QMLE,
        _QMLE._replace(
            name="weighted",
            title="weighted quasi-likelihood",
            estimate=least_squares.fit_weighted,
            options=(*_QMLE.options, "maxiter"),
        ),
    ),
}


def methods_of(model: str) -> dict[str, Method]:
    """The methods of a public class, by name."""
    names = dict.fromkeys(engine.method for engine in engines_of(model))
    return {name: _maximiser(model, name) for name in names} | {
        method.name: method for method in CLOSED_FORMS[model]
    }


def most_accurate(problem: Problem) -> Method:
    """The method that maximises the likelihood of the model's own engine."""
    return _maximiser(problem.specification.model, problem.engine.method)


def choose_method(name: Any, problem: Problem) -> Method:
    """The method of this name. The default is the most accurate, or where it applies to a
    ``ThresholdDiffusion``, Su and Chan's quasi-likelihood.
    """
    model, engine = problem.specification.model, problem.engine
    if name is None and engine is filters.HYNDMAN:
        raise ValueError(
            "With regressors, only Hyndman's coarse chain knows boundary conditions 'B' and 'C'. "
            "Ask for method='hyndman', or use boundary='A'."
        )
    if name is None:
        theirs = model == "ThresholdDiffusion" and not _QMLE.refuses(problem)
        return _QMLE if theirs else most_accurate(problem)
    methods = methods_of(model)
    if refused := methods[check_choice("method", name, methods)].refuses(problem):
        usable = [key for key, method in methods.items() if not method.refuses(problem)]
        raise ValueError(
            f"method={name!r} does not take {' or '.join(refused)}. This model can use "
            f"{quoted(usable)}."
        )
    return methods[name]


#: Another delay is named if its log-likelihood is within this of the best.
_CLOSE_DELAY = 3.0


def _search_delays(
    estimate: Callable[[Problem, Options], PointEstimate],
    likelihood: str | None,
    problem: Problem,
    options: Options,
) -> PointEstimate:
    """The fit at the best delay by a ``likelihood``, or without one by plain least squares."""
    closed_form = likelihood is None
    rank, fits = least_squares.ranked if closed_form else estimate, {}
    for each in problem.at_each_delay():
        with suppress(EstimationError):
            fits[each.specification.switching.delay] = rank(each, replace(options, replicate=True))
    if not fits:
        return estimate(problem, options)
    best = max(fits, key=lambda delay: fits[delay].objective)
    found = fits[best]
    if closed_form or not options.replicate:
        found = estimate(problem.at_delay(best), options)
    # The estimates at one delay may fit another better than its own search did: refit there.
    for _ in () if closed_form else fits.copy():
        other = problem.at_best_delay(str(likelihood), options.substeps, found.params)
        if (delay := other.specification.switching.delay) == best or delay not in fits:
            break
        best, found = delay, estimate(other, replace(options, start=found.params, trusted=False))
        fits[best] = found
    least, notes = fits[best].objective - _CLOSE_DELAY, found.notes
    if close := [f"{d:g}" for d in fits if d != best and fits[d].objective > least]:
        message = (
            f"The data barely tell delay={best:g} from {', '.join(close)}, and the standard errors "
            "take it as known."
        )
        notes += (Note(message),)
    return replace(found, delay=best, notes=notes)
