"""The laws that every fit obeys, checked through public names alone.

Each law takes a case, its fit and a generator, and raises `AssertionError` if it is broken.
"""

import io
import pickle
import re
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from ctarmodels.results import Results
from tests.laws.cases import AHEAD, REFUSALS, SMALLER

#: A threshold search leaves gains of a few hundredths, and a bound of 500 on nu costs as much.
#: A tenth is a fortieth of the 5% point of a likelihood-ratio test.
LLF = 0.1


def likelihood_of(case):
    """The method that maximises the model's most accurate likelihood."""
    if case.discrete:
        return "mle"
    regressors = case.regressor or case.trend == "ct"
    linear = not case.curved and (case.held or case.regimes == 1)
    if case.model == "CAR" or (case.brownian and linear and case.held and not case.estar):
        return "mle"
    if regressors or case.order > 1 or case.average:
        return "gaussian"
    by_filter = linear and not case.estar and (case.hidden or not case.brownian)
    return "gaussian" if by_filter else "mle"


def fit_of(case, constraints=None, method=None, in_full=False):
    """The maximum of a likelihood, by default the most accurate; ``in_full``, with its errors."""
    options = {"method": method or likelihood_of(case)}
    if case.model != "CAR":
        options["threshold_uncertainty"] = in_full
    if not case.integrates_effects:
        options["correct_bias"] = False
    if constraints is None:
        return case.build().fit(**options)
    return case.build().fit_constrained(constraints, **options)


def is_refused(case):
    """Whether the table refuses the case. If it does, the package must, and for that reason."""
    reasons = [re.escape(words) for applies, words in REFUSALS if applies(case)]
    if reasons:
        with pytest.raises(ValueError, match="|".join(reasons)):
            case.build().fit()
    return bool(reasons)


def _assert_same_fit(fit, other, scale=1.0, level=0.0):
    """``other`` is a fit to ``level + scale * y``."""
    llf = other.llf + fit.nobs * np.log(abs(scale))
    assert abs(llf - fit.llf) < LLF, f"llf is {fit.llf:.3f} and then {llf:.3f}"
    if abs(llf - fit.llf) < 1e-4:  # Otherwise two maxima may be level with each other.
        moves = (other.fittedvalues.to_numpy() - level) / scale - fit.fittedvalues
        assert (moves / fit.resid.std()).abs().mean() < 0.02, "the fitted values differ"


def _assert_same_exit(case, fit, other, scale, level=0.0):
    """The exact chance of leaving an interval at its top follows the units and the sign."""
    simulated = case.order > 1 or case.held or case.trend == "ct" or not case.brownian
    if (
        simulated
        or case.discrete
        or case.panel
        or abs(other.llf + fit.nobs * np.log(abs(scale)) - fit.llf) > 1e-4
    ):
        return
    levels = case.data.y.quantile([0.2, 0.4, 0.8]).to_numpy()
    chances = []
    for own, (low, start, high) in ((fit, levels), (other, np.sort(level + scale * levels))):
        chances.append(own.first_passage((low, high), start).upper_probability)
    assert abs(chances[0] - (chances[1] if scale > 0 else 1 - chances[1])) < 0.02, "exits differ"


def _responses(case, fit, size, start, outside=0.0, **options):
    if case.threshold_variable == "outside":
        options["threshold_variable"] = outside
    return fit.impulse_responses(2, size, start, repetitions=options.pop("pairs", 200), **options)


def _assert_same_responses(case, fit, other, scale, level=0.0):
    """Two fits with the same estimates, the second to ``level + scale * y``, respond alike."""
    if abs(other.llf + fit.nobs * np.log(abs(scale)) - fit.llf) > 1e-4 or case.powers:
        return

    def clear_of_thresholds(series):
        """A threshold may lie anywhere between two observed values, so start far from each."""
        levels = series.quantile([0.2, 0.5, 0.8]).to_numpy()
        distances = np.abs(np.subtract.outer(levels, fit.thresholds.to_numpy()))
        return levels[distances.min(axis=1, initial=np.inf).argmax()]

    size = case.data.y.std() / 2
    start, outside = map(clear_of_thresholds, (case.data.y, case.data.z))
    one = _responses(case, fit, size, start, outside, pairs=2000)
    moved = scale * size, level + scale * start, level + scale * outside
    two = _responses(case, other, *moved, pairs=2000) / scale
    # Mirrored paths have other shocks, and a mean of 2,000 pairs an error of up to 0.02 jumps.
    assert_allclose(two, one, atol=0.1 * size, rtol=0.05, err_msg="the responses differ")


