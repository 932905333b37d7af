"""The public objects other than models and results, from this release and from earlier ones."""

import json
import pickle
import pickletools
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ctarmodels import storage
from tests.fixtures.objects import answers, make
from tests.series import doubts_ignored, fitted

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
def test_each_released_format_opens_works_and_saves_again(version):
    if version == 1 and pd.__version__ < "3":
        pytest.skip("Format 1 holds pandas' own pickles, which an earlier pandas cannot read.")
    saved, expected = stored(version)
    assert list(saved) == list(expected)
    for name, item in saved.items():
        assert_same(answers(item), expected[name])
        assert_same(answers(pickle.loads(pickle.dumps(item))), expected[name])


def test_each_saves_as_one_versioned_record():
    with doubts_ignored():
        made = make()
    assert {type(item) for item in made.values()} == set(storage.CODECS)
    for item in made.values():
        file = pickle.dumps(item)
        assert sum("GLOBAL" in operation.name for operation, _, _ in pickletools.genops(file)) == 1
        assert_same(answers(pickle.loads(file)), answers(item))


def test_a_summary_keeps_what_was_added_to_it():
    summary = fitted("CAR").summary()
    summary.add_table_params(fitted("CTAR"))
    summary.add_extra_txt("Source: simulated.")
    assert pickle.loads(pickle.dumps(summary)).as_text() == summary.as_text()
