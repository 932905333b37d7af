"""Combinations of options drawn at random, each with data that suit it.

A new option joins the draw here, with its smaller models in `SMALLER` and any pair that the
package refuses in `REFUSALS`.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import ctarmodels as ct

BUILDERS = {
    "CAR": ct.CAR,
    "CTAR": ct.CTAR,
    "band": lambda y, x, **options: ct.CTAR.band(y, **options),
    "diffusion": ct.ThresholdDiffusion,
}

#: For each kind of option, its alternatives. A case takes one from each of a few kinds.
SHARED = {
    "law": [{"dist": "t"}, {"dist": "skewt"}],
    "volatility": [
        {"volatility": "garch"},
        {"volatility": "garch", "leverage": True},
        {"volatility": "score"},
        {"leverage": True},
    ],
    "clock": [{"weekend": 0}, {"weekend": 0.4}, {"weekend": "estimate"}],
    "window": [{"average": 1.0}],
    "panel": [{"panel": True}, {"panel": True, "entity_effects": True}],
    "rounding": [{"unit": 0.01}, {"unit": 0.1}, {"unit": 0.5}],
}
DRIFT = {"trend": [{"trend": "ct"}, {"trend": "n"}], "regressor": [{"regressor": True}]}
HIDDEN = {
    "order": [{"order": 2}, {"order": 2}, {"order": 2, "ma_order": 1}],
    "noise": [{"measurement_error": True}, {"measurement_error": 0.05}],
}
REGIMES = {
    "count": [{"k_regimes": 1}, {"k_regimes": 3, "trim": 0.05}],
    "variance": [{"switching_variance": False}],
    "switching": [
        {"delay": 2},
        {"delay": [1, 2, 4]},
        {"threshold_variable": "change", "delay": 1},
        {"threshold_variable": "change", "delay": 3},
        {"threshold_variable": "derivative"},
        {"threshold_variable": "outside"},
        {"threshold_variable": "outside", "delay": [1, 2]},
    ],
    "shape": [
        {"transition": "linear", "width": 0.3},
        {"transition": "logistic"},
        {"continuous": True},
        {"powers": [3]},
    ],
}
KINDS = {
    "CAR": SHARED | DRIFT | HIDDEN | {"start": [{"initialization": "conditional"}]},
    "CTAR": SHARED | DRIFT | HIDDEN | REGIMES | {"boundary": [{"boundary": "B"}]},
    "band": SHARED
    | {
        "variance": REGIMES["variance"],
        "switching": [{"delay": 1}],
        "form": [{"target": "centre"}, {"symmetric": False}, {"transition": "exponential"}],
    },
    "diffusion": SHARED
    | DRIFT
    | REGIMES
    | {
        "power": [
            {"gamma": 0.5},
            {"gamma": "estimate"},
            {"switching_gamma": True},
            {"gamma": 0.5, "shift": 3.0},
            {"gamma": 1, "shift": "estimate"},
        ]
    },
}
#: The options that go with ``lags``, which joins some of the cases that have no others.
WITH_LAGS = {
    *("dist", "volatility", "leverage", "panel", "entity_effects", "unit", "trend", "regressor"),
    *("k_regimes", "trim", "switching_variance", "delay", "threshold_variable", "transition"),
    *("width", "continuous", "target", "symmetric"),
}
#: Discrete models that are checked whatever is drawn.
LAGGED = [
    ("CTAR", {"lags": 2, "delay": [1, 2, 4], "switching_variance": False, "regressor": True}),
    ("CTAR", {"lags": 1, "k_regimes": 1, "dist": "t", "volatility": "garch", "panel": True}),
    ("diffusion", {"lags": 1, "threshold_variable": "outside", "trend": "ct"}),
    ("CTAR", {"lags": 0, "threshold_variable": "change", "delay": 1, "unit": 0.1}),
    ("band", {"lags": 1, "target": "centre", "switching_variance": False}),
    ("band", {"lags": 1, "transition": "exponential"}),
]
DEFAULTS = {
    "order": 1,
    "ma_order": 0,
    "k_regimes": 2,
    "switching_variance": True,
    "dist": "normal",
    "volatility": "constant",
    "weekend": 1,
    "trend": "c",
    "boundary": "A",
    "transition": "step",
    "delay": 0,
    "gamma": 0,
    "symmetric": True,
}
#: What describes the data, and is no argument of a model.
OF_DATA = ("panel", "unit", "regressor")
#: The last rows of each group, which are kept back for forecasts.
AHEAD = 3


@dataclass(frozen=True)
class Case:
    """``data`` has columns ``y``, ``x`` (a regressor) and ``z`` (an outside variable)."""

    model: str
    options: dict
    data: pd.DataFrame
    later: pd.DataFrame

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return self.options.get(name, DEFAULTS.get(name))

    def __repr__(self):
        return f"{self.model} with {self.options}"

    def changed(self, **options):
        """The case with these options; None removes one."""
        merged = {name: x for name, x in (self.options | options).items() if x is not None}
        return replace(self, options=merged)

    def build(self):
        options = {name: x for name, x in self.options.items() if name not in OF_DATA}
        if self.threshold_variable == "outside":
            options["threshold_variable"] = self.data.z
        x = self.data[["x"]] if self.regressor else None
        return BUILDERS[self.model](self.data.y, x, **options)

    def future(self, group=None):
        """The arguments that a forecast of the rows kept back needs."""
        later = self.later if group is None else self.later.loc[group]
        given = {"exog": later[["x"]]} if self.regressor else {}
        if self.threshold_variable == "outside":
            given["threshold_variable"] = later.z
        return given

    @property
    def regimes(self):
        return {"CAR": 1, "band": 3}.get(self.model, self.k_regimes)

    @property
    def held(self):
        """Whether the regime holds over each gap."""
        return self.delay != 0 or self.threshold_variable == "outside"

    @property
    def brownian(self):
        return self.dist == "normal" and self.volatility == "constant"

    @property
    def hidden(self):
        return bool(self.ma_order or self.measurement_error or self.average)

    @property
    def positive(self):
        return bool(self.gamma or self.switching_gamma)

    @property
    def curved(self):
        return bool(self.positive or self.powers)

    @property
    def integrates_effects(self):
        by_kalman = self.model == "CAR" and self.brownian and not self.average
        return bool(self.entity_effects and not by_kalman)

    @property
    def smooth(self):
        return self.transition != "step" and self.regimes > 1

    @property
    def estar(self):
        return self.transition == "exponential"

    @property
    def approximate(self):
        """Whether its likelihood is the moment filter's, where that is not exact."""
        linear = not self.curved and (self.held or self.regimes == 1)
        return not (linear or self.discrete) and bool(
            self.regressor or self.trend == "ct" or self.order > 1 or self.average
        )

    @property
    def extended(self):
        """Whether it departs from linear regimes of the observed present level."""
        exponents = self.switching_gamma and self.regimes > 1
        others = self.threshold_variable, self.held, self.smooth, self.hidden, self.powers
        return any(others) or bool(exponents) or self.discrete

    @property
    def discrete(self):
        return self.lags is not None


