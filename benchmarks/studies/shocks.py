"""Fat tails and changing volatility: false thresholds, coverage, outliers and the warning."""

import numba
import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import random_times, study
from ctarmodels.inference.hypotheses.sup_lr import fit_both, nested_models, simulated_statistic

#: GARCH(0.03, 0.10, 0.87) with t(5) shocks, as ``vol_alpha``, ``vol_rate`` and ``nu``.
GARCH_T = (0.10 / 0.97, -np.log(0.97), 5.0)
#: The true parameters of each kind of shock, and the options that fit it.
SHOCKS = {
    "normal": ((0.0, 1.0, np.inf), {}),
    "t": ((0.0, 1.0, 5.0), {"dist": "t"}),
    "GARCH-t": (GARCH_T, {"dist": "t", "volatility": "garch"}),
}
#: Rows of ``const``, ``a1`` and ``sigma`` for the regimes below and above zero. The first two are
#: autoregressions at 0.9, and at 0.9 and 0.7, on unit gaps.
LINEAR = np.array([[0, -np.log(0.9), 1.0]] * 2)
KINKED = np.array([[0, -np.log(0.9), 1.0], [0, -np.log(0.7), 1.0]])
JUMPING = np.array([[-0.3, 0.2, 1.0], [0.3, 0.2, 1.0]])
TWO_SIGMAS = np.array([[-0.1, 0.1, 0.7], [0.1, 0.15, 1.1]])
_SUBSTEPS, _BURN_IN = 100, 200


@numba.njit
def _euler(regimes, alpha, rate, gaps, mixing, noise):
    path, level, factor = np.empty(len(gaps)), 0.0, 1.0
    for t, gap in enumerate(gaps):
        factor = 1 + (factor - 1) * np.exp(-rate * gap)
        step, shock, variance = gap / noise.shape[1], 0.0, 0.0
        for normal in noise[t]:
            const, a, sigma = regimes[int(level > 0)]
            level += (const - a * level) * step + sigma * np.sqrt(
                factor * mixing[t] * step
            ) * normal
            shock, variance = shock * (1 - a * step) + normal, variance * (1 - a * step) ** 2 + 1
        path[t] = level
        factor += alpha * factor * (mixing[t] * shock**2 / variance - 1)
    return path


def continuous_path(regimes, shocks, times, rng):
    """A fine Euler path, which shares no code with the package.

    The variance in each gap has a GARCH factor and an inverse chi-square one, which makes a t.
    """
    alpha, rate, nu = shocks
    gaps = np.append(np.ones(_BURN_IN), np.diff(times))
    mixing = (nu - 2) / rng.chisquare(nu, len(gaps)) if nu < np.inf else np.ones(len(gaps))
    noise = rng.standard_normal((len(gaps), _SUBSTEPS))
    return pd.Series(_euler(regimes, alpha, rate, gaps, mixing, noise)[_BURN_IN - 1 :], times)


def _times(spacing, count, rng):
    return np.arange(float(count)) if spacing == "regular" else random_times(count, 1.0, rng)


def series(regimes, kind, spacing, count, rng):
    return continuous_path(regimes, SHOCKS[kind][0], _times(spacing, count, rng), rng)


def designs():
    return [(kind, spacing) for kind in SHOCKS for spacing in ("regular", "irregular")]


@study("shocks")
def robust_sup_lm(settings):
    rows = []
    for kind, spacing in designs():

        def run(rng, regimes, kind=kind, spacing=spacing):
            y = series(regimes, kind, spacing, 1000, rng)
            fits = ct.CAR(y, **SHOCKS[kind][1]).fit(), ct.CAR(y).fit()
            return [fit.test_linearity("sup_lm", rng=rng).pvalue <= 0.05 for fit in fits]

        label = f"sup_lm {kind} {spacing}"
        size = np.mean(settings.repeat(lambda rng: run(rng, LINEAR), 1500, label), axis=0)
        power = np.mean(settings.repeat(lambda rng: run(rng, KINKED), 200, label), axis=0)
        rows.append(
            {"Shocks": kind, "Spacing": spacing, "Size": size[0], "Power": power[0]}
            | {"Size, no options": size[1], "Power, no options": power[1]}
            | {"Met": 0.03 <= size[0] <= 0.07}
        )
    return pd.DataFrame(rows)


