"""Su and Chan's (2015) Tables 1 and 2 and bootstrap, and the coverage of threshold intervals."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import ctarmodels as ct
from benchmarks.studies.common import DESIGN_X, DESIGN_Y, agrees, covers, grid, study, tbill
from ctarmodels.classic.threshold_law import printed_tail, tail

INTERVAL_METHODS = ("su_chan_continuous", "su_chan_printed", "hansen")
NAMES = ["const[0]", "slope[0]", "const[1]", "slope[1]", "threshold[0]"]
#: The printed means and standard deviations, from 500 runs.
TABLE_2 = {
    ("X", 200): ((-2.267, -4.159, 3.192, -3.087, -0.002), (0.845, 0.527, 0.715, 0.331, 0.128)),
    ("X", 500): ((-2.074, -4.055, 3.068, -3.032, 0.001), (0.491, 0.304, 0.433, 0.208, 0.034)),
    ("X", 1000): ((-2.059, -4.047, 3.014, -3.012, 0.0), (0.339, 0.205, 0.310, 0.143, 0.017)),
    ("Y", 200): ((-2.098, -4.062, 4.182, -3.272, 0.266), (0.953, 0.525, 2.282, 0.554, 0.511)),
    ("Y", 500): ((-2.047, -4.034, 3.501, -3.114, 0.094), (0.480, 0.273, 1.093, 0.280, 0.227)),
    ("Y", 1000): ((-2.061, -4.039, 3.223, -3.055, 0.044), (0.346, 0.196, 0.690, 0.183, 0.116)),
}


@cache
def simulated(settings, design, span):
    """On the paper's own Euler paths: the estimates, and each interval's hit and width."""

    def run(rng):
        process = DESIGN_X if design == "X" else DESIGN_Y
        y = process.simulate(grid(span, 0.01), rng, scheme="euler", step=0.01)
        fit = ct.ThresholdDiffusion(y, switching_variance=design == "Y").fit()
        ends = np.vstack([fit.threshold_conf_int(method=method) for method in INTERVAL_METHODS])
        return [*fit.params[NAMES], *covers(ends, 0), *np.diff(ends).ravel()]

    return np.array(settings.repeat(run, 1000, f"{design} {span}"))


@study("replication")
def su_chan_table_1(settings):
    """Quantiles of the limit law at equal variances, in the paper's scale of ``4 s``."""
    printed = {
        0.6: 0.0187,
        0.7: 0.0923,
        0.8: 0.2755,
        0.9: 0.7558,
        0.95: 1.3931,
        0.975: 2.1454,
        0.995: 4.1954,
    }
    rows = []
    for probability, value in printed.items():
        theirs = brentq(lambda x, p=probability: printed_tail(x) - 1 + p, 0, 100) / 4
        exact = brentq(lambda x, p=probability: tail(x, 1) - 1 + p, 0, 100) / 4
        row = {"Probability": probability, "Printed": value, "From the printed density": theirs}
        rows.append(row | {"Exact law": exact, "Met": abs(theirs - value) < 1e-3 * (1 + value)})
    return pd.DataFrame(rows)


@study("replication")
def su_chan_table_2(settings):
    rows = []
    for (design, span), (means, sds) in TABLE_2.items():
        for name, own, mean, sd in zip(
            NAMES, simulated(settings, design, span).T, means, sds, strict=False
        ):
            squares = (own - own.mean()) ** 2
            met = agrees(own, mean, sd**2, 500) and agrees(squares, sd**2, squares.var(), 500)
            row = {"Design": design, "T": span, "Parameter": name, "Printed mean": mean}
            rows.append(
                row | {"Mean": own.mean(), "Printed s.d.": sd, "S.d.": own.std(), "Met": met}
            )
    return pd.DataFrame(rows)


@study("replication")
def su_chan_coverage(settings):
    rows = []
    for design, span in TABLE_2:
        draws = simulated(settings, design, span)
        cells = zip(draws[:, 5:8].mean(axis=0), np.median(draws[:, 8:], axis=0), strict=True)
        texts = (f"{share:.3f} ({width:.3f})" for share, width in cells)
        rows.append(
            {
                "Design": design,
                "T": span,
                **dict(zip(INTERVAL_METHODS, texts, strict=True)),
            }
        )
    return pd.DataFrame(rows)


@study("replication")
def su_chan_bootstrap(settings):
    fit = ct.ThresholdDiffusion(tbill("2009"), dt=0.046, gamma=0.5).fit(max_increment=0.9)
    reps = max(int(1000 * settings.share), 2)
    replicates = fit.bootstrap(
        reps, "regenerative", rng=settings.seed, n_jobs=settings.jobs, progress=False
    )
    printed = [(-0.0466, 0.0996), (-0.0201, 0.0194), (0.0148, 1.39), (-0.198, -0.010), (4.38, 8.04)]
    table = pd.DataFrame(printed, NAMES, ["Printed lower", "Printed upper"])
    table.insert(0, "Estimate", fit.params)
    table[["Lower", "Upper"]] = replicates.conf_int().loc[NAMES]
    return table.assign(Failed=replicates.n_failed).rename_axis("Parameter").reset_index()
