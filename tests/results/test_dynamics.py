"""Passage times and impulse responses of fitted models."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import ctarmodels as ct
from tests.series import dated, doubts_ignored, fitted, quiet_fit


def given(model, params):
    with doubts_ignored():
        return model.filter(params)


def test_a_passage_goes_on_from_the_end_of_the_data():
    fit, bare = fitted("CTAR"), copy.copy(fitted("CTAR"))
    bare.remove_data()
    expected = fit.process.first_passage(9.5, dated().iloc[-1]).mean
    assert fit.first_passage(9.5).mean == bare.first_passage(9.5).mean == pytest.approx(expected)
    assert fit.first_passage(dated().iloc[-1]).mean == 0


def test_a_linear_response_is_the_exact_one():
    fit = given(ct.CAR(dated(), order=3, ma_order=1), [9, 2, 3, 1, 0.5, 1])
    companion, horizons = np.array([[0, 1, 0], [0, 0, 1], [-1, -3, -2]]), [0, 0.3, 2, 11]
    expected = [-2 * linalg.expm(companion * t)[:, 0] @ [1, 0.5, 0] for t in horizons]
    found = fit.impulse_responses(horizons, -2)
    assert_allclose(found, expected, atol=1e-12)
    assert found.equals(fit.impulse_responses(horizons, -2, start=4))
    assert fitted("CTAR").impulse_responses(2, start=9).index.tolist() == [0, 0.5, 1]


@pytest.mark.parametrize("options", [{}, {"order": 2}, {"delay": 1}], ids=str)
def test_equal_regimes_respond_as_a_linear_model(options):
    a = [1.0, 0.5][: options.get("order", 1)]
    fit = given(ct.CTAR(dated(), dt=0.5, thresholds=9, **options), [9 * a[-1], *a] * 2 + [1, 1])
    expected = given(ct.CAR(dated(), dt=0.5, order=len(a)), [9, *a, 1]).impulse_responses(4)
    # Shared shocks cancel, which leaves the error of the filter's steps.
    assert_allclose(fit.impulse_responses(4, repetitions=200), expected, atol=1e-3)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("size", [1.0, -2.0])
def test_a_threshold_response_is_that_of_a_fine_euler_scheme(order, size):
    rng, count, step = np.random.default_rng(0), 4000, 0.005
    state = np.zeros((order, 2, count))
    state[0, 1], expected = size, [size]
    for _ in range(2):
        for _ in range(200):
            force = np.where(state[0] > 0.2, 0.3 - 2 * state[0], -0.2 - 0.3 * state[0])
            force -= state[1:].sum(axis=0)
            state[:-1] += state[1:] * step
            state[-1] += force * step + rng.normal(0, step**0.5, count)
        expected.append((state[0, 1] - state[0, 0]).mean())
    drifts = [-0.2, *[1] * (order - 1), 0.3, 0.3, *[1] * (order - 1), 2]
    model = ct.CTAR(dated() - 9, dt=1, order=order, thresholds=0.2)
    found = given(model, [*drifts, 1, 1]).impulse_responses(2, size, 0, repetitions=count)
    # A difference between paths has a spread under 0.25 of the jump: four errors of two means.
    assert_allclose(found, expected, atol=0.022 * abs(size))


def test_the_average_is_over_the_sample():
    y = dated(60)
    fit = given(ct.CTAR(y, dt=0.5, thresholds=y.median()), [2, 0.2, 15, 1.5, 1, 1])
    each = [fit.impulse_responses(2, start=level) for level in y]
    assert_allclose(fit.impulse_responses(2), np.mean(each, axis=0))
    fit.remove_data()
    assert fit.impulse_responses(2, start=y.iloc[0]).equals(each[0])
    with pytest.raises(ValueError, match="Give a start"):
        fit.impulse_responses(2)


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        ("CAR", (0,), "at least 1"),
        ("CAR", ([2, 1],), "increase"),
        ("CAR", ([-1, 1],), "from zero"),
        ("CAR", (3, np.inf), "size"),
        ("diffusion", (3, -20), "positive"),
        ("smooth", (9,), "outside threshold_variable"),
    ],
)
def test_bad_requests(kind, arguments, message):
    with pytest.raises(ValueError, match=message):
        fitted(kind).impulse_responses(*arguments)


def test_the_plots_show_the_numbers():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    fit = quiet_fit(ct.CTAR(dated(), dt=0.5, thresholds=9))
    by_start, by_size = fit.plot_impulse_responses([0, 1, 2], 0.5, [8, 10], draws=20).axes
    for axis, start in ((by_start, 10), (by_size, None)):
        expected = fit.impulse_responses([0, 1, 2], 0.5, start, alpha=0.05, draws=20) / 0.5
        at = int(axis is by_start)
        assert_allclose(axis.lines[at].get_ydata(), expected["estimate"], rtol=1e-6)
        band = np.unique(axis.collections[at].get_paths()[0].vertices[:, 1].round(9))
        assert_allclose(band, np.unique(expected[["lower", "upper"]].round(9)), rtol=1e-6)
    assert (len(by_start.collections), len(by_size.collections)) == (2, 4)
    assert len(fitted("CAR").plot_impulse_responses(alpha=None).axes) == 1
    passage = fit.first_passage(9.5)
    times, chances = passage.plot().axes[0].lines[0].get_data()
    assert_allclose(chances[[10, -1]], [passage.cdf(times[10]), 0.9], atol=1e-6)
    pyplot.close("all")
