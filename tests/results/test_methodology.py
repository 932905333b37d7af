"""The account of a fit says what was done, and only that."""

import numpy as np
import pytest

import ctarmodels as ct
from tests.series import dated, doubts_ignored, fitted, quiet_fit

AVERAGED, KNOWN = "Turek and Fletcher 2012", "with the thresholds taken as known"


def account(fit):
    return " ".join(fit.methodology().split())


@pytest.mark.parametrize(
    ("kind", "said", "unsaid"),
    [
        ("CAR", ["dY = (-a1 (Y - mean)) dt + sigma dW", "None is made"], ["threshold", AVERAGED]),
        ("CTAR", ["exact maximum likelihood", AVERAGED, "An end is open"], [KNOWN, "Su and"]),
        ("CTAR(2)", ["(D^2 + a1 D + a2) Y", "indirect inference", "1 + 1/48"], ["is exact"]),
        (
            "diffusion",
            ["Y^gamma", "Theorem 5", KNOWN, "does not apply, as", "all the data"],
            [AVERAGED],
        ),
        ("shocks", ["skewed t shocks", "nu^-1", "At weekends", "normal score"], ["Gouriéroux"]),
        ("past change", ["until the next", "The delay is the best of 2"], ["may change between"]),
        ("band", ["outside the band", "The search for half_width"], ["threshold[0]"]),
        ("panel", ["in 3 groups", "restricted likelihood"], ["integrated out"]),
        ("panel of regimes", ["integrated out"], ["restricted likelihood", "The search for"]),
    ],
)
def test_each_kind_of_fit(kind, said, unsaid):
    text = account(fitted(kind))
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []


def test_it_follows_the_options_of_the_fit():
    model = ct.CTAR(dated().round(1), dt=0.5)
    options = {"candidates": np.linspace(9, 11, 9), "threshold_uncertainty": False}
    fit = quiet_fit(model, cov_type="sandwich", enforce_stationarity=True, **options)
    for words in ("Only 9 given", KNOWN, "scores' outer product", "kept stationary", "are rounded"):
        assert words in account(fit)
    assert "given, and not estimated" in account(model.filter(fit.params))
    with doubts_ignored():
        assert "a1[0] = 0.5" in account(model.fit_constrained({"a1[0]": 0.5}))


def test_each_reference_is_cited_above_it():
    *text, references = fitted("CTAR(2)").methodology().split("\n\n")
    authors = [line.partition(",")[0] for line in references.splitlines() if line[0] != " "]
    assert authors == ["Burnham", "Fieller", "Gouriéroux", "Stock", "Turek"]
    assert all(name in " ".join(text) for name in authors)
