import pytest

from ctarmodels import datasets
from tests.data.examples import read, remarks, summary_entry


@pytest.mark.parametrize(
    ("load", "nobs", "unit"),
    [
        (datasets.load_furnace, 2389, "1 day"),
        (datasets.load_lynx, 114, "1 index unit"),
        (datasets.load_sunspots, 309, "1 index unit"),
    ],
)
def test_each_reads_cleanly_and_is_a_fresh_copy(load, nobs, unit):
    first = load()
    first.iloc[:] = 0.0
    model = read(load())
    assert (model.nobs, summary_entry(model, "Time unit"), remarks(model)) == (nobs, unit, [])
    assert model.endog.any()
