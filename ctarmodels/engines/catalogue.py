"""The engines, and the features that each one supports.

An engine computes a likelihood, and filters, forecasts and simulates by the same law. A *feature*
is an option that a model uses, such as ``"regressors"``. A model's own engine is the first in
`ENGINES` that supports all of its features, and gives ``llf`` and the forecasts. A fit may maximise
the likelihood of another engine, which then gives its residuals. A *held* regime stays fixed from
one observation to the next.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ctarmodels.engines.diffusion.forecaster import ExactForecaster
from ctarmodels.engines.diffusion.likelihood import Exact, Filtered
from ctarmodels.engines.discrete.forecaster import DiscreteForecaster
from ctarmodels.engines.discrete.likelihood import Discrete
from ctarmodels.engines.euler import Euler
from ctarmodels.engines.forecaster import Forecaster
from ctarmodels.engines.kalman.forecaster import KalmanForecaster
from ctarmodels.engines.kalman.stepwise import kalman_likelihood
from ctarmodels.engines.moments.forecaster import HeldForecaster, RecursionForecaster
from ctarmodels.engines.moments.likelihood import Filter, HeldRegime
from ctarmodels.engines.plain_forecaster import PlainForecaster
from ctarmodels.engines.shock_scores import linear_recursion


@dataclass(frozen=True, kw_only=True)
class Engine:
    """One way to compute with a model.

    Attributes
    ----------
    method
        The name by which ``fit`` asks for it. Engines for different features may share one.
    title, label
        What a summary calls the estimator, and the likelihood.
    models, supports
        The public classes that it serves, and all the features that it can follow.
    likelihood
        Makes a `ctarmodels.engines.likelihood.Likelihood` from a sample and a specification.
    forecaster
        Filters, forecasts and simulates at given parameters.
    exact
        Whether the likelihood is that of the process. If so the default covariance is the inverse
        information, and otherwise the sandwich.
    density
        Whether the terms are log densities. If not, the fit reports another engine's.
    substeps
        Whether ``likelihood`` takes this keyword of ``fit`` as a third argument.
    concentrates_effects
        Whether ``likelihood`` takes entity effects out itself. Otherwise they are integrated over.
    """

    method: str
    title: str
    label: str
    models: tuple[str, ...]
    supports: frozenset[str]
    likelihood: Callable[..., Any]
    forecaster: type[Forecaster]
    exact: bool = False
    density: bool = True
    substeps: bool = False
    concentrates_effects: bool = False


# Groups of features that engines support together.
BASIC = frozenset({"no constant", "irregular times"})
CONSTRAINTS = frozenset({"held parameters", "tied parameters"})
PANELS = frozenset({"groups", "entity_effects"})
ORDERS = frozenset({"order above 1", "order above 2"})
SHOCKS = frozenset({"dist", "volatility", "leverage"})
HIDDEN_LEVEL = frozenset({"ma_order", "measurement_error", "average"})
REGIMES = frozenset({"several regimes", "switching_variance=False"})
#: Linear regimes of the present level, in all the ways that their parameters may be restricted.
PLAIN = BASIC | REGIMES | CONSTRAINTS | {"regimes of the present level", "continuous", "a band"}
HELD_REGIME = "a delay or outside variable"
WEEKEND = "weekend='estimate'"

_THRESHOLD_MODELS = ("CTAR", "ThresholdDiffusion")
_LINEAR = BASIC | CONSTRAINTS | PANELS | ORDERS | {"regressors", "initialization='conditional'"}
_HELD = BASIC | REGIMES | CONSTRAINTS | PANELS | {HELD_REGIME, "a band", "regressors", WEEKEND}
_HELD_AT_ANY_ORDER = _HELD | ORDERS | {"a delay or outside variable above order 1"}
_CURVES = frozenset({"transition", "powers", "gamma", "switching_gamma"})

#: A linear model, by the Kalman filter.
KALMAN = Engine(
    method="mle",
    title="exact maximum likelihood",
    label="exact",
    models=("CAR",),
    supports=_LINEAR | {"ma_order", "measurement_error", WEEKEND},
    likelihood=kalman_likelihood,
    forecaster=KalmanForecaster,
    exact=True,
    concentrates_effects=True,
)
#: A linear model whose filter also carries a volatility, or the integral over a window.
LINEAR_RECURSION = replace(
    KALMAN,
    supports=KALMAN.supports | SHOCKS | {"average", "tied parameters with entity_effects"},
    likelihood=linear_recursion,
    forecaster=RecursionForecaster,
    concentrates_effects=False,
)
#: A threshold diffusion, by its transition density.
DIFFUSION = replace(
    LINEAR_RECURSION,
    models=_THRESHOLD_MODELS,
    supports=PLAIN | PANELS | {"gamma", "shift", "boundary conditions 'B' and 'C'", WEEKEND},
    likelihood=Exact,
    forecaster=PlainForecaster,
)
#: Under a held regime each gap is a step of a linear process. At order 1 that has a closed form.
HELD_FIRST_ORDER = replace(
    DIFFUSION, supports=_HELD, likelihood=HeldRegime, forecaster=HeldForecaster
)
#: The same at any order, where the moment filter is Kalman's.
HELD_FILTER = replace(
    DIFFUSION,
    supports=_HELD_AT_ANY_ORDER | HIDDEN_LEVEL | {"transition"},
    likelihood=partial(Filter, method="gaussian"),
    forecaster=RecursionForecaster,
)
#: The discrete-time model. The kinds of threshold variable are features of the others alone.
DISCRETE = replace(
    DIFFUSION,
    supports=(BASIC | REGIMES | CONSTRAINTS | PANELS | SHOCKS)
    | {"lags", "regressors", "transition", "transition='exponential'", "continuous", "a band"},
    likelihood=Discrete,
    forecaster=DiscreteForecaster,
)
#: The moment filter, for a model whose paths can be simulated exactly.
PLAIN_MOMENTS = Engine(
    method="gaussian",
    title="moment-matching filter",
    label="moment filter",
    models=_THRESHOLD_MODELS,
    supports=PLAIN | PANELS | ORDERS | {"regressors", "gamma", WEEKEND},
    likelihood=partial(Filter, method="gaussian"),
    forecaster=PlainForecaster,
)
#: The moment filter for the other models, whose paths take short steps of the same recursion.
MOMENTS = replace(
    PLAIN_MOMENTS,
    supports=PLAIN_MOMENTS.supports
    | HELD_FILTER.supports
    | SHOCKS
    | _CURVES
    | {"regimes of the present derivative"},
    forecaster=RecursionForecaster,
)
#: With one regime, or a held one, a step is linear. The moment filter is then exact and fast.
ONE_REGIME = replace(
    MOMENTS,
    supports=(PLAIN - {"several regimes"}) | PANELS | SHOCKS | {"measurement_error", WEEKEND},
)
HELD_SHOCKS = replace(MOMENTS, supports=HELD_FILTER.supports | SHOCKS)
#: Any other model of order 1, by a filter on its transition density.
EXACT_FILTER = replace(
    DIFFUSION,
    supports=PLAIN
    | PANELS
    | SHOCKS
    | _CURVES
    | {HELD_REGIME, WEEKEND, "measurement_error", "shift", "transition='exponential'"},
    likelihood=Filtered,
    forecaster=ExactForecaster,
)
EULER = Engine(
    method="euler",
    title="Euler's likelihood",
    label="Euler",
    models=("ThresholdDiffusion",),
    supports=PLAIN | _HELD | _CURVES,
    likelihood=Euler,
    forecaster=PlainForecaster,
)

#: From the most accurate to the least. `ctarmodels.classic.filters` adds those of the papers.
ENGINES = [
    KALMAN,
    LINEAR_RECURSION,
    DIFFUSION,
    DISCRETE,
    HELD_FIRST_ORDER,
    HELD_FILTER,
    ONE_REGIME,
    HELD_SHOCKS,
    EXACT_FILTER,
    PLAIN_MOMENTS,
    MOMENTS,
    EULER,
]


def engines_of(model: str, method: str | None = None) -> list[Engine]:
    """Those that serve a public class, under one method's name or under any."""
    return [x for x in ENGINES if model in x.models and method in (None, x.method)]


def unsupported(features: frozenset[str], supports: list[frozenset[str]]) -> list[str]:
    """The ``features`` that are missing from the nearest of these sets; none if one has all."""
    alike = [each for each in supports if ("lags" in each) == ("lags" in features)]
    nearest = min(alike or supports, key=lambda each: len(features - each))
    return sorted(features - nearest)
