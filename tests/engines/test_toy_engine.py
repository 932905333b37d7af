"""An engine from outside the package, in one file: the Ornstein-Uhlenbeck process by hand."""

import io
from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ctarmodels as ct
from ctarmodels.engines.catalogue import ENGINES, Engine
from ctarmodels.engines.forecaster import Forecaster
from ctarmodels.engines.likelihood import Likelihood
from ctarmodels.engines.problem import Problem
from ctarmodels.results import Results
from ctarmodels.specification.dynamics import Dynamics

TIMES = np.random.default_rng(0).exponential(1.0, 400).cumsum()
Y = ct.CARProcess(0.4, 1.5, mean=3).simulate(TIMES, rng=1)


def step(regimes, start, gaps):
    """The mean and variance after each gap."""
    rate, const, sigma = regimes.a[0, 0], regimes.const[0], regimes.sigma[0]
    mean = start - (const / rate - start) * np.expm1(-rate * gaps)
    return mean, -(sigma**2) * np.expm1(-2 * rate * gaps) / (2 * rate)


class ToyLikelihood(Likelihood):
    def predict(self, regimes):
        return step(regimes, self.sample.steps.start, self.sample.steps.gaps)

    def terms(self, batch):
        moments = (self.predict(batch[lane]) for lane in range(len(batch)))
        return np.array([stats.norm.logpdf(self.sample.steps.end, m, v**0.5) for m, v in moments])


class ToyForecaster(Forecaster):
    def final_state(self):
        return self.sample.values[-1:].copy(), np.zeros((1, 1))

    def paths(self, state, gaps, exog, count, rng):
        levels = [np.full(count, state[0][0])]
        for gap in gaps:
            mean, variance = step(self.regimes, levels[-1], gap)
            levels.append(rng.normal(mean, variance**0.5))
        return np.column_stack(levels[1:])


TOY = Engine(
    method="toy",
    title="a toy's likelihood",
    label="toy",
    models=("CTAR",),
    supports=frozenset({"regimes of the present level", "irregular times"}),
    likelihood=ToyLikelihood,
    forecaster=ToyForecaster,
    exact=True,
)


@pytest.fixture(scope="module")
def builtin():
    return ct.CTAR(Y, k_regimes=1).fit()


@pytest.fixture
def install(builtin):
    """Make an engine the first choice, for one test."""
    before = ENGINES.copy()
    yield lambda engine: ENGINES.insert(0, engine)
    ENGINES[:] = before


def test_it_fits_forecasts_simulates_and_saves(install, builtin):
    install(TOY)
    fit = ct.CTAR(Y, k_regimes=1).fit()
    assert fit.method == "toy"
    assert "a toy's likelihood" in " ".join(fit.methodology().split())
    # Each climb stops within 1e-7 of the top, which is 5e-4 of a standard error.
    assert_allclose(fit.summary_frame(), builtin.summary_frame(), rtol=1e-3, atol=1e-3)
    assert fit.llf == pytest.approx(builtin.llf, abs=1e-6)
    ours, exact = (x.get_forecast(3).summary_frame() for x in (fit, builtin))
    assert_allclose(ours, exact, atol=0.1)  # Three errors of a 2.5% point of 20,000 paths.
    assert not np.allclose(ours, exact, atol=1e-3)  # It is the toy's own simulation.
    fit.save(file := io.BytesIO())
    loaded = Results.load(io.BytesIO(file.getvalue()))
    assert loaded.summary().as_text() == fit.summary().as_text()
    assert loaded.simulate(5, rng=0).equals(fit.simulate(5, rng=0))


@pytest.mark.parametrize(
    ("options", "feature"),
    [
        ({"k_regimes": 2}, "several regimes"),
        ({"k_regimes": 1, "order": 2}, "order above 1"),
        ({"k_regimes": 1, "dist": "t"}, "dist"),
    ],
)
def test_it_is_refused_whatever_it_does_not_declare(install, options, feature):
    install(TOY)
    with pytest.raises(ValueError, match=f"method='toy' does not take {feature}. This model can"):
        ct.CTAR(Y, **options).fit("toy")


def test_exact_scores_take_the_place_of_differences(install, builtin):
    calls = []

    class WithScores(ToyLikelihood):
        def exact_scores(self, params):
            """By complex steps, which are exact to rounding."""
            calls.append(params)
            const, rate, sigma = (params + 1e-30j * np.eye(3)).T[:, :, np.newaxis]
            steps = self.sample.steps
            error = (
                steps.end - const / rate - (steps.start - const / rate) / np.exp(rate * steps.gaps)
            )
            variance = sigma**2 * (1 - np.exp(-2 * rate * steps.gaps)) / (2 * rate)
            terms = -0.5 * (np.log(2 * np.pi * variance) + error**2 / variance)
            return terms[0].real, terms.imag * 1e30

    install(replace(TOY, likelihood=WithScores))
    model = ct.CTAR(Y, k_regimes=1)
    assert_allclose(model.fit().params, builtin.params, rtol=1e-3)
    assert len(calls) > 2
    # Central differences err by the square of their step, 1e-5, and by rounding.
    assert_allclose(
        model.score_obs(builtin.params), model.score_obs(builtin.params, "mle"), atol=1e-5
    )


def test_an_option_that_no_engine_declares_is_refused(install):
    @dataclass(frozen=True, kw_only=True)
    class WithJumps(Dynamics):
        jumps: bool = False

    def model(jumps):
        plain = ct.CTAR(Y, k_regimes=1)
        specification = plain._specification.changed(dynamics=WithJumps(jumps=jumps))
        return plain._from_problem(Problem(plain._sample, specification))

    assert model(jumps=False).fit().method == "mle"
    with pytest.raises(ValueError, match=r"No method of a CTAR takes jumps\."):
        model(jumps=True).fit()
    install(replace(TOY, supports=TOY.supports | {"jumps"}))
    assert model(jumps=True).fit().method == "toy"
    with pytest.raises(ValueError, match="method='mle' does not take jumps"):
        model(jumps=True).fit("mle")
