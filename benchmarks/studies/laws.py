"""The laws that every fit obeys, on many combinations of options and on rounded series."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import ctarmodels as ct
from benchmarks.studies.common import reference, study, tbill
from tests.laws import laws as checks
from tests.laws.cases import draw_case

LAWS = checks.QUICK + checks.REFITTING
FAILURES = Exception, pytest.fail.Exception


def outcomes(rng):
    """For one combination, what came of each law."""
    case, found, law = draw_case(rng), {}, checks.fit_of

    def report(error):
        number, words = rng.bit_generator.seed_seq.spawn_key[-1], " ".join(str(error).split())
        print(f"{number}: {law.__name__} is broken by {case}: {words[:200]}", flush=True)

    try:
        if checks.is_refused(case):
            return {}
        fit = checks.fit_of(case, in_full=True)
    except FAILURES as error:
        report(error)
        return dict.fromkeys((law.__name__ for law in LAWS), "Broken")
    for law in checks.laws_for(case, rng):
        found[law.__name__] = "Known to fail" if checks.waits(law.__name__, case) else "Holds"
        try:
            if found[law.__name__] == "Holds":
                law(case, fit, rng)
        except FAILURES as error:
            report(error)
            found[law.__name__] = "Broken"
    return found


@study("robustness")
def laws(settings):
    """300 combinations, each held to all the laws or to its refusal."""
    found, rows = settings.repeat(outcomes, 300, "laws"), []
    for law in LAWS:
        counts = Counter(x.get(law.__name__) if x else "Refused" for x in found)
        columns = {name: counts[name] for name in ("Holds", "Broken", "Known to fail", "Refused")}
        rows.append({"Law": law.__name__} | columns | {"Met": not counts["Broken"]})
    return pd.DataFrame(rows)


def published_series():
    """Real series with the units to which they are published."""
    from statsmodels.datasets import macrodata

    macro, bill = macrodata.load().data, tbill("2024")
    series = [(macro[name], unit) for name, unit in [("unemp", 0.1), ("tbilrate", 0.01)]]
    series += [(bill[str(year) : str(year + 2)], 0.01) for year in (1955, 1993, 2003, 2009, 2012)]
    series += [(bill["2019":"2021"], 0.01), (bill.resample("MS").last()["1990":], 0.01)]
    for name, unit in [("unemployment_1960.csv", 0.1), ("ibm.csv", 1.0), ("sunspots_1770.csv", 1)]:
        series.append((reference(name).iloc[:, 1], unit))
    series += [(ct.datasets.load_furnace()[:800], 0.01), (ct.datasets.load_lynx(), 1.0)]
    return [(y.dropna().to_numpy(float), unit) for y, unit in series]


def simulated_series(rng):
    """A linear series, a rate that seldom moves, or one that rests on a floor."""
    count, kind = int(rng.integers(300, 800)), rng.integers(3)
    y = ct.CARProcess(10 ** rng.uniform(-2, -1), 1.0).simulate(count, rng).to_numpy()
    if kind == 1:
        y = y[np.maximum.accumulate(np.arange(count) * (rng.random(count) < 0.3))]
    elif kind == 2:
        y = np.maximum(y, np.quantile(y, rng.uniform(0.1, 0.4)))
    unit = 10 ** rng.uniform(-1.3, 0.3)
    return np.round(y / unit) * unit, unit


@study("robustness")
def rounded_series(settings):
    """The largest term against its bound, and the least sigma against the series' own."""
    series = published_series()
    series += settings.repeat(simulated_series, 30 - len(series), "rounded")
    forms = {
        "Two regimes": {},
        "Three regimes": {"k_regimes": 3},
        "One regime, t": {"k_regimes": 1, "dist": "t"},
        "Two regimes, t": {"dist": "t"},
    }
    rows = []
    for label, options in forms.items():

        def run(case, _, options=options):
            (y, unit), fit = case, ct.CTAR(case[0], **options).fit()
            least = fit.params.filter(like="sigma").min()
            return fit.llf_obs.max() + np.log(unit), least / unit, least / np.diff(y).std()

        excess, in_units, share = np.transpose(settings.each(run, series, label))
        rows.append(
            {
                "Model": label,
                "Terms past the bound": int((excess > 1e-9).sum()),
                "Least sigma, in units": in_units.min(),
                "As a share of the changes'": share.min(),
                "Met": bool((excess <= 1e-9).all() and in_units.min() > 0.1),
            }
        )
    return pd.DataFrame(rows)
