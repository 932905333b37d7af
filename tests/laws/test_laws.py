"""The laws on a few combinations; ``python -m benchmarks laws`` checks many more."""

import zlib
from functools import cache

import numpy as np
import pytest

from tests.laws import laws
from tests.laws.cases import draw_case, with_data
from tests.series import doubts_ignored

#: Combinations in which a law has been broken.
KNOWN = [
    ("band", {}),
    ("band", {"target": "centre", "delay": 1}),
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


def test_a_volatility_that_only_decays_from_its_start_is_not_taken_for_a_constant_one():
    """Here vol_alpha is zero, and to drop vol_rate with it cost 9.6 in log-likelihood."""
    seed = np.random.SeedSequence([0, zlib.crc32(b"laws")], spawn_key=[220])
    rng = np.random.default_rng(seed)
    check(draw_case(rng), [laws.nesting, laws.holding], rng)


@cache
def drawn(number):
    return draw_case(np.random.default_rng([0, number]))


def is_quick(case):
    """A fit with three regimes on a filter takes seconds, and is left to the long run."""
    if case.regimes < 3:
        return case.regimes == 1 or not case.entity_effects or case.brownian
    return case.brownian and laws.likelihood_of(case) == "mle" and (case.held or not case.extended)


@pytest.mark.parametrize("number", [k for k in range(DRAWN) if is_quick(drawn(k))])
def test_drawn_combinations(number):
    """Each has the quick laws, and in turn one that needs another fit."""
    chosen = [*laws.QUICK, laws.REFITTING[number % len(laws.REFITTING)]]
    check(drawn(number), chosen, np.random.default_rng(number))
