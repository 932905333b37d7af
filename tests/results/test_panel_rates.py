"""The intervals of half-lives in a panel."""

import numpy as np
import pytest
import statsmodels.api as sm

import ctarmodels as ct
from ctarmodels.exceptions import NonStationaryWarning
from tests.series import doubts_ignored


def walks(groups, rows, rng):
    values = np.random.default_rng(rng).normal(size=(groups, rows)).cumsum(axis=1)
    return values, {"groups": np.repeat(np.arange(groups), rows)}


@pytest.mark.parametrize("effects", [False, True])
@pytest.mark.parametrize(("model", "options"), [(ct.CAR, {}), (ct.CTAR, {"k_regimes": 1})])
def test_random_walks_seldom_have_a_finite_half_life(model, options, effects):
    finite = 0
    for k in range(24):
        values, given = walks((2, 5, 12)[k % 3], 30, k)
        with doubts_ignored():
            fit = model(values.ravel(), entity_effects=effects, **given, **options).fit()
        lower, upper = fit.half_lives().loc[0, ["lower", "upper"]]
        assert 0 < lower <= upper
        finite += np.isfinite(upper)
    # At the nominal 2.5%, more than 3 of 24 has a chance of 0.003.
    assert finite <= 3


def test_a_rate_of_zero_under_effects_is_rare_at_the_end_of_its_interval():
    values, given = walks(2, 30, 0)
    with doubts_ignored():
        fit = ct.CAR(values.ravel(), entity_effects=True, **given).fit()
    assert np.isnan(fit.bse["a1"])
    process = ct.CARProcess(np.log(2) / fit.half_lives(0.2).lower[0], 1)
    paths = process.simulate(30, rng=0, repetitions=20_000).to_numpy()
    # The estimate is zero if the groups move further than random walks would.
    squares = ((paths[-1] - paths[0]) ** 2).reshape(-1, 2).mean(axis=1)
    assert np.mean(squares > 29) == pytest.approx(0.1, abs=0.012)  # Four standard errors.


def test_many_groups_have_the_interval_of_pooled_least_squares():
    values, given = walks(400, 12, 0)
    with pytest.warns(NonStationaryWarning, match="first values are not like draws"):
        fit = ct.CAR(values.ravel(), **given).fit()
    assert fit.tvalues["a1"] > 10
    pooled = sm.OLS(np.diff(values).ravel(), sm.add_constant(values[:, :-1].ravel())).fit()
    # The estimate is in its own interval, which so ends at zero or where least squares does.
    least = -pooled.conf_int()[1, 1]
    assert np.isinf(fit.half_lives().upper[0]) == (least < 0)

    values = ct.CARProcess(0.2, 1).simulate(12, 1, repetitions=400).to_numpy().T
    fit = ct.CAR(values.ravel(), **given).fit()
    pooled = sm.OLS(values[:, 1:].ravel(), sm.add_constant(values[:, :-1].ravel())).fit()
    expected = -np.log(2) / np.log(pooled.conf_int()[1])
    # One is symmetric in the rate and the other in the root.
    assert fit.half_lives().loc[0, ["lower", "upper"]].tolist() == pytest.approx(
        expected, rel=0.015
    )


@pytest.mark.parametrize(("model", "options"), [(ct.CAR, {}), (ct.CTAR, {"k_regimes": 1})])
def test_a_group_has_the_half_life_of_its_panel(model, options):
    values = ct.CARProcess(0.2, 1).simulate(200, 2).to_numpy()
    fit = model(values, groups=np.arange(200) // 50, entity_effects=True, **options).fit()
    one = fit.get_group(1)
    assert one.half_lives().upper[0] == pytest.approx(fit.half_lives().upper[0])
    if model is ct.CAR:  # Its mean is its effect, which it takes as known.
        assert one.long_run_means()[["lower", "upper"]].isna().all(axis=None)