#: Each combination that a model refuses, with words of the message.
REFUSALS = [
    (lambda c: c.leverage and c.volatility == "constant", "leverage=True needs a volatility"),
    (lambda c: c.average and c.weekend != 1, "average weighs all of its window alike"),
    (lambda c: c.trend == "ct" and c.weekend == "estimate", "would change the time in the trend"),
    (lambda c: c.panel and c.trend == "ct", "takes no trend='ct'"),
    (lambda c: c.entity_effects and c.weekend == "estimate", "take a number for weekend"),
    (lambda c: c.panel and c.initialization, "takes no initialization='conditional'"),
    (lambda c: c.entity_effects and c.curved, "on which gamma and powers depend"),
    (lambda c: c.delay != 0 and c.weekend == "estimate", "the observations that a delay reads"),
    (
        lambda c: c.threshold_variable == "derivative" and c.order - c.ma_order < 2,
        "'derivative' needs a path that has one",
    ),
    (
        lambda c: c.powers and (c.hidden or c.threshold_variable == "derivative"),
        "powers need an observed level",
    ),
    (lambda c: c.shift and c.powers, "shift takes no powers"),
    (lambda c: c.shift and (c.regressor or c.trend == "ct" or c.average), "takes shift together"),
    (lambda c: c.shift and (c.regressor or c.trend == "ct" or c.average), "together with shift"),
    (lambda c: c.estar and c.average, "transition='exponential'"),
    (lambda c: c.boundary != "A" and c.extended, "boundary='B' is for a step in sigma"),
    (lambda c: c.boundary != "A" and c.order > 1, "boundary='B' applies at order 1 only"),
    (lambda c: c.boundary != "A" and not c.brownian, "is a condition on Brownian paths"),
    (
        lambda c: c.boundary != "A" and (c.regressor or c.trend == "ct"),
        "boundary conditions 'B' and 'C'",
    ),
    (
        lambda c: c.continuous and c.regimes > 1 and (c.held or c.ma_order),
        "continuous=True joins the drifts along",
    ),
    (
        lambda c: c.continuous and c.regimes > 1 and c.trend == "n",
        "continuous=True joins the drifts by their constants",
    ),
]

