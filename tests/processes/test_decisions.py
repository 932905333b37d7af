"""Yield curves, exits and trading levels, against closed forms and simulations written here."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import ctarmodels as ct
from ctarmodels.exceptions import ApproximationWarning, DataWarning
from ctarmodels.processes.simulated_passage import SimulatedPassage
from ctarmodels.results import FirstPassage

TERMS = np.array([1 / 365, 1, 10, 30])
OU = ct.CARProcess(0.1, 1)
#: Processes that are simulated, and all but equal to `OU`.
DISGUISES = {
    "moving average": ct.CARProcess([0.35, 0.025], 0.25, b=[4]),
    "t": ct.CARProcess(0.1, 1, dist="t", nu=400),
    "delay": ct.CTARProcess([0.1, 0.1], 0, 1, 0, delay=2),
    "fast root": ct.CARProcess([1e6, 1e5], 1e6),
}
#: Drift and volatility both jump at 2, and the volatility grows with the level above -1.
KINKED = ct.ThresholdDiffusionProcess([0.5, 3], [-0.3, -1.4], [0.6, 0.45], 2, 0.5, shift=1)


@pytest.mark.parametrize(
    ("rate", "sigma", "start", "risk"), [(0.5, 1, 2, 0), (0.02, 2, -1, -0.3), (-0.01, 1, 2, 0.1)]
)
def test_vasiceks_prices(rate, sigma, start, risk):
    curve = ct.CARProcess(rate, sigma, 5).yield_curve(TERMS, start, risk_price=risk)
    sigma, weight = sigma / 100, -np.expm1(-rate * TERMS) / rate
    long = 0.05 - risk * sigma / rate - sigma**2 / (2 * rate**2)
    logs = long * (weight - TERMS) - (sigma * weight) ** 2 / (4 * rate) - weight * start / 100
    assert_allclose(curve["price"], np.exp(logs), rtol=1e-6)
    assert_allclose(curve["yield"], -100 * logs / TERMS, atol=1e-4)
    assert (curve.attrs["exact"], curve.columns.name) == (True, "exact")


@pytest.mark.parametrize(
    ("rate", "mean", "sigma", "start", "shift"),
    [(0.5, 0.05, 0.1, 0.02, 0), (0.1, 0.05, 0.3, 0, 0), (0.2, 0, 0.1, 0.03, 0.01)],
    ids=["positive", "from a zero that reflects", "shifted and absorbed"],
)
def test_cox_ingersoll_and_ross_prices(rate, mean, sigma, start, shift):
    process = ct.ThresholdDiffusionProcess(
        rate * (mean - shift), -rate, sigma, [], 0.5, shift=shift
    )
    root = np.sqrt(rate**2 + 2 * sigma**2)
    below = 2 * root + (rate + root) * np.expm1(root * TERMS)
    logs = 2 * rate * mean / sigma**2 * (np.log(2 * root / below) + (rate + root) * TERMS / 2)
    logs += shift * TERMS - 2 * np.expm1(root * TERMS) / below * start
    curve = process.yield_curve(TERMS, start - shift, percent=False)
    assert_allclose(curve["price"], np.exp(logs), rtol=1e-6)


@pytest.mark.lengthy
def test_a_rate_that_explodes_upward_has_prices():
    """The paths that run away are worth nothing, and the others stay near zero."""
    process = ct.CTARProcess([50, -250], 0, 1, 1)
    assert process.yield_curve(0.1, 0)["price"].item() == pytest.approx(1, abs=1e-5)


def test_exits_of_the_ornstein_uhlenbeck_process_and_of_brownian_motion():
    passage, scale = OU.first_passage((-1, 3), 0.5), special.erfi(np.array([-1, 0.5, 3]) * 0.1**0.5)
    assert passage.upper_probability == pytest.approx((scale[1] - scale[0]) / np.ptp(scale), 1e-6)
    assert (passage.exact, passage.probability, passage.level) == (True, 1, (-1, 3))
    walk, odd = ct.CARProcess(0, 1).first_passage((-1, 3), 0.5), np.arange(1, 99, 2)
    terms = 4 / (np.pi * odd) * np.sin(odd * np.pi * 1.5 / 4) * np.exp(-((odd * np.pi / 4) ** 2))
    assert_allclose([walk.mean, 1 - walk.cdf(2)], [1.5 * 2.5, terms.sum()], rtol=1e-6)
    assert [OU.first_passage((-1, 3), x).upper_probability for x in (-1, 3)] == [0, 1]


@pytest.mark.parametrize(("boundary", "slope"), [("A", 1), ("B", 1 / 2), ("C", 1 / 4)])
def test_an_exit_follows_the_boundary_condition(boundary, slope):
    """Without drift the scale function is a line on each side, with this ``slope`` above."""
    process = ct.CTARProcess([0, 0], 0, [1, 2], 0, boundary)
    watched, seen = (process.first_passage((-1, 2), 0, monitor=x) for x in (None, 1e-8))
    assert watched.upper_probability == pytest.approx(1 / (1 + 2 * slope), abs=1e-6)
    # Looks this close move each level by 0.58 of a step's standard deviation, or 1e-4.
    assert seen.upper_probability == pytest.approx(watched.upper_probability, abs=1e-4)
    assert seen.mean == pytest.approx(watched.mean, rel=5e-4)


@pytest.mark.parametrize(("level", "gap"), [((-1, 3), 0.3), ((-1, 3), 20), (-2, 1)])
def test_looks_against_an_integral_equation(level, gap):
    low, high = level if np.ndim(level) else (level, 20)
    nodes, weights = np.polynomial.legendre.leggauss(150)
    nodes, weights = low + (nodes + 1) * (high - low) / 2, weights * (high - low) / 2
    step = stats.norm(
        np.exp(-0.1 * gap) * np.c_[np.r_[0.5, nodes]], (-5 * np.expm1(-0.2 * gap)) ** 0.5
    )
    moves, above = step.pdf(nodes) * weights, step.sf(high)[:, 0]
    visits = np.linalg.solve(np.eye(150) - moves[1:].T, moves[0])
    passage = OU.first_passage(level, 0.5, monitor=gap)
    assert passage.mean == pytest.approx(gap * (1 + visits.sum()), rel=1e-6)
    second = 1 - (moves[0] @ moves[1:]).sum()
    assert_allclose(passage.cdf(gap * np.array([0.9, 2, 2.9])), [0, second, second], atol=1e-6)
    assert passage.quantile([second - 1e-5, second + 1e-5]).tolist() == [2 * gap, 3 * gap]
    if np.ndim(level):
        assert passage.upper_probability == pytest.approx(above[0] + visits @ above[1:], abs=1e-6)


def test_looks_at_a_random_walk():
    """The laws of Sparre Andersen without a drift, and of Spitzer with one."""
    looks = np.array([1, 10, 10_000])
    walk = ct.CARProcess(0, 1).first_passage(0, 1e-9, monitor=1)
    assert_allclose(1 - walk.cdf(looks), special.beta(looks + 0.5, 0.5) / np.pi, atol=1e-6)
    away, n = ct.CTARProcess(0, 0.5, 1, []).first_passage(0, 1e-9, monitor=1), np.arange(1, 999)
    assert away.probability == pytest.approx(-np.expm1(-stats.norm.sf(n**0.5 / 2) @ (1 / n)), 1e-6)
    assert walk.mean == away.mean == away.quantile(0.5) == np.inf


@pytest.mark.parametrize("cost", [0.001, 0.5, 8])
def test_bertrams_levels(cost):
    def cycle(x):
        return 2 * np.pi / 0.1 * special.erfi(x * 0.1**0.5)

    def slope(x):
        return np.exp(0.1 * x * x) * (2 * x - cost) - (np.pi / 0.1) ** 0.5 * special.erfi(
            x * 0.1**0.5
        )

    x, levels = optimize.brentq(slope, cost / 2, 20), ct.CARProcess(0.1, 1, 7).trading_levels(cost)
    assert_allclose(levels[["entry", "exit"]], [7 - x, 7 + x], atol=1e-5)
    assert_allclose(levels.iloc[2:], [(2 * x - cost) / cycle(x), cycle(x) / 2, cycle(x)], rtol=1e-4)
    assert (levels.attrs["exact"], levels.name) == (True, "exact")


@pytest.mark.lengthy
@pytest.mark.parametrize(
    "process",
    [
        KINKED,
        ct.CTARProcess([0.5, 1], [1.2, 1.5], [0.5, 1.2], 2, "C"),
        ct.CTARProcess([1, 0, 1], [2, 0, 2], 0.8, [1.3, 2.7], transition="exponential"),
    ],
    ids=["shifted", "boundary C", "ESTAR"],
)
def test_trading_levels_are_best_by_the_passage_times(process):
    def times(low, high):
        return np.array([process.first_passage(*x).mean for x in ((high, low), (low, high))])

    low, high, best, holding, cycle = process.trading_levels(0.2)
    assert_allclose(times(low, high).cumsum(), [holding, cycle], rtol=1e-5)
    for a, b in np.array([low, high]) + 0.02 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]):
        assert (b - a - 0.2) / times(a, b).sum() < best


def euler_step(y, step, rng):
    drift, sigma = np.where(y > 2, 3 - 1.4 * y, 0.5 - 0.3 * y), np.where(y > 2, 0.45, 0.6)
    sd = sigma * np.sqrt(np.maximum(y + 1, 0) * step)
    return y + drift * step + sd * rng.standard_normal(len(y)), sd


def assert_mean(draws, expected):
    """Within four standard errors."""
    assert abs(draws.mean() - expected) < 4 * draws.std() / len(draws) ** 0.5


@pytest.mark.lengthy
def test_a_threshold_process_against_an_euler_scheme():
    rng, step, count = np.random.default_rng(0), 0.002, 10_000
    y, area = np.full(count, 1.8), np.zeros(count)
    ends = {monitor: np.zeros((2, count)) for monitor in (None, 0.25)}
    for k in range(1, 5001):
        before, (y, sd) = y, euler_step(y, step, rng)
        area += (before + y) * step / 2
        # Broadie, Glasserman and Kou's shift allows for the crossings between steps.
        for monitor, margin in [(None, 0.5826 * sd)] + [(0.25, 0)] * (k % 125 == 0):
            left = (ends[monitor][0] == 0) & ((y < 1 + margin) | (y > 2.6 - margin))
            ends[monitor][0, left], ends[monitor][1, left] = k * step, y[left] > 2
    assert_mean(np.exp(-area / 100), KINKED.yield_curve(10, 1.8)["price"].item())
    for monitor, (times, tops) in ends.items():
        passage = KINKED.first_passage((1, 2.6), 1.8, monitor=monitor)
        assert_mean(tops, passage.upper_probability)
        assert_mean(np.where(times > 0, times, 11), passage.mean)
        assert_mean((times > 0) & (times < 1.0001), passage.cdf(1))


@pytest.mark.lengthy
def test_trading_a_threshold_process_on_an_euler_scheme():
    low, high, _, holding, cycle = KINKED.trading_levels(0.2)
    rng, step, count = np.random.default_rng(0), 0.004, 2000
    y, held, sales, time = np.full(count, 1.8), np.zeros(count, bool), np.zeros(count), 0.0
    for k in range(15_000):
        y, sd = euler_step(y, step, rng)
        sold = held & (y > high - 0.5826 * sd)
        held = (held & ~sold) | (y < low + 0.5826 * sd)
        if k >= 2500:
            sales, time = sales + sold, time + step * held
    assert_mean(sales, 50 / cycle)
    assert_mean(time, 50 * holding / cycle)


@cache
def exact_exit(monitor):
    return OU.first_passage((-1, 3), 0.5, monitor=monitor)


@pytest.mark.lengthy
@pytest.mark.parametrize("name", DISGUISES)
def test_simulated_answers_for_an_ornstein_uhlenbeck_process_in_disguise(name):
    process, count = DISGUISES[name], 2000
    for monitor in (None, 2):
        found = process.first_passage((-1, 3), 0.5, monitor=monitor, repetitions=count)
        exact, noise = exact_exit(monitor), 4 / count**0.5  # These times have a spread of one mean.
        assert not found.exact
        assert found.upper_probability == pytest.approx(exact.upper_probability, abs=noise / 2)
        assert found.mean == pytest.approx(exact.mean, rel=noise)
        assert_allclose(found.cdf([3, 9]), exact.cdf([3, 9]), atol=noise / 2)
    curve, exact = (x.yield_curve([10, 0.4], 2, risk_price=-0.2) for x in (process, OU))
    assert ((curve["yield"] - exact["yield"]).abs() < 4 * curve["yield_se"]).all()
    assert (curve.attrs["exact"], curve.columns.name) == (False, "simulated")
    # Some 1,000 round trips, whose times have a spread of 0.7 of their mean.
    levels = process.trading_levels(0.5, steps=120_000 if name == "moving average" else 40_000)
    assert levels["return_rate"] == pytest.approx(OU.trading_levels(0.5)["return_rate"], rel=0.09)
    holding = OU.first_passage(levels["exit"], levels["entry"]).mean
    assert (levels["holding_time"], levels.name) == (pytest.approx(holding, rel=0.13), "simulated")


@pytest.mark.lengthy
def test_trading_a_smooth_path_follows_rices_formula():
    """In a nearly pure cycle, each crossing of the further level completes a round trip."""
    process = ct.CARProcess([0.05, 1], 1)
    low, high, _, _, cycle = process.trading_levels(0.01, steps=100_000)
    furthest = max(-low, high) / process.stationary.std()
    assert cycle == pytest.approx(2 * np.pi * np.exp(furthest**2 / 2), rel=0.2)


def test_the_tail_of_simulated_looks_is_geometric():
    """Half the paths pass at each look, and the simulation has followed them for one."""
    law = SimulatedPassage(np.full(50, 5.0), 100, 5.0, 0.5 / 5, monitor=5.0)
    passage = FirstPassage(law, 1.0, 0.0, "time unit", 5.0)
    assert_allclose(passage.cdf([4, 5, 14, 15]), [0, 0.5, 0.75, 0.875])
    assert (passage.mean, passage.quantile(0.8)) == (10, 15)


def test_units_and_sign():
    """Levels in hundredths about 3 and time in months, against the same in years; and mirrored."""
    const, rates, sigma = np.array([0.5, 3]), np.array([0.3, 1.4]), np.array([0.6, 0.9])
    process = ct.CTARProcess(rates, const, sigma, 2, "B", time_unit="Y")
    monthly = ct.CTARProcess(
        rates / 12, const / 1200, sigma / 100 / 12**0.5, 0.02, "B", time_unit="M"
    )
    mirrored = ct.CTARProcess(rates[::-1], 3 * rates[::-1] - const[::-1], sigma[::-1], 1, "B")
    curve = process.yield_curve(TERMS, 1, risk_price=-0.2)
    other = monthly.yield_curve(TERMS, 0.01, percent=False, risk_price=-0.2)
    assert_allclose(other, curve / [1, 100], rtol=1e-6)
    levels = process.trading_levels(0.2)
    assert_allclose(monthly.trading_levels(0.002), levels / [100, 100, 1200, 1 / 12, 1 / 12], 1e-5)
    low, high, best, holding, cycle = levels
    expected = [3 - high, 3 - low, best, cycle - holding, cycle]
    assert_allclose(mirrored.trading_levels(0.2), expected, atol=1e-5)
    passage = process.first_passage((1, 2.6), 1.8, monitor=0.25)
    other = monthly.first_passage((0.01, 0.026), 0.018, monitor=3)
    flipped = mirrored.first_passage((0.4, 2), 1.2, monitor=0.25)
    assert_allclose([other.mean / 12, flipped.mean], passage.mean, rtol=1e-6)
    chances = other.upper_probability, 1 - flipped.upper_probability
    assert_allclose(chances, passage.upper_probability, rtol=1e-6)


GARCH = ct.CARProcess(0.1, 1, volatility="garch", vol_alpha=0.1, vol_rate=1)
OUTSIDE = ct.CTARProcess([1, 2], 0, 1, 0, threshold_variable="outside")


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: OU.yield_curve([1, 0], 2), "maturity must be positive"),
        (lambda: OU.yield_curve([], 2), "flat list"),
        (lambda: OU.yield_curve("1Y", 2), "numbers of years"),
        (lambda: OU.yield_curve(3650, 2), "in years"),
        (lambda: OU.yield_curve(1), "yield_curve needs a start"),
        (lambda: GARCH.yield_curve(1, 2, risk_price=1), "risk_price needs"),
        (lambda: OUTSIDE.yield_curve(1, 2), "outside threshold_variable"),
        (lambda: OUTSIDE.trading_levels(1), "outside threshold_variable"),
        (lambda: OU.trading_levels(0), "cost must be positive"),
        (lambda: OU.trading_levels(100), "further out than the process goes"),
        (lambda: GARCH.trading_levels(100, steps=10_000), "further out than the process goes"),
        (lambda: ct.CARProcess(0, 1).trading_levels(1), "may never return"),
        (lambda: OU.first_passage((3, -1), 0), "3 is not below -1"),
        (lambda: OU.first_passage((1, 2, 3), 0), "a number or a pair"),
        (lambda: OU.first_passage((1, 2), 0), "not between the levels"),
        (lambda: KINKED.first_passage((-2, 2), 0), "levels above -1"),
        (lambda: OU.first_passage(1, 0, monitor=0), "monitor must lie in"),
        (lambda: GARCH.first_passage(1, 0, monitor=0.5), "multiple of their gap"),
        (lambda: OU.first_passage(1, 0).upper_probability, "needs a pair"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_refusals(ask, words):
    with pytest.raises((ValueError, TypeError), match=words):
        ask()


@pytest.mark.lengthy
def test_doubtful_answers_warn():
    with pytest.warns(DataWarning, match="500% a year"):
        OU.yield_curve(0.01, 5, percent=False)
    with pytest.warns(ApproximationWarning, match="unreliable from a maturity of 100"):
        ct.CARProcess(0.01, 3, dist="t", nu=9).yield_curve([1, 100], 2)
    with pytest.warns(ApproximationWarning, match="within one gap"):
        GARCH.first_passage((-0.3, 0.6), 0, repetitions=200)
    with pytest.warns(ApproximationWarning, match="round trips"):
        ct.CARProcess(0.01, 1, dist="t", nu=9).trading_levels(1, steps=10_000)


@pytest.mark.lengthy
def test_a_price_without_bound_is_refused():
    with pytest.raises(ValueError, match="may fall without bound"):
        ct.CARProcess(-0.5, 1).yield_curve(30, 2)
