"""Saved and copied results."""

import copy
import io
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest

import ctarmodels as ct
from ctarmodels.results import Results
from tests.series import KINDS, dated, fitted, future_exog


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


def test_a_summary_keeps_what_was_added_to_it():
    summary = fitted("CAR").summary()
    summary.add_table_params(fitted("CTAR"))
    summary.add_extra_txt("Source: simulated.")
    assert pickle.loads(pickle.dumps(summary)).as_text() == summary.as_text()
