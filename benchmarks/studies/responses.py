"""The coverage of 95% intervals of impulse responses, over designs that are drawn at random.

A design gives a model, the options of its response, and a function for the true response per unit
of the jump. That comes from a formula, a grid or plain simulation here, and not from the package.
The horizons are one gap, and then one and three half-lives of the slowest regime.
"""

import math
from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg, signal

import ctarmodels as ct
from benchmarks.studies.common import covers, study
from benchmarks.studies.random_designs import between, two_regimes
from tests.vector import reference

#: The 5th of 199 draws is an exact 2.5% point, and so is the 2nd of 79. Threshold models take 79.
DRAWS, FEW_DRAWS = 199, 79
#: The pairs of paths behind a simulated truth, and the steps in a gap of a continuous one.
PAIRS, PARTS = 20_000, 25


def _slow_rate(rng):
    """A number of rows, and a rate at which they span from 5 to 100 time constants."""
    count = int(between(rng, 150, 800))
    return count, min(between(rng, 5, 100) / count, 0.4)


def _jump(rng):
    return {"size": rng.choice([-1, 1]) * rng.uniform(0.5, 2), "start": rng.uniform(-0.7, 0.7)}


def _backward(drift, sigma, size, start, width=0.02):
    """The response of ``DY = drift(Y) + sigma(Y) DW``, from ``dm/dt = drift m' + sigma^2 m'' / 2``.

    It takes central differences on an even grid with zero midway between two nodes, and
    Crank-Nicolson steps of ``1 / PARTS``. A distant response is too small to simulate.
    """
    levels = width * (np.arange(-round(15 / width), round(15 / width)) + 0.5)
    spread, push = sigma(levels) ** 2 / (2 * width**2), drift(levels) / (2 * width)
    down, up = np.append(0, (spread - push)[1:]), np.append((spread + push)[:-1], 0)
    bands = np.array([-np.roll(up, 1), 2 * PARTS + down + up, -np.roll(down, -1)]) / (4 * PARTS)

    def truth(steps):
        means, found = levels, [1.0]
        for _ in range(steps):
            means = linalg.solve_banded((1, 1), bands, means) - means
            found.append(np.diff(np.interp([start, start + size], levels, means))[0] / size)
        return np.array(found)

    return truth


def car_one(rng):
    count, rate = _slow_rate(rng)
    times = np.cumsum(rng.uniform(0.3, 1.7, count) if rng.random() < 0.5 else np.ones(count))
    y = ct.CARProcess(rate, 1).simulate(times, rng)
    return ct.CAR(y), rate, {}, lambda steps: np.exp(-rate * np.arange(steps + 1))


def car_two(rng):
    count, rate = _slow_rate(rng)
    cycle = rate * (-1 + np.array([1j, -1j]) * rng.uniform(0.5, 3))
    a = np.poly(cycle if rng.random() < 0.5 else [-rate, -rate - between(rng, 0.2, 1.2)]).real[1:]
    step = linalg.expm(np.array([[0, 1], -a[::-1]]))

    def truth(steps):
        return np.array([np.linalg.matrix_power(step, k)[0, 0] for k in range(steps + 1)])

    return ct.CAR(ct.CARProcess(a, 1).simulate(count, rng), order=2), rate, {}, truth


def autoregression(rng):
    (count, rate), lags = _slow_rate(rng), int(rng.integers(0, 4))
    polynomial = np.poly([math.exp(-rate), *rng.uniform(-0.5, 0.5, lags)])
    y = signal.lfilter([1], polynomial, rng.standard_normal(count + 1000))[1000:]

    def truth(steps):
        return signal.lfilter([1], polynomial, np.eye(steps + 1)[0])

    return ct.CTAR(y, k_regimes=1, lags=lags), rate, {}, truth


def _two_regimes(rng):
    """`two_regimes` at a gap of 1, which is a third of their own time unit."""
    rates, consts, sigmas = two_regimes(rng)
    return rates / 3, consts / 3, sigmas / 3**0.5, int(between(rng, 300, 1000))


def threshold(rng):
    rates, consts, sigmas, count = _two_regimes(rng)
    y, jump = ct.CTARProcess(rates, consts, sigmas, 0).simulate(count, rng), _jump(rng)

    def drift(y):
        j = 1 * (y > 0)
        return consts[j] - rates[j] * y

    truth = _backward(drift, lambda y: sigmas[1 * (y > 0)], **jump)
    return ct.CTAR(y), rates.min(), jump, truth


def band(rng):
    rate, edge, jump = between(rng, 0.15, 0.6), rng.uniform(0.4, 1.5), _jump(rng)
    process = ct.CTARProcess([rate, 0, rate], [-rate * edge, 0, rate * edge], 0.6, [-edge, edge])
    y = process.simulate(int(between(rng, 300, 1000)), rng)
    truth = _backward(lambda y: rate * (y.clip(-edge, edge) - y), lambda y: 0.6, **jump)
    return ct.CTAR.band(y, target="edge", switching_variance=False), rate / 2, jump, truth


def order_two(rng):
    _, consts, _, count = _two_regimes(rng)
    a, jump = np.column_stack([between(rng, 0.4, 0.9, 2), between(rng, 0.1, 0.4, 2)]), _jump(rng)
    y = ct.CTARProcess(a, consts / 2, 0.4, 0).simulate(count, rng)

    def truth(steps):
        """Leapfrog steps, with the damping by the trapezoid rule."""
        level = np.tile(jump["start"] + np.array([[0.0], [jump["size"]]]), PAIRS)
        slope, step, found = 0.0, 1 / PARTS, [1.0]
        for _ in range(steps):
            level += slope * step / 2
            j = 1 * (level > 0)
            damping, pull = a[:, 0][j] * step / 2, (consts[j] / 2 - a[:, 1][j] * level) * step
            shock = rng.normal(0, 0.4 * step**0.5, PAIRS)
            slope = ((1 - damping) * slope + pull + shock) / (1 + damping)
            level += slope * step / 2
            found.append((level[1] - level[0]).mean() / jump["size"])
        return np.array(found)

    return ct.CTAR(y, order=2, thresholds=0, switching_variance=False), 0.25, jump, truth


