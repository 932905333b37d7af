"""A sample of several series from one process."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from ctarmodels.data import read_sample
from ctarmodels.estimators.problem import Problem
from tests.series import CLEAR

PARAMS = np.array([-0.6, 0.6, 0.6, 0.5, 0.8, 1.3, 0.0])
WHOLE = read_sample(CLEAR.simulate(60, 0))
BROKEN = replace(WHOLE, gaps=np.where(np.arange(59) == 24, np.inf, 1.0), breaks=(25,))
MODEL = ct.CTAR(WHOLE.values)._specification


@pytest.mark.parametrize("name", ["mle", "gaussian", "euler"])
def test_no_step_crosses_a_break(name):
    broken, *parts = (
        Problem.standard(x, MODEL).likelihood(name) for x in (BROKEN, *BROKEN.segments())
    )
    expected = np.concatenate([part.loglikeobs(PARAMS)[1:] for part in parts])
    assert_allclose(np.delete(broken.loglikeobs(PARAMS), [0, 25]), expected, atol=1e-9)
    assert not broken.scores(PARAMS)[[0, 25]].any()


def test_the_regression_and_the_span_leave_the_break_out():
    steps = Problem.standard(BROKEN, MODEL).regression().response
    assert_allclose(steps, np.delete(np.diff(WHOLE.values), 24))
    assert (BROKEN.span, [part.nobs for part in BROKEN.segments()]) == (58, [25, 35])
