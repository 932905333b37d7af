from dataclasses import replace
from itertools import pairwise

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, linalg, optimize, special, stats

from ctarmodels.data import read_sample
from ctarmodels.datasets import load_furnace, load_lynx
from ctarmodels.engines.moments import likelihood as filters
from ctarmodels.engines.moments import recursion
from ctarmodels.engines.moments.recursion import METHODS
from ctarmodels.specification.coefficients import Batch, Regimes

METHODS = list(METHODS)


def make(a, const, sigma, thresholds=(), beta=None):
    beta = np.zeros((len(a), 0)) if beta is None else beta
    return Regimes(*(np.array(x, float) for x in (a, const, sigma, thresholds, beta)))


CYCLE = make([[1.181, 0.308], [0.272, 0.452]], [0.345, -0.5], [1.05, 0.645], [-0.522])
BAND = make(
    [[0.9, 0.8], [0.3, -0.2], [0.6, 0.5]],
    [0.2, 0.0, -0.3],
    [1.0, 0.6, 0.8],
    [-0.6, 0.4],
    [[0.5], [0.0], [-0.3]],
)
ROUGH = make([[0.5], [1.0]], [0.2, -0.1], [0.5, 1.0], [0.0], [[0.3], [-0.2]])
THIRD = make([[2.0, 2.0, 0.8], [1.5, 2.5, 1.2]], [0.3, -0.2], [1.5, 1.0], [0.1])


def slow(*values):
    """A case above order 2. Each order has a kernel of its own, which takes seconds to compile."""
    return pytest.param(*values, marks=pytest.mark.slow)


def companion(a):
    matrix = np.eye(len(a), k=1)
    matrix[-1] = -a[::-1]
    return matrix


def draw(regimes, gaps, seed=0):
    """A sample by Euler steps. It need only look like the process."""
    rng = np.random.default_rng(seed)
    exog = rng.normal(size=(len(gaps) + 1, regimes.beta.shape[1]))
    state, values = np.zeros(regimes.order), [0.0]
    drifts = [companion(a) for a in regimes.a]
    for gap, forces in zip(gaps, regimes.intercepts(exog), strict=False):
        width = min(gap, 4.0) / 20
        for shock in rng.normal(size=20) * width**0.5:
            j = regimes.regime_of(state[0])
            state = state + width * drifts[j] @ state
            state[-1] += width * forces[j] + regimes.sigma[j] * shock
        values.append(state[0])
    times = np.append(0.0, np.cumsum(gaps))
    return read_sample(np.array(values), exog if exog.size else None, times=times)


def irregular(count):
    return np.random.default_rng(1).uniform(0.05, 1.6, count)


def terms(sample, regimes, method="gaussian"):
    return filters.terms(sample, Batch.of(regimes), method)[0]


def slow_filter(sample, regimes, advance):
    """A textbook filter from the stationary law of the average regime, given the first value."""
    edges = np.r_[-np.inf, regimes.thresholds, np.inf]
    shares = np.diff(stats.norm.cdf(edges, sample.values.mean(), sample.values.std()))
    drift, last = companion(shares @ regimes.a), np.eye(regimes.order)[-1]
    forces = regimes.intercepts(sample.exog)
    mean = linalg.solve(drift, -last * (shares @ forces[0]))
    cov = linalg.solve_continuous_lyapunov(drift, -np.diag(last) * (shares @ regimes.sigma**2))
    predicted = []
    for t, value in enumerate(sample.values):
        if t:
            mean, cov = advance(mean, cov, forces[t - 1], sample.gaps[t - 1], value)
            predicted.append((mean[0], cov[0, 0]))
        gain = cov[0] / cov[0, 0]
        mean, cov = mean + gain * (value - mean[0]), cov - np.outer(gain, cov[0])
        mean[0] = value
    return filters.Filtered(*np.transpose(predicted), mean, cov)


