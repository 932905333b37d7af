"""The coverage of the default 95% intervals, over designs that are drawn at random.

Each run draws a form, a size, a spacing and the coefficients, and then a path of the continuous
process. A design gives the model, and the true value of each of its parameters by name.
"""

import math
import warnings

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import covers, study
from benchmarks.studies.discrete import LAG_FORMS

KINDS = {
    "Thresholds": "threshold|centre|half_width",
    "Drifts": r"const|a\d|lag\d|slope|rate|power|x\[",
    "Sigmas": "sigma|gamma|shift",
    "Half-lives": "half-life",
}


def between(rng, low, high, size=None):
    """Uniform in the logarithm."""
    return np.exp(rng.uniform(math.log(low), math.log(high), size))


def draw_times(rng, fewest=200, most=1500, shortest=0.1, longest=1.0):
    gaps = np.ones(count := int(between(rng, fewest, most)))
    gaps = gaps if rng.random() < 0.5 else rng.uniform(0.3, 1.7, count)
    return np.cumsum(gaps) * between(rng, shortest, longest)


def two_regimes(rng, switching=True):
    """Rates, constants and sigmas. At zero the drift jumps either way, by 0.3 to 2 sigmas."""
    jump = rng.choice([-1, 1]) * rng.uniform(0.3, 2.0)
    sigmas = between(rng, 0.7, 1.4, 2) if switching else np.ones(2)
    return between(rng, 0.2, 1.2, 2), rng.uniform(-0.2, 0.2) + jump * np.array([-0.5, 0.5]), sigmas


def named(rates, consts, sigmas, thresholds):
    truth = {"sigma": sigmas[0]} | {f"threshold[{k}]": x for k, x in enumerate(thresholds)}
    for j, (a, const, sigma) in enumerate(zip(rates, consts, sigmas, strict=True)):
        truth |= {f"a{k + 1}[{j}]": x for k, x in enumerate(np.atleast_1d(a))}
        truth |= {f"const[{j}]": const, f"sigma[{j}]": sigma, f"slope[{j}]": -np.ravel(a)[0]}
        if (decay := -np.roots(np.append(1, a)).real.max()) > 0:
            truth[f"half-life[{j}]"] = math.log(2) / decay
    return truth


def jump(rng, switching=True, **options):
    form = *two_regimes(rng, switching), [0.0]
    y = ct.CTARProcess(*form).simulate(draw_times(rng), rng)
    y += options.get("measurement_error", 0.0) * rng.standard_normal(len(y))
    return ct.CTAR(y, switching_variance=switching, **options), named(*form)


def outside(rng):
    form, times = (*two_regimes(rng), [0.0]), draw_times(rng)
    z = ct.CARProcess(between(rng, 0.2, 3), 1, rng.uniform(-0.3, 0.3)).simulate(times, rng)
    process = ct.CTARProcess(*form, threshold_variable="outside")
    y = process.simulate(times, rng, threshold_variable=z)
    return ct.CTAR(y, threshold_variable=z), named(*form)


def past_level(rng):
    form, times = (*two_regimes(rng), [0.0]), draw_times(rng)
    delay = rng.integers(1, 4) * np.median(np.diff(times))
    y = ct.CTARProcess(*form, delay=delay).simulate(times, rng)
    return ct.CTAR(y, delay=delay), named(*form)


def kink(rng):
    rates, switching = (
        rng.permutation([between(rng, 0.1, 0.4), between(rng, 0.8, 2)]),
        rng.random() < 0.5,
    )
    form = rates, np.full(2, rng.uniform(-0.2, 0.2)), two_regimes(rng, switching)[2], [0.0]
    y = ct.CTARProcess(*form).simulate(draw_times(rng), rng)
    return ct.CTAR(y, continuous=True, switching_variance=switching), named(*form)