def _with_y(case, y, **options):
    return replace(case, data=case.data.assign(y=y)).changed(**options)


def units(case, fit, rng):
    """Time unit and origin, scale and origin of each series, row order and labels."""
    scale, speed = 10 ** rng.uniform(-3, 3), 24.0
    level = 0.0 if case.positive or case.powers or case.trend == "n" else scale * rng.normal(0, 5)
    data, options = case.data, {}
    data = data.assign(y=level + scale * data.y, x=0.02 * data.x, z=level + scale * data.z)
    times = data.index.get_level_values(-1)
    if isinstance(times, pd.DatetimeIndex):
        times, options["time_unit"] = times - pd.Timedelta(weeks=300), "h"
    else:
        times = speed * times + 1990.5
    if case.panel:
        firms = data.index.get_level_values(0).map({"a": 10, "b": 20, "c": 30})
        times = pd.MultiIndex.from_arrays([firms, times], names=["id", "date"])
    for name, factor in {"delay": speed, "average": speed, "width": scale}.items():
        if name in case.options:
            options[name] = np.multiply(case.options[name], factor).tolist()
    if isinstance(case.shift, float):
        options["shift"] = case.shift * scale
    if isinstance(case.measurement_error, float):
        options["measurement_error"] = case.measurement_error * scale
    if case.threshold_variable == "derivative" and case.width:
        options["width"] /= speed
    data = data.set_axis(times)
    # Groups keep the order in which they first appear.
    shuffled = data.sample(frac=1, random_state=rng).sort_index(level=0, sort_remaining=False)
    shuffled = shuffled if case.panel else data.sample(frac=1, random_state=rng)
    other = fit_of(replace(case, data=shuffled).changed(**options))
    _assert_same_fit(fit, other, scale, level)
    _assert_same_exit(case, fit, other, scale, level)
    _assert_same_responses(case, fit, other, scale, level)


def sign(case, fit, rng):
    if not case.positive:
        mirrored = fit_of(replace(case, data=-case.data))
        _assert_same_fit(fit, mirrored, -1.0)
        _assert_same_exit(case, fit, mirrored, -1.0)
        _assert_same_responses(case, fit, mirrored, -1.0)


def continuity(case, fit, rng):
    """A change of 1e-9 in a value."""
    y = case.data.y.copy()
    y.iloc[rng.integers(len(y))] += 1e-9
    _assert_same_fit(fit, fit_of(_with_y(case, y)))


def smaller_cases(case):
    found = (case.changed(**change(case)) for applies, change in SMALLER if applies(case))
    return [x for x in found if not any(applies(x) for applies, _ in REFUSALS)]


def _has_room(case, thresholds):
    """By default a regime keeps five rows a parameter, so a larger model may not reach as far."""
    form = replace(case, model="CTAR") if case.model == "band" else case
    try:
        fit = fit_of(form.changed(thresholds=list(thresholds), target=None, symmetric=None))
    except ValueError as error:
        return "observations that it needs" not in str(error)
    return bool(case.trim) or "steps for its" not in str(fit.notes)


def _is_stationary(case, fit):
    return "is not stationary" not in str(fit.notes) if case.discrete else fit.process.isstationary


def nesting(case, fit, rng):
    """A model never ends below one that it contains."""
    for smaller in smaller_cases(case):
        if not waits("nesting", case, smaller):
            llf = (own := fit_of(smaller)).llf
        elif not case.entity_effects:
            own = fit_of(smaller, method="gaussian")
            llf = own.model.loglike(own.params, "gaussian")
        else:
            continue
        if fit.llf < llf - LLF:
            beyond = smaller.regimes == case.regimes > 1 and not _has_room(case, own.thresholds)
            assert beyond, f"llf is {fit.llf:.3f}, and {llf:.3f} for {smaller}"


def holding(case, fit, rng):
    """A model never ends below itself with a parameter held at its estimate."""
    derived = fit.params.index.str.startswith("const") & bool(case.continuous)
    name = str(
        rng.choice(fit.params.index[~derived & fit.bse.notna()].union(fit.params.index[-1:]))
    )
    llf = fit_of(case, {name: fit.params[name]}).llf
    assert fit.llf > llf - LLF, f"llf is {fit.llf:.3f}, and {llf:.3f} with {name} held"