def moment_equations(regimes):
    """The moment equations from truncated normal moments, without Stein's lemma."""
    p, edges = regimes.order, np.r_[-1e3, regimes.thresholds, 1e3]
    slopes = regimes.a[:, ::-1]

    def rates(root_time, packed, forces):
        mean, cov = packed[:p], packed[p:].reshape(p, p)
        sd = np.sqrt(max(cov[0, 0], 1e-30))
        z = (edges - mean[0]) / sd
        density = np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)
        mass, first = np.diff(special.ndtr(z)), -np.diff(density)
        second = mass - np.diff(z * density)
        along = cov[0] / sd
        level, tilt = forces - slopes @ mean, -slopes @ along
        across = cov - np.outer(along, along)
        cross = along * (level @ first + tilt @ second) - across @ (mass @ slopes)
        half = np.vstack([cov[1:], cross])
        half[-1, -1] += 0.5 * mass @ regimes.sigma**2
        change = np.concatenate([mean[1:], [level @ mass + tilt @ first], (half + half.T).ravel()])
        return 2 * root_time * change

    def advance(mean, cov, forces, gap, value):
        packed = np.append(mean, cov)
        end = integrate.odeint(
            rates, packed, [0, gap**0.5], (forces,), tfirst=True, rtol=1e-6, atol=1e-9, mxstep=9999
        )[-1]
        return end[:p], end[p:].reshape(p, p)

    return advance


def linear_step(regimes, j, force, width, mean, cov):
    """The moment equations of one regime are linear: sum the series of their solution."""
    drift, last = companion(regimes.a[j]), np.eye(regimes.order)[-1]
    shift, spread = mean, cov
    for k in range(1, 50):
        shift = (drift @ shift + (k == 1) * force * last) * width / k
        spread = drift @ spread + (k == 1) * np.diag(last) * regimes.sigma[j] ** 2 / 2
        spread = (spread + spread.T) * width / k
        mean, cov = mean + shift, cov + spread
    return mean, cov


def log_density(sample, filtered):
    return stats.norm.logpdf(sample.values[1:], filtered.prediction, filtered.variance**0.5)


def exact_linear(roots, gaps, mean, sigma):
    """A path of the stationary CAR, and its terms from the dense covariance in 150 digits."""
    times = np.append(0.0, np.cumsum(gaps))
    with mp.workdps(150):
        # Splitting repeated roots by 1e-20 changes nothing that a float holds.
        z = [mp.mpc(root) * (1 + k * mp.mpf("1e-20")) for k, root in enumerate(roots)]
        weights = [
            sigma**2 / mp.fprod([r - s for s in z if s is not r] + [-r - s for s in z]) for r in z
        ]
        cov = mp.matrix(len(times))
        for i, j in zip(*np.tril_indices(len(times)), strict=True):
            lag = mp.mpf(times[i]) - times[j]
            total = mp.fdot(weights, [mp.exp(r * lag) for r in z]).real
            cov[int(i), int(j)] = cov[int(j), int(i)] = total
        root = mp.cholesky(cov)
        shocks = mp.matrix(np.random.default_rng(2).normal(size=len(times)).tolist())
        values = np.array([float(x + mean) for x in root * shocks])
        shocks = mp.lu_solve(root, mp.matrix([mp.mpf(x) - mean for x in values]))
        logs = [float(mp.log(mp.npdf(x) / root[i, i])) for i, x in enumerate(shocks)]
    return read_sample(values, None, times=times), logs[1:]


EXTREME = [0.3, 1e-6, 1.1, 1e4, 0.02, 7.0, 1e-3, 0.6, 40.0, 1.0]
LINEAR = [
    ([-1.0], EXTREME),
    ([-1.0], [1e-6] * 8),
    ([-1.0, -1.0], EXTREME),
    ([-0.05 + 1j, -0.05 - 1j], EXTREME),
    ([-1e-3, -1e2], EXTREME),
    ([-1.0, -1e12], [1.0, 0.3] * 4),
    ([-1.0, -2.0], [1e-4] * 8),
    slow([-1.0, -1.0, -1.0], EXTREME),
    slow([-0.5, -0.2 + 2j, -0.2 - 2j], [0.01] * 8),
    *(slow([-0.5 - 0.2 * k for k in range(p)], irregular(14)) for p in range(4, 9)),
]