def band(rng):
    target, switching = rng.choice(["edge", "centre"]), rng.random() < 0.5
    rate, edge = between(rng, 0.4, 2), rng.uniform(0.4, 1.5)
    sigmas = between(rng, 0.7, 1.4, 3) if switching else np.ones(3)
    pull = rate * edge * (target == "edge")
    form = [rate, 0, rate], [-pull, 0, pull], sigmas, [-edge, edge]
    y = ct.CTARProcess(*form).simulate(draw_times(rng), rng)
    truth = named(*form) | {"rate": rate, "centre": 0.0, "half_width": edge}
    return ct.CTAR.band(y, target=target, switching_variance=switching), truth


def transition(rng):
    form, shape = (*two_regimes(rng), [0.0]), rng.choice(["linear", "logistic"])
    width = between(rng, 0.1, 0.4) * (2 if shape == "linear" else 1)
    y = ct.CTARProcess(*form, transition=shape, width=width).simulate(draw_times(rng), rng)
    return ct.CTAR(y, transition=shape), named(*form)


def tied(rng):
    (outer, inner), pull, edge = (
        between(rng, 0.3, 1.5, 2),
        rng.uniform(0.3, 1.2),
        rng.uniform(0.3, 0.9),
    )
    form = [outer, inner, outer], [-pull, 0, pull], np.ones(3), [-edge, edge]
    y = ct.CTARProcess(*form).simulate(draw_times(rng), rng)
    ties = "a1[0] = a1[2], const[0] = -const[2], const[1] = 0, threshold[0] = -threshold[1]"
    model = ct.CTAR(y, k_regimes=3, switching_variance=False)
    return lambda: model.fit_constrained(ties), {
        k: x for k, x in named(*form).items() if k != "const[1]"
    }


def three_regimes(rng):
    edge = rng.uniform(0.3, 0.7)
    consts = rng.uniform(0.2, 1.0, 3) * [-1, rng.choice([-0.5, 0.5]), 1]
    form = between(rng, 0.4, 1.2, 3), consts, between(rng, 0.6, 1.6, 3), [-edge, edge]
    y = ct.CTARProcess(*form).simulate(draw_times(rng, 300), rng)
    return ct.CTAR(y, k_regimes=3), named(*form)


def order_two(rng):
    _, consts, sigmas = two_regimes(rng)
    rates = np.column_stack([between(rng, 0.4, 1.5, 2), between(rng, 0.3, 1.0, 2)])
    form = rates, consts / 2, sigmas, [0.0]
    y = ct.CTARProcess(*form).simulate(draw_times(rng, shortest=0.3), rng)
    return ct.CTAR(y, order=2), named(*form)


def square_root(rng):
    form = *positive_regimes(rng), [3.0]
    process = ct.ThresholdDiffusionProcess(form[1], -form[0], *form[2:], gamma=0.5)
    model = ct.ThresholdDiffusion(process.simulate(draw_times(rng), rng), gamma=0.5, trim=0.05)
    return lambda: model.fit("mle"), named(*form)


def effects(rng):
    rates, consts, sigmas = two_regimes(rng, switching := rng.random() < 0.5)
    process, times = ct.CTARProcess(rates, consts, sigmas, 0), draw_times(rng, 30, 80, 0.5)
    paths = process.simulate(times, rng, repetitions=int(rng.integers(4, 11)))
    y = (paths + rng.normal(0, 2, paths.shape[1])).T.stack().rename_axis(["firm", "time"])
    # The effects are such that each group's mean is about zero.
    mean = process.stationary.mean()
    truth = named(rates, consts - rates * mean, sigmas, [-mean])
    return ct.CTAR(y, entity_effects=True, switching_variance=switching), truth