def groups(case, fit, rng):
    """A panel agrees with its groups."""
    for label in "abc" if case.panel else ():
        own = fit.get_group(label)
        # The moment filter chooses its steps by the whole sample, and errs by up to 1e-3.
        for name in ("llf_obs", "fittedvalues", "standardized_resid", "conditional_volatility"):
            pair = getattr(fit, name).loc[label], getattr(own, name)
            assert_allclose(*pair, atol=1e-3, err_msg=name)
        assert fit.regimes.loc[label].equals(own.regimes)
        ahead = {"steps": case.later.loc[label].index, "repetitions": 200} | case.future(label)
        assert_allclose(fit.forecast(group=label, **ahead), own.forecast(**ahead), rtol=1e-6)


def _printed(text, name):
    """The first number after ``name`` in a summary, and half a unit of its last digit."""
    number = re.search(rf"(?:^|  ){re.escape(name)} +(-?[\d.]+)(e[-+]\d+)?", text, re.MULTILINE)
    power = 10.0 ** int((number[2] or "e0")[1:])
    return float(number[1]) * power, 0.5001 * power * 0.1 ** len(number[1].partition(".")[2])


def agreement(case, fit, rng):
    """The summary, plots, tests and attributes agree with each other."""
    text, frame, ends = fit.summary().as_text(), fit.summary_frame(), fit.conf_int()
    for name, value in [*fit.params.items(), ("Log likelihood:", fit.llf), ("BIC:", fit.bic)]:
        shown, slack = _printed(text.replace(",", ""), name)
        # A threshold is rounded to the side on which it splits the data as the estimate does.
        slack *= 2 if name.startswith("threshold") else 1
        assert abs(shown - value) <= slack, f"the summary shows {name} as {shown}"
    assert all(name in ct.compare({"fit": fit}).as_text() for name in fit.params.index)
    assert_allclose(frame[["lower", "upper"]], ends)
    assert_allclose(fit.bse**2, np.diag(fit.cov_params()))
    assert not ((fit.params < ends[0]) | (fit.params > ends[1])).any(), "an estimate lies outside"
    assert np.isfinite([fit.llf, *fit.params, *fit.standardized_resid]).all()
    assert fit.llf_obs.sum() == pytest.approx(fit.llf, abs=1e-6)
    assert fit.model.loglike(fit.params) == pytest.approx(fit.llf, abs=1e-6)
    assert_allclose(fit.fittedvalues + fit.resid, case.data.y, atol=1e-9)
    if case.unit:
        assert fit.llf_obs.max() <= -np.log(case.unit) + 1e-6, "a term passes the rounding's bound"
    for name in fit.params.index[fit.bse.notna()][:1]:
        row = np.asarray(fit.params.index == name, float)
        assert float(fit.t_test(row).pvalue) == pytest.approx(fit.pvalues[name], abs=1e-9)
        assert fit.wald_test(row).statistic == pytest.approx(fit.tvalues[name] ** 2)
    if case.regimes > 1:
        assert_allclose(ends.loc[fit.threshold_conf_int().index], fit.threshold_conf_int())
        assert fit.threshold_profile().max() == pytest.approx(0, abs=LLF)
        figure = fit.plot_profile()
        dots = [x.get_xdata()[0] for x in figure.axes[0].lines if x.get_marker() == "o"]
        plt.close(figure)
        assert_allclose(dots, fit.params[fit.threshold_conf_int().index])
    if _is_stationary(case, fit):
        plt.close(getattr(fit, f"plot_{rng.choice(PLOTS)}")())


PLOTS = ["predictor", "volatility", "diagnostics", "regimes", "drift", "stationary", "spectrum"]


def sup_lr(case, fit, rng):
    """The statistic is twice the gain over one regime."""
    if case.regimes > 1:
        kept = dict.fromkeys(("target", "symmetric", "transition"))
        single = replace(case, model="CTAR") if case.model == "band" else case
        gain = fit.llf - fit_of(single.changed(k_regimes=1, **kept, width=None)).llf
        statistic = fit.test_linearity(reps=1, rng=0, progress=False).statistic
        assert abs(statistic / 2 - gain) < LLF, f"it is {statistic:.3f}, and the gain {gain:.3f}"


