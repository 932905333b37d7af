"""The simulation behind the filter's bias."""

import numpy as np

import ctarmodels as ct
from ctarmodels.processes import dynamics
from tests.series import ORDER_TWO, doubts_ignored, quiet_fit


def test_one_huge_gap_is_not_simulated_at_its_length(monkeypatch):
    spans, simulate = [], dynamics.simulate

    def recorded(regimes, states, gaps, *rest):
        spans.append(gaps.sum())
        return simulate(regimes, states, gaps, *rest)

    times = np.arange(200.0) + 1e7 * (np.arange(200) >= 100)
    values = ORDER_TWO.simulate(200, 0).to_numpy()
    monkeypatch.setattr(dynamics, "simulate", recorded)
    with doubts_ignored():
        model = ct.CTAR(values, times=times, order=2, thresholds=-0.5)
    assert quiet_fit(model).bse.notna().all()
    assert 200 < max(spans) < 400
