"""Saved results. The files in ``fixtures`` are never rewritten; a new format adds new ones."""

import copy
import io
import json
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from ctarmodels import storage
from ctarmodels.results import Results
from tests.series import KINDS, dated, fitted, future_exog

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("remove_data", [False, True])
def test_a_round_trip_changes_nothing(kind, remove_data):
    fit, file = fitted(kind), io.BytesIO()
    fit.save(file, remove_data=remove_data)
    loaded = Results.load(io.BytesIO(file.getvalue()))
    assert loaded.summary().as_text() == fit.summary().as_text()
    assert loaded.cov_params().equals(fit.cov_params())
    assert loaded.forecast(2, **future_exog(fit, 2)).equals(fit.forecast(2, **future_exog(fit, 2)))
    assert (loaded.model.endog is None, fit.model.endog is None) == (remove_data, False)
    assert (fit.model.endog[:2].tobytes() in file.getvalue()) != remove_data
    operations = [operation.name for operation, _, _ in pickletools.genops(file.getvalue())]
    assert sum("GLOBAL" in name for name in operations) == 1


def test_models_formulas_and_constraints_are_saved():
    frame = pd.DataFrame({"y": dated(), "x": np.cos(np.arange(400))})
    model = ct.CAR.from_formula("y ~ center(x)", frame)
    fit = model.fit_constrained({"a1": 0.2})
    loaded = pickle.loads(pickle.dumps(fit))
    assert (
        pickle.loads(pickle.dumps(model)).fit_constrained({"a1": 0.2}).params.equals(loaded.params)
    )
    assert loaded.df_model == 3
    assert loaded.forecast(1, exog={"x": [1.0]}).equals(fit.forecast(1, exog={"x": [1.0]}))


@pytest.mark.parametrize("copier", [copy.copy, copy.deepcopy])
def test_a_copy_keeps_the_users_own_function(copier):
    def cube(x):
        return x**3

    frame = pd.DataFrame({"y": dated(), "x": np.cos(np.arange(400))})
    fit, new = ct.CAR.from_formula("y ~ cube(x)", frame).fit(), {"x": [2.0]}
    expected, twin = fit.forecast(1, exog=new), copier(fit)
    assert twin.forecast(1, exog=new).equals(expected)
    assert copier(fit.model).fit().forecast(1, exog=new).equals(expected)
    assert not np.shares_memory(twin.model.endog, fit.model.endog)
    twin.remove_data()
    assert copier(twin).forecast(1, exog=new).equals(expected)
    assert fit.model.endog is not None

    loaded = pickle.loads(pickle.dumps(fit))
    with pytest.raises(ValueError, match=r"not saved.*built columns \['cube\(x\)'\]"):
        loaded.forecast(1, exog=new)
    assert loaded.forecast(1, exog={"cube(x)": [8.0]}).equals(expected)


@pytest.mark.filterwarnings("ignore::ctarmodels.exceptions.CTARModelsWarning")
@pytest.mark.parametrize("version", range(1, storage.FORMAT + 1))
def test_each_released_format_opens(version):
    saved = pickle.loads((FIXTURES / f"format_{version}.pickle").read_bytes())
    expected = json.loads((FIXTURES / f"format_{version}.json").read_text())
    assert list(saved) == list(expected)
    for name, fit in saved.items():
        assert_allclose(
            fit.summary_frame().to_numpy(), np.array(expected[name]["table"], float), rtol=1e-9
        )
        assert fit.llf == expected[name]["llf"]
        assert str(fit.nobs) in fit.summary().as_text()
        # A simulated forecast may draw other numbers in a later release.
        assert_allclose(
            fit.forecast(2, **future_exog(fit, 2)), expected[name]["forecast"], atol=0.02
        )
        if fit.model.endog is not None:
            # The likelihood is computed afresh, on whatever processor runs this.
            assert fit.llf_obs.sum() == pytest.approx(fit.llf, abs=1e-6)


def test_a_later_format_is_refused():
    record = storage._reduce(fitted("CAR"))[1][0]
    with pytest.raises(ValueError, match="upgrade"):
        storage.restore(record | {"format": storage.FORMAT + 1})


@pytest.mark.parametrize("kind", ["diffusion", "CTAR", "CTAR(2)", "smooth"])
def test_an_earlier_fit_keeps_its_intervals_when_saved_again(kind):
    fit = pickle.loads((FIXTURES / "format_2.pickle").read_bytes())[kind]
    again = pickle.loads(pickle.dumps(fit))
    assert again.conf_int(0.2).equals(fit.conf_int(0.2))
    assert "release that saved the fit" in " ".join(again.methodology().split())
    with pytest.raises(ValueError, match="saved without the weights"):
        again.threshold_conf_int(method="integrated")
