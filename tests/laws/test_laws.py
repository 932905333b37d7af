"""The laws on a few combinations; ``python -m benchmarks laws`` checks many more."""

from functools import cache

import numpy as np
import pytest

from tests.laws import laws
from tests.laws.cases import LAGGED, draw_case, with_data
from tests.series import doubts_ignored

#: Combinations in which a law has been broken.
KNOWN = [
    pytest.param("band", {}, marks=pytest.mark.lengthy),
    pytest.param("band", {"target": "centre", "delay": 1}, marks=pytest.mark.lengthy),
    ("band", {"switching_variance": False}),
    ("CTAR", {"average": 1.0, "threshold_variable": "change", "delay": 1, "dist": "t"}),
    ("CTAR", {"unit": 0.1, "threshold_variable": "change", "delay": 1}),
    ("CTAR", {"weekend": 0.4, "delay": 2}),
    ("CTAR", {"transition": "linear", "width": 0.3, "threshold_variable": "change", "delay": 1}),
    ("CAR", {"panel": True, "entity_effects": True, "average": 1.0, "regressor": True}),
    ("CAR", {"panel": True, "volatility": "garch", "unit": 0.5}),
    ("CTAR", {"weekend": "estimate", "threshold_variable": "outside"}),
]
DRAWN = 40


def check(case, chosen, rng):
    with doubts_ignored():
        if not laws.is_refused(case):
            fit = laws.fit_of(case, in_full=True)
            for law in chosen:
                if not laws.waits(law.__name__, case):
                    law(case, fit, rng)


@pytest.mark.parametrize(("model", "options"), KNOWN, ids=str)
def test_combinations_that_have_broken_a_law(model, options):
    rng = np.random.default_rng(23)
    check(with_data(model, options, rng), laws.QUICK + laws.REFITTING, rng)


@pytest.mark.lengthy
@pytest.mark.parametrize(
    ("model", "options", "chosen"),
    [
        ("CTAR", {"dist": "t", "unit": 0.1}, laws.REFITTING),
        ("CTAR", {"volatility": "garch", "weekend": 0.4}, [laws.nesting]),
        ("CTAR", {"measurement_error": 0.05, "switching_variance": False}, [laws.sign]),
        ("band", {"transition": "exponential"}, [laws.units, laws.sign, laws.members]),
        ("diffusion", {"gamma": 1, "shift": "estimate"}, laws.REFITTING),
        ("diffusion", {"gamma": 0.5, "shift": 3.0, "delay": 2, "dist": "t"}, [laws.members]),
    ],
    ids=lambda x: "" if isinstance(x, list) else str(x),
)
def test_forms_of_the_exact_filter(model, options, chosen):
    rng = np.random.default_rng(26)
    check(with_data(model, options, rng), laws.QUICK + chosen, rng)


@pytest.mark.parametrize(
    ("model", "options"),
    [pytest.param(*x, marks=[pytest.mark.lengthy] * (x[0] == "band")) for x in LAGGED],
    ids=str,
)
def test_discrete_models(model, options):
    rng = np.random.default_rng(27)
    check(with_data(model, options, rng), laws.QUICK + laws.REFITTING, rng)


@cache
def drawn(number):
    return draw_case(np.random.default_rng([0, number]))


def is_slow_to_fit(case):
    """Whether its exact likelihood needs a new transform in each gap, or one at many nodes."""
    linear = not case.curved and (case.held or case.regimes == 1) and not case.estar
    costly = case.volatility != "constant" or case.measurement_error or case.estar
    return bool(costly and not linear and laws.likelihood_of(case) == "mle")


def is_quick(case):
    """A fit with three regimes on a filter also takes seconds, and is left to the long run."""
    if is_slow_to_fit(case):
        return False
    if case.regimes < 3:
        return case.regimes == 1 or not case.entity_effects or case.brownian
    return case.brownian and laws.likelihood_of(case) == "mle" and (case.held or not case.extended)


def marked(number):
    case = drawn(number)
    lengthy = case.regimes > 1 and (case.entity_effects or (case.average and case.order > 1))
    return pytest.param(number, marks=[pytest.mark.lengthy] * bool(lengthy))


@pytest.mark.parametrize("number", [marked(k) for k in range(DRAWN) if is_quick(drawn(k))])
def test_drawn_combinations(number):
    """Each has the quick laws, and in turn one that needs another fit."""
    chosen = [*laws.QUICK, laws.REFITTING[number % len(laws.REFITTING)]]
    check(drawn(number), chosen, np.random.default_rng(number))
