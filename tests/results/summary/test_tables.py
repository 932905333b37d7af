import csv
import io

import pandas as pd
import pytest

import ctarmodels as ct
from tests.series import dated, fitted, quiet_fit


def test_csv_keeps_commas_and_quotes_inside_their_cells():
    name = 'rate, "real"'
    summary = quiet_fit(ct.CAR(dated(1200).rename(name))).summary(title="One, two")
    for text in (summary.as_csv(), summary.tables[0].as_csv()):
        rows = list(csv.reader(io.StringIO(text)))
        assert [rows[0][0], rows[1][1], rows[2][1]] == ["One, two", name, "1,200"]
    assert pd.read_csv(io.StringIO(summary.as_csv()), header=None).shape[1] == 7


@pytest.mark.parametrize("form", ["text", "html", "latex", "csv"])
def test_what_is_added_shows_beside_the_notes(form):
    summary = ct.CAR(dated()).filter([10, 1, 1]).summary()
    summary.add_extra_txt(["First remark", "a < b"])
    summary.add_table_params(fitted("CTAR with regressor"))
    summary.add_table_2cols(
        fitted("CAR"), "More facts", [("Source:", ["survey"])], [("Wave:", [3])]
    )
    text = getattr(summary, f"as_{form}")()
    for part in ("were given", "First remark", "const", "More facts", "survey"):
        assert part in text
    assert ("a < b" in text) == (form in ("text", "csv"))
