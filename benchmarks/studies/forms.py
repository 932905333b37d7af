"""Each form of threshold model, fitted to Euler paths of 250 steps a gap from known parameters."""

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.studies.common import covers, random_times, study
from tests.forms import DESIGNS, TWO, paths

COUNT, GAP, RUNS = 1500, 0.5, 200

#: The designs whose fits take seconds each have fewer runs.
FEWER = {
    **dict.fromkeys(("Past change", "Band to its edge, one", "Measure", "Moving"), 100),
    **dict.fromkeys(
        ("Past", "Band", "Derivative", "Linear", "Logistic", "An exponent", "Powers, outside"), 50
    ),
}


def recover(settings, name, regular):
    """A row for each parameter: its bias, that bias's Monte Carlo error, and the coverage."""
    design, label = DESIGNS[name], f"{name} {regular}"
    runs = next((count for start, count in FEWER.items() if name.startswith(start)), RUNS)
    rng = np.random.default_rng([settings.seed, list(DESIGNS).index(name), regular])
    times = np.arange(COUNT) * GAP if regular else random_times(COUNT, GAP, rng)
    values, outside = paths(design, times, runs, rng)
    truth = pd.Series(design.truth).drop("delay", errors="ignore")

    def run(pair, _):
        fit = design.fit(*pair)
        covered = covers(fit.conf_int().loc[truth.index], truth)
        return (
            fit.params[truth.index],
            covered,
            fit.delay == design.truth.get("delay", 0),
            fit.notes,
        )

    found = settings.each(run, [(values[k], outside[k]) for k in range(runs)], label)
    estimates, covered, delays, notes = zip(*found, strict=True)
    estimates = pd.DataFrame(estimates)
    table = pd.DataFrame(
        {
            "truth": truth,
            "bias": estimates.mean() - truth,
            "median bias": estimates.median() - truth,
            "error": estimates.sem(),
            "coverage": np.mean(covered, axis=0),
        }
    )
    return table, np.mean(delays), notes


@study("forms")
def form_recovery(settings):
    rows = []
    for name, design in DESIGNS.items():
        for regular in (True, False):
            table, delays, notes = recover(settings, name, regular)
            # A true value of zero is a band's centre, whose scale is the half-width of one.
            relative = (table.bias / table.truth.where(table.truth != 0, 1.0)).abs()
            beyond = relative[table.bias.abs() > 2.5 * table.error]
            worst = beyond.idxmax() if len(beyond) else None
            low, high = table.coverage.min(), table.coverage.max()
            rows.append(
                {
                    "Design": name,
                    "Times": "regular" if regular else "random",
                    "Runs": len(notes),
                    "Largest clear bias": f"{worst} {beyond[worst]:.1%}" if worst else "none",
                    "Least coverage": f"{table.coverage.idxmin()} {low:.3f}",
                    "Most coverage": f"{table.coverage.idxmax()} {high:.3f}",
                    "True delay": f"{delays:.1%}" if "delay" in design.truth else "",
                    "Met": (beyond < 0.05).all() and low >= 0.92 and high <= 0.98 and delays >= 0.9,
                }
            )
    return pd.DataFrame(rows)


@study("forms")
def delay_tests(settings):
    """The size of each test when four delays are searched on a linear process."""
    linear, rows = ct.CARProcess([TWO["a1[0]"]], 1.0), []
    for regular in (True, False):

        def run(rng, regular=regular):
            times = np.arange(400) * GAP if regular else random_times(400, GAP, rng)
            options = {"threshold_variable": "change", "delay": [0.5, 1, 2, 4], "trim": 0.15}
            fit = ct.CTAR(linear.simulate(times, rng), **options).fit()
            ratio = fit.test_linearity(reps=1, rng=rng, progress=False)
            quick = [fit.test_linearity(name, rng=rng).pvalue for name in ("sup_lm", "f")]
            return ratio.statistic, ratio.simulated[0], *quick, fit.test_normality("ks").pvalue

        observed, simulated, *others = np.array(settings.repeat(run, 200, f"delays {regular}")).T
        sizes = [
            np.mean(observed > np.quantile(simulated, 0.95)),
            *np.mean(np.less_equal(others, 0.05), 1),
        ]
        row = dict(zip(("sup_lr", "sup_lm", "f", "ks"), np.round(sizes, 3), strict=True))
        rows.append({"Times": "regular" if regular else "random", **row, "Met": max(sizes) <= 0.08})
    return pd.DataFrame(rows)
