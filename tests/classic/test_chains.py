"""Each of Hyndman's further chains tends to the law that the manual states."""

import numpy as np
import pytest

import ctarmodels as ct
from tests.series import doubts_ignored


def share_below(process, scheme, level=0.0):
    """Over 40,000 time constants, so that it errs by about 0.003."""
    values = process.simulate(np.arange(200) + 0.0, 0, repetitions=200, scheme=scheme, step=0.002)
    # A lattice spends a little time on the threshold itself.
    return np.mean((1 - np.sign(values.to_numpy()[10:] - level)) / 2)


@pytest.mark.parametrize(
    ("scheme", "boundary", "power"),
    [
        ("telegraph", "B", 1),
        ("vertex", "B", 1),
        ("exponential_vertex", "B", 1),
        ("exponential", "A", 3),
        ("lattice", "A", 2),
        ("lattice", "B", 1),
        ("lattice", "C", 0),
    ],
)
def test_the_limit_on_example_4_3_1(scheme, boundary, power):
    # The two halves are normal, with deviations of 1/2 and the root of 1/2.
    odds = 2**power / 2**0.5
    with doubts_ignored():
        found = share_below(ct.CTARProcess([0.5, 1], 0, [0.5, 1], 0, boundary), scheme)
    assert found == pytest.approx(odds / (1 + odds), abs=0.015)


@pytest.mark.parametrize("scheme", ["lattice", "telegraph"])
def test_three_regimes_with_constants(scheme):
    process = ct.CTARProcess([1, 0, 2], [-0.3, 0.4, 1], [1, 0.7, 1.4], [-0.5, 0.41], "B")
    assert share_below(process, scheme, 0.41) == pytest.approx(
        process.stationary.cdf(0.41), abs=0.015
    )


def test_a_chain_with_another_limit_warns_and_others_are_refused():
    with pytest.warns(ct.exceptions.ApproximationWarning, match="boundary condition B"):
        ct.CTARProcess([0.5, 1], 0, [0.5, 1], 0).simulate(3, scheme="telegraph", step=0.1)
    with pytest.raises(ValueError, match="order 1"):
        ct.CTARProcess([[1, 1], [2, 1]], 0, 1, 0).simulate(3, scheme="lattice", step=0.1)
    with pytest.raises(ValueError, match="CTARProcess of order 1"):
        ct.CARProcess([1], 1).simulate(3, scheme="lattice", step=0.1)
    with pytest.raises(ValueError, match="shorter step"):
        ct.CTARProcess([1, 0, 1], 0, 1, [0, 0.1]).simulate(3, scheme="lattice", step=0.1)