def forecasts(case, fit, rng):
    """Forecasts agree with simulations, and with the fit to the longer series."""
    if case.powers and not fit.process.isstationary:
        return
    group = {"group": "b"} if case.panel else {}
    later = case.later.loc["b"] if case.panel else case.later
    ahead = {"steps": later.index, "repetitions": 2000} | case.future(*group.values()) | group
    quartiles = fit.get_forecast(**ahead).quantile([0.25, 0.5, 0.75])
    medians = fit.simulate(**ahead, rng=1).median(axis=1)
    # Two medians of 2,000 draws differ by 0.03 of the interquartile range, as a rule.
    assert ((medians - quartiles[0.5]).abs() < 0.15 * (quartiles[0.75] - quartiles[0.25])).all()
    noise = case.measurement_error
    new = case.future() | ({"measurement_error": noise} if isinstance(noise, float) else {})
    longer = fit.append(case.later.y, **new)
    assert longer.nobs == fit.nobs + len(case.later)
    if not case.entity_effects:
        # The filters' first state and steps depend a little on the sample as a whole.
        late = fit.llf_obs.groupby(level=0).tail(50) if case.panel else fit.llf_obs.iloc[10:]
        if case.discrete:  # The rows after a hole are scored by the whole sample's moments.
            late = late[fit.standardized_resid[late.index] != 0]
        assert_allclose(longer.llf_obs[late.index], late, atol=0.02)


def _assert_decisions(case, fit):
    """Shortfalls, transforms, yields and trading levels are in order, or refused by name."""
    group = ["b"] if case.panel else []
    later = case.later.loc["b"] if case.panel else case.later
    forecast = fit.get_forecast(
        later.index[:2], repetitions=200, **{k: x.iloc[:2] for k, x in case.future(*group).items()}
    )
    assert (forecast.expected_shortfall(0.1) < forecast.quantile(0.1)).all()
    doubled, slack = forecast.transform(lambda y: 2 * y), 1e-3 * case.data.y.std()
    assert_allclose(doubled.conf_int(), 2 * forecast.conf_int(), atol=slack)
    # With gamma and fat tails, the forecast's own mean takes the far tail as a line.
    if case.brownian or not case.positive:
        assert_allclose(doubled.predicted_mean, 2 * forecast.predicted_mean, atol=slack)
    start, refused = float(case.data.y.median()), "with lags|outside|With a trend|not stationary"
    try:
        # Over an instant the rate has no time to move.
        assert fit.yield_curve(1e-7, start, repetitions=100)["yield"].item() == pytest.approx(
            start, abs=0.01
        )
        levels = fit.trading_levels(cost := 0.1 * case.data.y.std(), steps=10_000)
    except ValueError as error:
        if not re.search(refused, str(error)):
            raise
        return
    assert levels["exit"] - levels["entry"] > cost
    assert 0 < levels["holding_time"] < levels["cycle_time"]


def members(case, fit, rng):
    """The other members of the results give answers of their kind."""
    own = fit.get_group("b") if case.panel else fit
    assert np.isfinite(own.states.iloc[5:]).all(axis=None)
    assert own.regimes.iloc[5:].between(0, case.regimes - 1).all()
    test = fit.test_linearity("sup_lm", reps=19, rng=0)
    # The statistic is the squared length of a projection of a vector of ones, one for each step.
    assert 0 < test.statistic < fit.nobs
    assert test.pvalue == (1 + (test.simulated >= test.statistic).sum()) / 20
    assert "Covariance." in fit.methodology()
    if case.powers:  # Their paths may explode.
        return
    if fit.bse.drop(fit.threshold_conf_int().index).notna().all():
        size, start = case.data.y.std() / 2, case.data.y.median()
        table = _responses(case, fit, size, start, alpha=0.2, draws=20)
        assert_allclose(table["estimate"], _responses(case, fit, size, start))
        assert table["estimate"].between(table["lower"], table["upper"]).all()
    if "on a bound" not in str(fit.notes):  # At a vol_alpha of one, the paths may explode too.
        assert fit.bootstrap(2, rng=0, progress=False).params.shape[1] == len(fit.params)
    noise = case.measurement_error
    new = case.future() | ({"measurement_error": noise} if isinstance(noise, float) else {})
    assert np.isfinite(fit.evaluate(case.later.y, 2, repetitions=200, **new)).all(axis=None)
    _assert_decisions(case, own)
    if case.average or case.discrete:  # Neither has an observed level between two rows.
        return
    times = own.resid.index
    between = times[20] + (times[21] - times[20]) / 2
    exog = {"exog": [[0.0]]} if case.regressor and case.model == "CAR" else {}
    spread = np.ptp(case.data.y)
    assert abs(own.predict(between, **exog).iloc[0] - case.data.y.mean()) < spread