def fat_tails(rng):
    """The variance in each gap is random, as under t shocks, on a path of 200 Euler steps a gap."""
    rates, consts, sigmas = form = two_regimes(rng, switching := rng.random() < 0.5)
    times, nu, level, values = draw_times(rng), rng.uniform(4, 10), 0.0, []
    regimes = np.transpose(form).tolist()
    for gap in (np.diff(times, prepend=0.0) / 200).tolist():
        scale = math.sqrt(gap * (nu - 2) / rng.chisquare(nu))
        for shock in rng.normal(0, scale, 200).tolist():
            rate, const, sigma = regimes[level > 0]
            level += (const - rate * level) * gap + sigma * shock
        values.append(level)
    model = ct.CTAR(pd.Series(values, times), dist="t", switching_variance=switching)
    return model, named(rates, consts, sigmas, [0.0])


def garch(rng):
    form, times = (*two_regimes(rng), [0.0]), draw_times(rng, most=800)
    rate = between(rng, 0.05, 0.3) / np.median(np.diff(times))
    shocks = {"volatility": "garch", "vol_alpha": rng.uniform(0.05, 0.2), "vol_rate": rate}
    y = ct.CTARProcess(*form, **shocks).simulate(times, rng)
    return ct.CTAR(y, volatility="garch"), named(*form)


def euler_path(drift, volatility, times, start, rng):
    """A path of 200 Euler steps a gap, after a burn-in of 20 gaps."""
    gaps, level, values = np.diff(times, prepend=0.0) / 200, start, []
    for gap in np.append(gaps[:20], gaps).tolist():
        for shock in rng.normal(0, math.sqrt(gap), 200).tolist():
            level += drift(level) * gap + volatility(level) * shock
        values.append(level)
    return pd.Series(values[20:], times)


def cubic(rng):
    const, rate, power = rng.uniform(-0.2, 0.2), rng.uniform(-1, 0.5), -between(rng, 0.2, 1)
    y = euler_path(
        lambda x: const - rate * x + power * x**3, lambda x: 1.0, draw_times(rng), 0.0, rng
    )
    truth = {"const[0]": const, "a1[0]": rate, "power3[0]": power, "sigma[0]": 1.0}
    return ct.CTAR(y, k_regimes=1, powers=[3]), truth


def estar(rng):
    rate, width = between(rng, 0.4, 2), rng.uniform(0.5, 1.5)
    y = euler_path(
        lambda x: rate * x * math.expm1(-((x / width) ** 2)),
        lambda x: 1.0,
        draw_times(rng),
        0.0,
        rng,
    )
    truth = {"rate": rate, "sigma": 1.0, "centre": 0.0, "half_width": width}
    return ct.CTAR.band(y, transition="exponential"), truth


def positive_regimes(rng):
    """`two_regimes` about a threshold of 3, for a volatility that is the root of the level."""
    rates, consts, sigmas = two_regimes(rng)
    return rates, (consts / 2 + 3 * rates).clip(0.3), sigmas / 3


def exponents(rng):
    (rates, consts, sigmas), gammas = positive_regimes(rng), rng.uniform(0.3, 1.0, 2)
    sigmas = sigmas * 3 ** (0.5 - gammas)
    process = ct.ThresholdDiffusionProcess(consts, -rates, sigmas, 3.0, gammas)
    y = process.simulate(draw_times(rng), rng)
    truth = {k: x for k, x in named(rates, consts, sigmas, [3.0]).items() if "sigma" not in k}
    return ct.ThresholdDiffusion(y, switching_gamma=True, trim=0.05), truth | {
        "gamma[0]": gammas[0],
        "gamma[1]": gammas[1],
    }


def shifted(rng):
    (rates, consts, sigmas), shift = positive_regimes(rng), rng.uniform(1.5, 3.5)
    process = ct.ThresholdDiffusionProcess(consts, -rates, 2 * sigmas, 3.0, gamma=0.5)
    y = process.simulate(draw_times(rng), rng) - shift
    truth = named(rates, consts - rates * shift, 2 * sigmas, [3.0 - shift]) | {"shift": shift}
    return ct.ThresholdDiffusion(y, gamma=0.5, shift="estimate", trim=0.05), truth


