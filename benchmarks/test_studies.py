"""The studies as slow tests: ``pytest benchmarks -m slow``. Speed is never a test."""

import pytest

from benchmarks.catalogue import STUDIES
from benchmarks.studies.common import MissingDataError, Settings, quietly


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in STUDIES if STUDIES[name][0] != "speed"])
def test_study_meets_its_targets(name):
    try:
        table = quietly(STUDIES[name][1], Settings())
    except MissingDataError as error:
        pytest.skip(str(error))
    if "Met" in table:
        assert table["Met"].dropna().all(), table.to_string()
    else:
        assert table.notna().all(axis=None), table.to_string()
