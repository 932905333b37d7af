"""A fit's warnings in a few plain words each, for the notes under a journal's table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ctarmodels.exceptions import Note

#: What each class of warning means for a reader who does not know the package.
_BY_CATEGORY = {
    "AliasWarning": "a faster cycle would fit these regular times as well",
    "ApproximationWarning": "the estimates rest on an approximation that may be poor here",
    "CoarseDataWarning": "the observations are too far apart for the method, which may bias it",
    "ConvergenceWarning": "the search ended on a bound or short of an optimum",
    "DataWarning": "the data or their timing may not suit the model as it was specified",
    "EmbeddingWarning": "the discrete-time fit has no counterpart in continuous time",
    "FewClustersWarning": "the groups are too few or too unequal for reliable standard errors",
    "HoleWarning": "one gap fills over a third of the sample",
    "NearTieWarning": "two observations that are very close in time may dominate the estimates",
    "NonStationaryWarning": "the process may not be stationary, so standard errors may mislead",
    "RelationWarning": "the data barely determine the cointegrating relation",
    "RepeatedValuesWarning": "the series mostly repeats its last value, which the model rules out",
    "ReplicateWarning": "some simulated replicates failed",
    "RoundedZerosWarning": "zeros were taken for small values that had been rounded",
    "RoundingWarning": "coarse rounding of the data may bias the estimates",
    "ShockWarning": "fat tails or changing volatility, if left out, may pass for a threshold",
    "SingularInformationWarning": "some standard errors do not exist",
    "ThresholdWarning": "a threshold is poorly determined",
    "WanderingRegressorWarning": "a regressor may have a unit root",
    "WhiteNoiseWarning": "a rate is too fast for the spacing of the data to determine it",
}
#: Warnings that their class would misdescribe, by the opening of their message.
_BY_OPENING = {
    "The volatility has a persistence of one": "the volatility has a persistence of one, and so no "
    "long-run level",
    "The series starts far out": "the first value is far from the later ones, and distorts the fit",
}


def _in_words(note: Note) -> str:
    special = (words for opening, words in _BY_OPENING.items() if note.message.startswith(opening))
    return next(special, None) or _BY_CATEGORY.get(str(note.category), note.message.rstrip("."))


def doubts(notes: Mapping[str, Iterable[Note]]) -> list[str]:
    """A sentence for each set of columns that share some warnings, from the notes of each."""
    columns: dict[str, list[str]] = {}
    for name, own in notes.items():
        for words in dict.fromkeys(_in_words(note) for note in own if note.category):
            columns.setdefault(words, []).append(name)
    shared: dict[tuple[str, ...], list[str]] = {}
    for words, names in columns.items():
        shared.setdefault(tuple(names), []).append(words)
    return [f"{', '.join(names)}: {'; '.join(words)}." for names, words in shared.items()]
