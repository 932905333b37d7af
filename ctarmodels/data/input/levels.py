"""Decide which level of a MultiIndex is a panel's time, and which its entity.

Each level is scored by its labels and its name, and the higher score is the time. Two levels that
are parts of one date, such as year and month, are not a panel.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels.data.input.values import to_number
from ctarmodels.data.messages import show
from ctarmodels.data.time.dates import resembles_date
from ctarmodels.data.time.labels import date_format_of, kind_of
from ctarmodels.exceptions import DataWarning, Note

_PART_NAME = re.compile(r"[fc]?(year|yr|quarter|qtr|month|week|day|period|hour|minute|second)s?")
_TIME_NAME = re.compile(rf"{_PART_NAME.pattern}|\w*date|(date)?times?|timestamp|t|wave|age|step")
_CLOCK_NAME = re.compile(r"time|hour|minute|second")
_ENTITY_NAME = re.compile(
    r"i|id|entity|group|unit|firm|company|country|state|region|subject|person|individual"
    r"|household|patient|ticker|symbol|series|code|gvkey|permno"
)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m)?", re.IGNORECASE)
_SEASON = re.compile(
    r"q[1-4]|m(0[1-9]|1[0-2])|jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?"
    r"|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?",
    re.IGNORECASE,
)
_WHOLE_DATE = re.compile(r"\d{4}|\d\W\w+\W\d")
_YEARS = (1700, 2100)
_SAMPLED_LABELS = 50
# How strongly each kind of label speaks for time. A level's name adds or takes away 2.
_EVIDENCE = {"dates": 2, "durations": 2, "clock": 2, "years": 1, "numbers": 0}


def panel_levels(index: pd.MultiIndex, times: Any, groups: Any) -> tuple[Any, Any, list[Note]]:
    """The times and groups, with those that are not given taken from a panel's two levels."""
    if index.nlevels != 2:
        return times, groups, []
    levels = [index.get_level_values(k) for k in (0, 1)]
    notes: list[Note] = []
    entity = _level_given(groups, index)
    if entity is None and isinstance(times, str) and times in index.names:
        entity = 1 - index.names.index(times)
    if entity is None and times is None:
        entity, notes = _entity_level(index.remove_unused_levels()) if len(index) else (0, [])
    if entity is None:
        return times, groups, []
    times = levels[1 - entity] if times is None else times
    return times, levels[entity] if groups is None else groups, notes


def level_holding(index: pd.MultiIndex, groups: pd.Index) -> int | None:
    """The level that is named as a fitted panel's ``groups`` are, or else holds most of them."""
    if groups.name in index.names:
        return int(index.names.index(groups.name))
    known = set(groups)
    shares = [np.mean([x in known for x in index.unique(k)] or 0) for k in range(index.nlevels)]
    return int(np.argmax(shares)) if shares.count(max(shares)) == 1 else None


def _level_given(groups: Any, index: pd.MultiIndex) -> int | None:
    """The level that the argument ``groups`` names or repeats."""
    if isinstance(groups, str):
        return index.names.index(groups) if groups in index.names else None
    if not isinstance(groups, pd.Index):
        return None
    return next((k for k in (0, 1) if index.get_level_values(k).equals(groups)), None)


def _entity_level(index: pd.MultiIndex) -> tuple[int | None, list[Note]]:
    """The entity's level, by the labels and names of both; None if they are parts of one date."""
    kinds, names = [*map(_kind_of_level, index.levels)], [*map(_words, index.names)]
    named = [_evidence_of_name(words) for words in names]
    for date, other in ((0, 1), (1, 0)):
        by_name = kinds[other] == "numbers" and any(map(_CLOCK_NAME.fullmatch, names[other]))
        if kinds[date] == "dates" and (kinds[other] == "clock" or by_name) and named[other] >= 0:
            raise ValueError(
                f"The index has a level of dates and one of times of day, such as "
                f"{show(index.levels[other][0])}. For one series, add the two and pass the result "
                f"as times=. For a panel with a series for each time of day, pass "
                f"groups=y.index.get_level_values({other})."
            )
        if kinds[date] == "years" and kinds[other] == "seasons" and named[other] >= 0:
            return None, []
    parts = all(any(map(_PART_NAME.fullmatch, words)) for words in names)
    if parts and min(named) > 0 and "dates" not in kinds:
        return None, []
    first, second = (_EVIDENCE.get(kind, -np.inf) + x for kind, x in zip(kinds, named, strict=True))
    if first != second:
        return int(first > second), []
    if first == -np.inf:
        raise ValueError(
            f"Neither level of the index holds times: the first row has {show(index[0][0])} and "
            f"{show(index[0][1])}. Pass the times as times=, and the entities as groups=."
        )
    message = (
        "Either level of the index could be the time. Say which holds the entities, with "
        "groups=y.index.get_level_values(0) for the first, or (1) for the second, as after stack()."
    )
    # The usual order stands if the second level is the longer, or counts rows as concat leaves it.
    counts_rows = index.levels[1].equals(pd.RangeIndex(len(index.levels[1])))
    if len(index.levels[0]) >= len(index.levels[1]) and not counts_rows:
        raise ValueError(message)
    return 0, [Note.warning(DataWarning, f"{message} The first was taken.")]


def _words(name: Any) -> list[str]:
    """The words of a name such as ``fiscal_year`` or ``TradeDate``."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", str(name))]


def _evidence_of_name(words: list[str]) -> int:
    """2 for the name of a time, -2 for that of an entity, and 0 for neither or both."""
    return 2 * (any(map(_TIME_NAME.fullmatch, words)) - any(map(_ENTITY_NAME.fullmatch, words)))


def _kind_of_level(level: pd.Index) -> str:
    """A key of `_EVIDENCE`, or ``"seasons"`` or ``"names"``, by most of the distinct labels."""
    if kind_of(level) in ("dates", "periods"):
        return "dates"
    if kind_of(level) == "durations":
        return "clock" if level.max() < pd.Timedelta(days=1) else "durations"
    texts = [str(label).strip() for label in level[:: len(level) // _SAMPLED_LABELS + 1]]
    numbers = pd.Index([to_number(text) for text in texts], dtype=float).dropna()
    if 2 * len(numbers) > len(texts):
        years = _YEARS[0] <= numbers.min() and numbers.max() <= _YEARS[1]
        pattern = date_format_of(numbers)
        return "dates" if pattern == "%Y%m%d" else "years" if years or pattern else "numbers"
    if all(map(_SEASON.fullmatch, texts)):
        return "seasons"
    tests: dict[str, Callable[[str], Any]] = {
        "clock": _TIME_OF_DAY.fullmatch,
        "durations": re.compile(r"-?\d+ days?\b").match,
        "dates": lambda text: resembles_date(text) and _WHOLE_DATE.search(text),
    }
    shares = {kind: np.mean([bool(test(text)) for text in texts]) for kind, test in tests.items()}
    return next((kind for kind, share in shares.items() if share > 0.5), "names")