def _answers(case, fit):
    """What a user may ask of a fit, by name."""
    own = (lambda r: r.get_group("b")) if case.panel else (lambda r: r)
    ahead = {"steps": AHEAD, "repetitions": 300}
    if case.regressor or case.threshold_variable == "outside":
        future = case.future("b" if case.panel else None)
        ahead |= {name: x.to_numpy() for name, x in future.items()}
    start = float(case.data.y.median())
    return {
        "summary": lambda r: r.summary().as_text(),
        "notes": lambda r: r.notes,
        "table": lambda r: r.summary_frame(0.1),
        "criteria": lambda r: [r.llf, r.aic, r.bic, r.hqic, r.nobs],
        "half-lives": lambda r: own(r).half_lives().select_dtypes("number"),
        "means": lambda r: own(r).long_run_means().select_dtypes("number"),
        "process": lambda r: repr(pickle.loads(pickle.dumps(own(r).process))),
        "forecast": lambda r: own(r).get_forecast(**ahead).summary_frame(),
        "uncertain": lambda r: own(r).forecast(**ahead, parameter_uncertainty=True),
        "method": lambda r: r.methodology(),
        "paths": lambda r: own(r).simulate(**ahead, rng=0),
        "responses": lambda r: _responses(case, r, 0.3, start),
        "residuals": lambda r: r.standardized_resid,
        "terms": lambda r: r.llf_obs,
        "states": lambda r: r.states,
    }


#: Questions that even a fit with its data refuses, with words of the message.
UNANSWERED = {
    "process": (lambda c: c.discrete, "no continuous process"),
    "half-lives": (lambda c: c.powers, "With powers the rate of return depends on the level"),
    "means": (lambda c: c.powers or c.trend == "ct", "With powers the rate|With a trend the mean"),
}


def saving(case, fit, rng):
    """Every answer is the same after save, load and remove_data, or is refused."""
    copies = []
    for remove_data in (False, True):
        fit.save(file := io.BytesIO(), remove_data=remove_data)
        copies.append(Results.load(io.BytesIO(file.getvalue())))
    explodes = case.powers and not fit.process.isstationary
    for name, ask in _answers(case, fit).items():
        if explodes and name in ("forecast", "uncertain", "paths", "responses"):
            continue
        if name == "uncertain" and fit.bse.drop(fit.threshold_conf_int().index).isna().any():
            continue
        if name in UNANSWERED and UNANSWERED[name][0](case):
            with pytest.raises(ValueError, match=UNANSWERED[name][1]):
                ask(fit)
            continue
        expected = ask(fit)
        for bare, copy in enumerate(copies):
            try:
                answer = ask(copy)
            except ValueError as error:
                if bare and "The data were removed" in str(error):
                    continue
                raise
            if name in ("summary", "notes", "process", "method"):
                assert answer == expected, name
            else:
                assert_allclose(answer, expected, rtol=1e-7, atol=1e-9, err_msg=name)


#: The laws that need no further fit, and those that do.
QUICK = [agreement, groups, forecasts, saving]
REFITTING = [units, sign, continuity, nesting, holding, sup_lr, members]


def laws_for(case, rng):
    """All the laws, or where a fit takes seconds the quick ones and two of the others."""
    several = case.regimes == 3 and (case.model != "band" or not case.brownian or case.hidden)
    if several or (case.entity_effects and case.regimes > 1):
        return QUICK + list(rng.choice(REFITTING, 2, replace=False))
    return QUICK + REFITTING


#: Laws that are known to be broken: the law, the combinations that break it, and the cause.
WAITING = [
    (
        ("nesting",),
        lambda c, smaller: smaller and c.approximate and not smaller.approximate,
        "With regressors the likelihood is the moment filter's, and without them it is exact.",
    ),
    (
        ("nesting", "holding", "sup_lr"),
        lambda c, _: c.integrates_effects,
        "The fit maximises the likelihood with the effects integrated out, and llf is at them.",
    ),
    (
        ("units", "sign", "continuity"),
        lambda c, _: c.integrates_effects and c.regimes > 2 and c.switching_variance,
        "The grid of effects ripples as a second threshold moves, and leaves nearly level tops.",
    ),
]


def waits(law, case, smaller=None):
    """The cause for which ``law`` is known to be broken in this case, if there is one."""
    return next((why for laws, at, why in WAITING if law in laws and at(case, smaller)), None)