def closed_form(rng):
    form = *two_regimes(rng, switching := rng.random() < 0.5), [0.0]
    y = ct.CTARProcess(*form).simulate(draw_times(rng, 2000, 10_000, 0.02, 0.1), rng)
    return ct.ThresholdDiffusion(y, switching_variance=switching), named(*form)


FORMS = {
    "Jump": jump,
    "Jump, one sigma": lambda rng: jump(rng, False),
    "Outside variable": outside,
    "Past level": past_level,
    "Kink": kink,
    "Band": band,
    "Tied thresholds": tied,
    "Three regimes": three_regimes,
    "Order 2": order_two,
    "Square root": square_root,
    "Entity effects": effects,
    "Closed form": closed_form,
}
#: The forms of the exact filter, whose fits take longer.
FILTERED = {
    "Transition": transition,
    "Measurement error": lambda rng: jump(rng, measurement_error=0.1),
    "t shocks": fat_tails,
    "GARCH": garch,
    "Cubic drift": cubic,
    "ESTAR": estar,
    "Exponents": exponents,
    "Shift": shifted,
}


def run(form, rng):
    """A row for each interval of one fit. One that does not exist is a miss."""
    model, truth = (FORMS | FILTERED | LAG_FORMS)[form](rng)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = getattr(model, "fit", model)()
        except ct.exceptions.EstimationError:
            return pd.DataFrame()
        ends = fit.conf_int()
        if "half-life[0]" in truth:
            lives = fit.half_lives()[["lower", "upper"]].set_axis([0, 1], axis=1)
            ends = pd.concat([ends, lives.rename("half-life[{}]".format)])
    ends = ends.loc[[name for name in ends.index if name in truth]]
    table = pd.DataFrame({"Form": form, "Width": ends[1] - ends[0], "Warns": bool(caught)})
    table["Covers"] = covers(ends, [truth[name] for name in ends.index])
    profiles = {
        x.index.name: x.index
        for x in map(fit.threshold_profile, range(len(fit.threshold_conf_int(method="hansen"))))
    }
    table["Inside"] = all(x[0] <= truth[name] <= x[-1] for name, x in profiles.items())
    for kind, pattern in KINDS.items():
        table.loc[table.index.str.match(pattern), "Kind"] = kind
    return table


@study("accuracy")
def random_designs(settings):
    # The dearest forms take part in two rounds of five.
    dear = ("Three regimes", "Entity effects")
    forms = [x for turn in range(155) for x in FORMS if x not in dear or turn % 5 < 2]
    return coverage(settings.each(run, forms, "designs at random"))


@study("accuracy")
def random_filtered_designs(settings):
    return coverage(settings.each(run, list(FILTERED) * 30, "filtered designs"))


@study("accuracy")
def lag_designs(settings):
    forms = [x for turn in range(240) for x in LAG_FORMS if "GARCH" not in x or turn % 3 == 0]
    return coverage(settings.each(run, forms, "designs with lags"))


def coverage(tables):
    found = pd.concat({k: table for k, table in enumerate(tables) if len(table)})
    rows = []
    likelihoods = found[found["Form"] != "Closed form"]
    totals = {
        "All likelihoods": likelihoods,
        "Those inside the search": likelihoods.query("Inside"),
    }
    for form, own in [*found.groupby("Form", sort=False), *totals.items()]:
        fits = own["Warns"].groupby(level=0).first()
        shares = own.groupby("Kind")["Covers"].mean().reindex(list(KINDS))
        silent = (~own["Covers"] & ~own["Warns"]).groupby(own["Kind"]).mean().max()
        met = shares.between(0.93, 0.98).all() if form in totals else silent <= 0.1
        row = {"Form": form, "Runs": len(fits), **shares.round(3), "Warns": round(fits.mean(), 2)}
        rows.append(row | {"Silent misses": round(silent, 3), "Met": bool(met)})
    return pd.DataFrame(rows)
