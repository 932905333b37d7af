"""The saved formats. The files in ``fixtures`` are never rewritten; a new format adds new ones."""

import json
import pickle
import pickletools
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctarmodels as ct
from ctarmodels import storage
from tests.data.time.test_weekend import clock_by_hours, market
from tests.fixtures.objects import answers, make
from tests.series import doubts_ignored, fitted, future_exog

FIXTURES = Path(__file__).parents[1] / "fixtures"


@cache
def stored(version):
    saved = pickle.loads((FIXTURES / f"objects_{version}.pickle").read_bytes())
    return saved, json.loads((FIXTURES / f"objects_{version}.json").read_text())


def assert_same(found, expected):
    if isinstance(expected, str):
        assert found == expected
    else:  # Quantiles and regions are found by iteration, to about 1e-8.
        assert_allclose(found, expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("version", range(1, storage.FORMAT + 1))
def test_objects_in_each_released_format_open_work_and_save_again(version):
    if version == 1 and pd.__version__ < "3":
        pytest.skip("Format 1 holds pandas' own pickles, which an earlier pandas cannot read.")
    saved, expected = stored(version)
    assert list(saved) == list(expected)
    for name, item in saved.items():
        assert_same(answers(item), expected[name])
        assert_same(answers(pickle.loads(pickle.dumps(item))), expected[name])


def test_each_object_saves_as_one_versioned_record():
    with doubts_ignored():
        made = make()
    assert {type(item) for item in made.values()} == set(storage.CODECS)
    for item in made.values():
        file = pickle.dumps(item)
        assert sum("GLOBAL" in operation.name for operation, _, _ in pickletools.genops(file)) == 1
        assert_same(answers(pickle.loads(file)), answers(item))


@pytest.mark.filterwarnings("ignore::ctarmodels.exceptions.CTARModelsWarning")
@pytest.mark.parametrize("version", range(1, storage.FORMAT + 1))
def test_fits_in_each_released_format_open(version):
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


def test_a_fit_saved_without_its_days_keeps_saturday_and_sunday_from_midnight():
    y = market((4, 5))
    record = storage._reduce(ct.CAR(y, weekend=0.2).fit())[1][0]
    del record["sample"]["clock"]["week"]
    old = storage.restore(record)
    expected = ct.CAR(y.to_numpy(), times=clock_by_hours(y.index, 0.2))
    assert old.apply(y).llf == pytest.approx(expected.loglike(old.params))