@pytest.mark.parametrize(("roots", "gaps"), LINEAR)
def test_equal_regimes_give_the_exact_linear_terms(roots, gaps):
    a = np.poly(roots).real[1:]
    sigma = 1.3 * a[-1]  # so that the path's range is like its mean, whatever the roots
    sample, expected = exact_linear(roots, gaps, 0.7, sigma)
    for count in 1, 3:
        thresholds = np.quantile(sample.values, [0.3, 0.6])[: count - 1]
        regimes = make([a] * count, [0.7 * a[-1]] * count, [sigma] * count, thresholds)
        for method in METHODS:
            # Rounding only, which a short gap magnifies by the path's range over the step's sd.
            assert_allclose(terms(sample, regimes, method), expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize("regimes", [ROUGH, BAND, slow(THIRD)])
def test_short_steps_solve_the_moment_equations(regimes, monkeypatch):
    knots = np.linspace(0.0, 1e3, 400) ** 2
    for name in "_ROUGH_PATHS", "_SMOOTH_PATHS":
        monkeypatch.setattr(recursion, name, recursion._Steps(knots, knots[-1]))
    sample = draw(regimes, irregular(25))
    expected = slow_filter(sample, regimes, moment_equations(regimes))
    for got, wanted in zip(filters.run(sample, regimes, "gaussian"), expected, strict=True):
        # The error is of second order: 1e-2 with four steps, so 1e-5 at most with 400.
        assert_allclose(got, wanted, atol=2e-5, rtol=0)


@pytest.mark.parametrize("regimes", [ROUGH, CYCLE, BAND, slow(THIRD)])
def test_step_error_is_far_below_sampling_error(regimes):
    sample = draw(regimes, np.ones(100))
    expected = log_density(sample, slow_filter(sample, regimes, moment_equations(regimes)))
    # A term has a standard deviation of 0.7 from sample to sample; this is a hundredth of it.
    assert np.sqrt(np.mean((terms(sample, regimes) - expected) ** 2)) < 0.007


@pytest.mark.parametrize("regimes", [ROUGH, BAND, slow(THIRD)])
def test_the_exact_step_far_from_thresholds_changes_nothing(regimes):
    sample = draw(regimes, 0.05 * irregular(300))
    # A lane with a fast root keeps its whole block from the short cut.
    lanes = Batch.of(regimes, replace(regimes, a=1e3 * np.abs(regimes.a)))
    stepped = filters.terms(sample, lanes, "gaussian")[0]
    assert (stepped != terms(sample, regimes)).any()
    assert_allclose(terms(sample, regimes), stepped, atol=1e-9, rtol=0)  # the promised smoothness


@pytest.mark.parametrize("regimes", [ROUGH, BAND, slow(THIRD)])
@pytest.mark.parametrize("method", ["piecewise", "tong_yeung"])
def test_switching_filters_match_a_textbook_filter(regimes, method):
    def advance(mean, cov, forces, gap, value):
        start, end = mean[0], value if method == "tong_yeung" else mean[0]
        crossed = [r for r in regimes.thresholds if min(start, end) < r < max(start, end)]
        for early, late in pairwise([0, *sorted((r - start) / (end - start) for r in crossed), 1]):
            j = regimes.regime_of(start + (end - start) * (early + late) / 2)
            mean, cov = linear_step(regimes, j, forces[j], (late - early) * gap, mean, cov)
        return mean, cov

    # Rounded values tie with each other and with the thresholds, and leap over a regime.
    sample = draw(regimes, irregular(50))
    exog = sample.exog if sample.exog.size else None
    sample = read_sample(np.round(1.5 * sample.values, 1), exog, times=sample.times)
    sample = replace(sample, cells=None)
    expected = slow_filter(sample, regimes, advance)
    for got, wanted in zip(filters.run(sample, regimes, method), expected, strict=True):
        assert_allclose(got, wanted, atol=1e-10, rtol=1e-10)  # rounding
    assert_allclose(terms(sample, regimes, method), log_density(sample, expected), rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_units_and_level_do_not_matter(method):
    sample, scale, level, clock = draw(BAND, irregular(40)), 1e5, 3e5, 1e-7
    moved = read_sample(level + scale * sample.values, sample.exog, times=clock * sample.times)
    a = BAND.a / [clock, clock**2]
    regimes = make(
        a,
        BAND.const * scale / clock**2 + level * a[:, 1],
        BAND.sigma * scale / clock**1.5,
        level + scale * BAND.thresholds,
        BAND.beta * scale / clock**2,
    )
    expected = terms(sample, BAND, method) - np.log(scale)
    assert_allclose(terms(moved, regimes, method), expected, atol=1e-9, rtol=0)  # rounding


@pytest.mark.parametrize("method", METHODS)
def test_lanes_are_independent_and_wild_ones_are_not_finite(method):
    sample = draw(CYCLE, irregular(30))
    tame = [replace(CYCLE, a=CYCLE.a * 1.3**k, thresholds=np.array([k / 20])) for k in range(-9, 9)]
    wild = [
        *(replace(CYCLE, a=np.full((2, 2), x)) for x in (1e300, -1e6, np.inf, np.nan)),
        *(replace(CYCLE, sigma=np.full(2, x)) for x in (0.0, 1e200, np.nan)),
        replace(CYCLE, const=np.array([np.inf, 0.0])),
        replace(CYCLE, thresholds=np.array([np.nan])),
    ]
    together = filters.terms(sample, Batch.of(*wild, *tame), method)
    assert not (together[: len(wild)].sum(axis=1) > -np.inf).any()
    # A block takes the exact step only if all its lanes are clear, which moves the last digits.
    alone = [terms(sample, lane, method) for lane in tame]
    assert_allclose(together[len(wild) :], alone, rtol=1e-10, atol=1e-10)


def test_thresholds_out_of_order_give_nan():
    sample = draw(BAND, irregular(10))
    for method in METHODS:
        assert np.isnan(terms(sample, replace(BAND, thresholds=np.array([1.0, 0.0])), method)).all()


@pytest.mark.parametrize("a", [[0.0, 0.0], [-0.1, 0.5], [0.5, -0.1]])
def test_regimes_need_not_be_stationary(a):
    regimes = replace(CYCLE, a=np.array([a, a]))
    assert np.isfinite(terms(draw(CYCLE, irregular(30)), regimes)).all()


@pytest.mark.parametrize("field", ["a", "const", "sigma", "thresholds"])
def test_likelihood_is_smooth(field):
    sample = draw(CYCLE, np.ones(40))

    def along(factors):
        lanes = (replace(CYCLE, **{field: getattr(CYCLE, field) * x}) for x in factors)
        return filters.terms(sample, Batch.of(*lanes), "gaussian").sum(axis=1)

    # Over a short range, second differences are rounding noise.
    assert np.abs(np.diff(along(1 + 1e-8 * np.arange(32)), 2)).max() < 1e-10
    # Over a range in which steps are added, the slope has no jump: halving the spacing divides
    # third differences by 8, where a kink would give 2.
    values = along(np.linspace(0.5, 3.0, 4001))
    assert np.abs(np.diff(values[::2], 3)).max() > 6 * np.abs(np.diff(values, 3)).max()


def test_a_huge_gap_ends_at_the_fixed_point_of_the_moment_equations():
    sample = read_sample(np.array([0.3, 0.1, -0.4, 0.5, 0.2]), None, times=[0, 1, 2, 3, 1e12])
    got = filters.run(sample, CYCLE, "gaussian")
    mean, cov = moment_equations(CYCLE)(np.zeros(2), np.eye(2), CYCLE.const, 100.0, None)
    # The tolerance of the reference's integrator.
    assert_allclose([got.prediction[-1], got.variance[-1]], [mean[0], cov[0, 0]], atol=1e-5)


@pytest.mark.parametrize("a", [[0.8], [0.7, 1.1], slow([2.0, 2.0, 0.8])])
def test_smoother_matches_dense_conditioning(a):
    regimes = make([a, a], [0.4, 0.4], [1.2, 1.2], [0.1])
    sample, p = draw(regimes, irregular(12)), len(a)
    row = np.array([5, 0, 5, 12, 3, 11, 5, 7, 12])
    offset = np.append(sample.gaps, 1.0)[row] * [0.7, 0.5, 0.2, 2.5, 0.0, 0.9, 0.7, 1.0, 0.0]
    mean, variance = filters.smooth(sample, regimes, row, offset)

    drift, centre = companion(regimes.a[0]), 0.4 / a[-1]
    stationary = linalg.solve_continuous_lyapunov(drift, -np.diag(np.eye(p)[-1]) * 1.2**2)
    times = np.append(sample.times, sample.times[row] + offset)
    lags = np.abs(times[:, None] - times[:13])
    cov = (linalg.expm(drift * lags[..., None, None]) @ stationary)[..., 0, 0]
    weights = linalg.solve(cov[:13], cov[13:].T).T
    # Rounding in the dense solve, whose condition number reaches 1e6.
    assert_allclose(mean, centre + weights @ (sample.values - centre), atol=1e-9)
    assert_allclose(variance, stationary[0, 0] - (weights * cov[13:]).sum(axis=1), atol=1e-9)
    assert_array_equal(mean[[4, 7, 8]], sample.values[[3, 8, 12]])
    assert_array_equal(variance[[4, 7, 8]], 0.0)


def test_smoother_joins_the_observations_across_thresholds():
    sample, row = draw(BAND, irregular(30)), np.arange(30)
    for share, values in (1e-7, sample.values[:-1]), (1 - 1e-7, sample.values[1:]):
        mean, variance = filters.smooth(sample, BAND, row, share * sample.gaps)
        # The path has a slope of a few units, and 1e-7 of a gap in which to move.
        assert_allclose(mean, values, atol=1e-6)
        assert_allclose(variance, 0.0, atol=1e-12)


def test_bad_arguments_are_refused():
    sample = draw(CYCLE, np.ones(9))
    with pytest.raises(ValueError, match="method must be one of"):
        terms(sample, CYCLE, "euler")
    with pytest.raises(ValueError, match="regressors"):
        terms(sample, BAND)
    for row, offset in (-1, 0.0), (10, 0.0), (2, -0.1), (2, np.nan), (2, 1.5):
        with pytest.raises(ValueError, match="offset"):
            filters.smooth(sample, CYCLE, np.array([row]), np.array([offset]))


def best_fit(sample, build, start, method):
    """The least -2 log L, and where it is."""

    def objective(point):
        points = point + 1e-6 * np.vstack([np.zeros(len(point)), np.eye(len(point))])
        totals = -2 * filters.terms(sample, Batch.of(*map(build, points)), method).sum(axis=1)
        return totals[0], (totals[1:] - totals[0]) / 1e-6

    fit = optimize.minimize(objective, start, jac=True, method="BFGS", options={"gtol": 1e-2})
    return fit.fun, fit.x


def test_furnace_at_hyndmans_model_a():
    sample = read_sample(load_furnace(), None, time_unit="6min")
    regimes = make([[0.1569], [0.1284]], [21.98, 22.04], [14.22, 53.15], [195.4])
    errors = sample.values[1:] - filters.run(sample, regimes, "piecewise").prediction
    # Independent values, to their last digit.
    assert -2 * terms(sample, regimes, "piecewise").sum() == pytest.approx(19245.64, abs=0.005)
    assert np.mean(errors**2) == pytest.approx(231.4, abs=0.05)


def test_lynx_at_order_two():
    def build(x):
        a = x[:4].reshape(2, 2)
        return make(a, x[4:6] + 6.7 * a[:, 1], np.exp(x[6:8]), x[8:])

    sample = read_sample(np.log(load_lynx().to_numpy(float)), None)
    value, point = best_fit(sample, build, [0.5, 0.5, 0.5, 0.5, 0, 0, 0, 0, 6.1], "gaussian")
    # An independent filter gave 164.6 near 6.1. Its first state, which weighs on one term, differs.
    assert value == pytest.approx(164.6, abs=1.0)
    assert point[-1] == pytest.approx(6.1, abs=0.1)


def test_furnace_by_moments():
    def build(x):
        a = x[:2, None] / 10
        return make(a, 10 * x[2:4] + 150 * a[:, 0], np.exp(x[4:6]), 100 * x[6:])

    sample = read_sample(load_furnace(), None, time_unit="6min")
    value, point = best_fit(sample, build, [0.6, 0.6, 0, -2, 2.6, 3.8, 1.75], "gaussian")
    # Euler steps give 19228.8, 19227.2 and 19227.0 with 30, 300 and 3,000 to a gap. Our own
    # step error is at most 2e-4 a term where sigma triples.
    assert value == pytest.approx(19227.0, abs=2 * 2e-4 * sample.nobs)
    assert 100 * point[-1] == pytest.approx(174.2, abs=0.5)


def test_ibm_by_tong_and_yeung(data_folder):
    changes = pd.read_csv(data_folder / "ibm.csv")["value"].pct_change().to_numpy()[1:219]
    sample = read_sample((changes - changes.mean()) / changes.std(ddof=1), None)

    def build(x):
        return make([[0.0], [x[0]]], [0, 0], np.exp(x[1:]), [-4 / 7])

    _, point = best_fit(sample, build, [10.0, -0.4, 1.4], "tong_yeung")
    # Independent values, to three digits.
    assert_allclose([point[0], *np.exp(point[1:])], [10.20, 0.699, 4.08], rtol=5e-3)
