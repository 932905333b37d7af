import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    """The folder of reference series that may not be redistributed."""
    folder = os.environ.get("CTARMODELS_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set CTARMODELS_TEST_DATA to the folder of reference series")
    return Path(folder)


@pytest.fixture(scope="session")
def reference(data_folder):
    return lambda name: pd.read_csv(data_folder / name)
