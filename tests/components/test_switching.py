"""A switching rule from outside the package."""

from dataclasses import replace

import numpy as np
import pytest

import ctarmodels as ct
from ctarmodels.components.switching import SWITCHING_RULES
from ctarmodels.estimators.methods import choose_method
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Options


class LevelBefore:
    held_over_gaps = True

    def variable(self, sample):
        return np.append(sample.values[0], sample.values[:-1])


def test_a_rule_from_outside_sets_the_regimes_of_the_search(monkeypatch):
    monkeypatch.setitem(SWITCHING_RULES, "before", LevelBefore())
    rng, y = np.random.default_rng(0), np.zeros(1500)
    for t in range(2, len(y)):
        sigma = 2.0 if y[t - 2] > 0.3 else 0.5
        y[t] = np.exp(-0.5) * y[t - 1] + sigma * np.sqrt(1 - np.exp(-1)) * rng.normal()
    model = ct.CTAR(y)
    problem = Problem(model._sample, replace(model._specification, switching="before"))
    method = choose_method(None, problem)
    params = problem.restore(method.solve(problem, Options())).params
    assert method.name == "gaussian"
    # The errors are 3% for each sigma, and about 0.005 for the threshold.
    assert params[4:6] == pytest.approx([0.5, 2], rel=0.1)
    assert params[6] == pytest.approx(0.3, abs=0.03)
    with pytest.raises(ValueError, match="present level"):
        choose_method("mle", problem)