#: For a case that meets the condition, the change of options that gives a model which it contains.
SMALLER = [
    (lambda c: c.model != "band" and c.regimes > 1, lambda c: {"k_regimes": c.regimes - 1}),
    (
        lambda c: c.regimes > 1 and c.switching_variance and not c.estar,
        lambda c: {"switching_variance": False},
    ),
    (lambda c: c.dist == "t", lambda c: {"dist": None}),
    (lambda c: c.dist == "skewt", lambda c: {"dist": "t"}),
    (lambda c: c.leverage, lambda c: {"leverage": None}),
    (lambda c: c.volatility != "constant", lambda c: {"volatility": None, "leverage": None}),
    (lambda c: c.weekend == "estimate", lambda c: {"weekend": 0.5}),
    (lambda c: c.trend == "ct", lambda c: {"trend": None}),
    (lambda c: c.regressor, lambda c: {"regressor": None}),
    (lambda c: c.ma_order, lambda c: {"ma_order": None}),
    (lambda c: c.measurement_error is True, lambda c: {"measurement_error": None}),
    (lambda c: c.powers, lambda c: {"powers": None}),
    (lambda c: c.shift == "estimate", lambda c: {"shift": 3.0}),
    (
        lambda c: c.transition == "logistic" and not (c.approximate or c.held or c.discrete),
        lambda c: {"transition": None},
    ),
    (lambda c: c.gamma == "estimate", lambda c: {"gamma": 0.5}),
    (lambda c: c.switching_gamma, lambda c: {"switching_gamma": None, "gamma": "estimate"}),
    (lambda c: not c.symmetric, lambda c: {"symmetric": None}),
    (lambda c: np.ndim(c.delay), lambda c: {"delay": max(c.delay)}),
]


def draw_case(rng):
    model = str(rng.choice(list(KINDS), p=[0.22, 0.43, 0.13, 0.22]))
    kinds, options = KINDS[model], {}
    for kind in rng.choice(list(kinds), rng.integers(2, 5), replace=False):
        options |= kinds[kind][rng.integers(len(kinds[kind]))]
    filtered = {"dist", "volatility", "average", "order", "measurement_error"} & set(options)
    if options.get("entity_effects") and filtered and Case(model, options, None, None).regimes > 2:
        del options["entity_effects"]  # A fit would take minutes.
    own = rng.spawn(1)[0]  # A stream of its own leaves the other draws as they are.
    suits = set(options) <= WITH_LAGS and options.get("threshold_variable") != "derivative"
    if model != "CAR" and suits and own.random() < 0.4:
        options["lags"] = int(own.integers(4))
    return with_data(model, options, rng)


def with_data(model, options, rng):
    """The case of these options, on data from a process that has about the same form."""
    case = Case(model, options, None, None)
    count = 70 if case.panel else 200
    if case.discrete:  # One row is missing. Rows of dates would count in steps, not in hours.
        times = pd.Index(np.delete(np.arange(count + 1.0), 40))
    elif case.weekend != 1 or rng.random() < 0.4:
        times = pd.bdate_range("2021", periods=count + 3).delete([9, 40, 41])
    else:
        times = pd.Index(rng.choice([1.0, 1.0, 1.0, 2.0], count).cumsum())
    groups = {name: _series(case, times[k:], rng) for k, name in enumerate("abc")}
    if case.entity_effects:
        groups = {name: x.assign(y=x.y + k) for k, (name, x) in enumerate(groups.items())}
    data = pd.concat(groups, names=["firm", "time"]) if case.panel else groups["a"]
    late = data.index.get_level_values(-1) > times[-1 - AHEAD]
    return replace(case, data=data[~late], later=data[late])


def _series(case, times, rng):
    shocks = {"dist": "t", "nu": 6} if case.dist != "normal" else {}
    if case.volatility != "constant":
        shocks |= {"volatility": "garch", "vol_alpha": 0.15, "vol_rate": 0.1}
    if case.model == "band":
        form = [0.6, 0, 0.6], [-0.4, 0, 0.4], 0.55, [-2 / 3, 2 / 3]
    elif case.order == 2:
        form = [[1.2, 0.4], [0.6, 0.7]], [0.0, 0.1], [0.5, 0.5 + 0.3 * (case.regimes > 1)], 0.1
    else:
        form = [0.2, 0.2 + 0.3 * (case.regimes > 1)], 0, [0.5, 0.5 + 0.3 * (case.regimes > 1)], 0.1
    if case.regimes == 3 and case.model != "band":
        form = [form[0][1], *form[0]], 0, [form[2][1], *form[2]], [-0.45, 0.45]
    y = ct.CTARProcess(*form, **shocks).simulate(times, rng, average=case.average)
    y += 0.15 * bool(case.measurement_error) * rng.standard_normal(len(y))
    if case.positive:
        y = np.exp(y / 3) * 4 - 3 * bool(case.shift)
    x, z = rng.standard_normal((2, len(y)))
    y = (y / case.unit).round() * case.unit if case.unit else y
    return pd.DataFrame({"y": y, "x": x, "z": z + y.to_numpy()}, times)