@study("shocks")
def robust_sup_lr(settings):
    """Each run draws one bootstrap statistic, and all runs' draws give the critical value.

    This is the warp-speed method of Giacomini, Politis and White (2013).
    """
    rows = []
    for kind, spacing in designs():

        def run(rng, regimes, kind=kind, spacing=spacing):
            y = series(regimes, kind, spacing, 500, rng)
            fit = ct.CAR(y, **SHOCKS[kind][1]).fit()
            contest = nested_models(fit._problem, fit._fit, 1)
            observed = fit_both(contest, fit._problem.sample)
            if regimes is not LINEAR:
                return observed.statistic, np.nan
            seed = rng.bit_generator.seed_seq.spawn(1)[0]
            return observed.statistic, simulated_statistic(contest, observed, seed)

        label = f"sup_lr {kind} {spacing}"
        null, drawn = np.transpose(settings.repeat(lambda rng: run(rng, LINEAR), 700, label))
        kinked = np.transpose(settings.repeat(lambda rng: run(rng, KINKED), 100, label))[0]
        size, power = (np.mean(x > np.quantile(drawn, 0.95)) for x in (null, kinked))
        row = {"Shocks": kind, "Spacing": spacing, "Runs": len(null), "Size": size, "Power": power}
        rows.append(row | {"Met": 0.03 <= size <= 0.07})
    return pd.DataFrame(rows)


@study("shocks")
def robust_selection(settings):
    rows = []
    for kind, spacing in designs():

        def picks(rng, regimes, options, kind=kind, spacing=spacing):
            y = series(regimes, kind, spacing, 1000, rng)
            return ct.select_order(y, max_order=1, max_regimes=2, **options).k_regimes > 1

        def share(regimes, options, runs, label=f"selection {kind} {spacing}", picks=picks):
            return np.mean(settings.repeat(lambda rng: picks(rng, regimes, options), runs, label))

        options = SHOCKS[kind][1]
        false = share(LINEAR, options, 100)
        rows.append(
            {"Shocks": kind, "Spacing": spacing, "False": false}
            | {"False, no options": share(LINEAR, {}, 30) if options else false}
            | {"Kink found": share(KINKED, options, 30)}
            | {"Two sigmas found": share(TWO_SIGMAS, options, 30), "Met": false < 0.05}
        )
    return pd.DataFrame(rows)


@study("shocks")
def outlier_influence(settings):
    """The most that one reading, 50 shocks off, moves any drift parameter, in standard errors."""
    cases = {
        "CAR": (LINEAR, lambda y, **options: ct.CAR(y, **options)),
        "CTAR": (TWO_SIGMAS, lambda y, **options: ct.CTAR(y, thresholds=0, **options)),
    }
    rows = []
    for name, (regimes, model) in cases.items():
        for kind, options in (
            ("t", {}),
            ("t", {"dist": "t"}),
            ("GARCH-t", {"dist": "t", "volatility": "garch"}),
            ("GARCH-t", {"dist": "t", "volatility": "score"}),
        ):

            def run(rng, regimes=regimes, model=model, kind=kind, options=options):
                y = series(regimes, kind, "regular", 1000, rng)
                spoilt = y.copy()
                spoilt.iloc[rng.integers(1, len(y))] += rng.choice([-50, 50])
                clean, moved = (model(z, **options).fit() for z in (y, spoilt))
                shifts = (moved.params - clean.params).abs() / clean.bse
                return shifts.filter(regex="mean|const|a1").max()

            shifts = settings.repeat(run, 50, f"outlier {name} {options}")
            row = {"Model": name, "Options": ", ".join(options.values()) or "none"}
            row |= {"Median": np.median(shifts), "Largest": np.max(shifts)}
            rows.append(row | {"Met": bool(np.max(shifts) < 1) if options else np.nan})
    return pd.DataFrame(rows)


@study("shocks")
def shock_notes(settings):
    """How often a fit without options says that its residuals reject its shocks."""
    models = {"CAR": (LINEAR, ct.CAR), "ThresholdDiffusion": (TWO_SIGMAS, ct.ThresholdDiffusion)}
    rows = []
    for name, (regimes, model) in models.items():
        for count in (100, 1000):
            row = {"Model": name, "n": count}
            for kind in SHOCKS:

                def run(rng, regimes=regimes, model=model, kind=kind, count=count):
                    fit = model(series(regimes, kind, "irregular", count, rng)).fit()
                    return any(note.message.startswith("The residuals") for note in fit._fit.notes)

                runs = 1000 if kind == "normal" else 200
                row[kind] = np.mean(settings.repeat(run, runs, f"notes {name} {count} {kind}"))
            rows.append(row | {"Met": row["normal"] < 0.02})
    return pd.DataFrame(rows)