def setar(rng):
    (rates, consts, sigmas, count), lag, jump = (
        _two_regimes(rng),
        rng.uniform(-0.3, 0.4),
        _jump(rng),
    )

    def run(before, now, shocks):
        for shock in shocks:
            j = 1 * (now > 0)
            change = consts[j] - rates[j] * now + lag * (now - before) + sigmas[j] * shock
            before, now = now, now + change
            yield now

    def truth(steps):
        starts = jump["start"] + np.array([[0.0], [jump["size"]]])
        paths = run(jump["start"], starts, rng.standard_normal((steps, PAIRS)))
        return np.array([1.0, *((x[1] - x[0]).mean() / jump["size"] for x in paths)])

    y = np.array(list(run(0.0, 0.0, rng.standard_normal(count + 100))))[100:]
    return ct.CTAR(y, lags=1), rates.min(), jump, truth


def outside(rng):
    rates, consts, sigmas, count = _two_regimes(rng)
    z = ct.CARProcess(between(rng, 0.07, 1), 1).simulate(count, rng)
    process = ct.CTARProcess(rates, consts, sigmas, 0, threshold_variable="outside")
    y = process.simulate(count, rng, threshold_variable=z)
    path = z.std() * rng.choice([-1.0, 1.0], 200)

    def truth(steps):
        keys = np.append(z.iloc[-1], path[: steps - 1])
        return np.exp(-np.append(0, rates[1 * (keys > 0)].cumsum()))

    return ct.CTAR(y, threshold_variable=z), rates.min(), {"threshold_variable": path}, truth


def vector(rank, rng):
    """The response of the first series to its own jump, with one relation or with two."""
    count, rate = _slow_rate(rng)
    beta, share = np.array([1.0, -rng.uniform(0.5, 2.0)]), rng.uniform(0.3, 1.0)
    loadings = -np.array([share, (1 - share) / beta[1]])
    if rank == 1:
        matrix = rate * np.outer(loadings, beta)
    else:
        matrix = rng.uniform(0.1, 0.5) * np.outer(loadings, beta) - rate * np.eye(2)
    correlation = rng.uniform(-0.5, 0.5)
    covariance = np.array([[1, correlation], [correlation, 1]])
    data = reference.linear(rng, np.ones(count), np.zeros(2), matrix, covariance)

    def truth(steps):
        return linalg.expm(matrix * np.arange(steps + 1)[:, np.newaxis, np.newaxis])[:, 0, 0]

    return ct.VectorCAR(data, rank=rank), rate, None, truth


def _cover(design, rng):
    """Whether the interval holds the truth at each horizon, and the time to halve if it has one."""
    model, rate, options, truth = design(rng)
    fit, life = model.fit(), max(round(math.log(2) / rate), 2)
    parts = PARTS if design in (threshold, band, order_two) else 1
    horizons, curve, halving = [1, life, 3 * life], truth(3 * life * parts), np.nan
    true = curve[::parts]
    if options is None:
        found = fit.impulse_responses(horizons, alpha=0.05).loc["a", "a"]
        return *covers(found[["lower", "upper"]], true[horizons]), halving
    options = options | {"draws": FEW_DRAWS if options else DRAWS}
    if fit.bse.filter(regex="^(const|a|sigma)").isna().any():  # No interval counts as a miss.
        return False, False, False, halving
    if "threshold_variable" in options:
        options["threshold_variable"] = options["threshold_variable"][: 3 * life]
        found = fit.impulse_responses(3 * life, alpha=0.05, **options).iloc[horizons]
    else:
        found = fit.impulse_responses(horizons, alpha=0.05, **options)
    if design in (threshold, band, setar) and (after := (curve <= 0.5).argmax()):
        high, low = curve[after - 1 : after + 1]
        # Between steps the half-life is defined by exponential decay, where that is possible.
        share = math.log(2 * high, high / low) if low > 0 else (high - 0.5) / (high - low)
        time = (after - 1 + share) / parts
        halving = covers(fit.half_lives(**options)[["lower", "upper"]], time)[0]
    return *covers(found[["lower", "upper"]], true[horizons] * options.get("size", 1)), halving


DESIGNS = {
    "CAR(1)": (car_one, 480),
    "CAR(2)": (car_two, 160),
    "one regime, 0 to 3 lags": (autoregression, 120),
    "CTAR(1), two regimes": (threshold, 300),
    "CTAR(1), band": (band, 100),
    "CTAR(2), given threshold": (order_two, 100),
    "two regimes with 1 lag": (setar, 200),
    "outside threshold variable": (outside, 150),
    "VectorCAR": (partial(vector, 2), 105),
    "VectorCAR, estimated relation": (partial(vector, 1), 400),
}


@study("accuracy")
def response_coverage(settings):
    rows, columns = [], ["One gap", "One half-life", "Three half-lives", "Half-life by size"]
    for name, (design, runs) in DESIGNS.items():
        found = pd.DataFrame(settings.repeat(partial(_cover, design), runs, name), dtype=float)
        shares = found.mean().round(3).set_axis(columns)
        met = bool(shares.dropna().between(0.92, 0.98).all())
        rows.append({"Model": name, "Runs": len(found), **shares, "Met": met})
    return pd.DataFrame(rows)
