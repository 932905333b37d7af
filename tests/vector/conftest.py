import pandas as pd
import pytest


@pytest.fixture(scope="session")
def yields(reference):
    frame = reference("zeroyld.csv")
    return frame[["r120", "r12"]].set_axis(pd.PeriodIndex(frame["month"], freq="M"))
