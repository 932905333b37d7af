"""Operations on the groups of a panel's sample: their means, and dropping, finding and stacking."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._typing import BoolArray, FloatArray
from ctarmodels.data.input.ordering import panel_index
from ctarmodels.data.messages import counted, listed, show
from ctarmodels.data.records import plain
from ctarmodels.data.sample import Sample
from ctarmodels.exceptions import DataWarning, Note


def group_means(sample: Sample) -> tuple[FloatArray, FloatArray]:
    """Each group's mean value, and a row with its mean regressors."""
    starts, sizes = sample.group_starts, sample.group_sizes
    exog = np.add.reduceat(sample.exog, starts) / sizes[:, np.newaxis]
    return np.add.reduceat(sample.values, starts) / sizes, exog


def within_groups(sample: Sample) -> Sample:
    """``sample`` with the values and regressors of each group less their means."""
    values, exog = (np.repeat(x, sample.group_sizes, axis=0) for x in group_means(sample))
    return replace(sample, values=sample.values - values, exog=sample.exog - exog)


def without_short_groups(sample: Sample, effects: Any, early: BoolArray | None = None) -> Sample:
    """``sample`` less the groups that are too short to use, unless all are.

    A group needs two rows besides the ``early`` ones, which a delay takes up, and under entity
    ``effects`` three in all.
    """
    if not sample.grouped:
        return sample
    sizes, least = sample.group_sizes, 3 if np.any(effects) else 2
    short, need = sizes < least, f"{least} observations"
    if early is not None and early.any():
        short |= sizes - np.add.reduceat(early, sample.group_starts, dtype=int) < 2
        need = "2 observations past the reach of any delay or lags"
    if short.all() or not short.any():
        return sample
    message = (
        f"Left out {counted(int(short.sum()), 'group')} of {len(short):,}, with "
        f"{counted(int(sizes[short].sum()), 'row')}, as each needs {need}: "
        f"{listed(sample.groups[short])}."
    )
    kept = np.repeat(~short, sizes)
    return replace(
        sample,
        **{name: getattr(sample, name)[kept] for name in _columns_of(sample)},
        gaps=np.append(sample.gaps, np.inf)[kept][:-1],
        index=sample.index[kept].remove_unused_levels(),
        notes=(*sample.notes, Note.warning(DataWarning, message)),
    )


def _columns_of(sample: Sample) -> list[str]:
    """The fields that have a row for each observation."""
    names = "values", "exog", "errors", "outside", "cells"
    return [x for x in names if getattr(sample, x) is not None]


def position_of(sample: Sample, label: Any) -> int:
    """The number of the group that has this label."""
    for spelling in (label, plain(label)):  # A file may have kept only the label's text.
        found = sample.groups.get_indexer(pd.Index([spelling], tupleize_cols=False))[0]
        if found >= 0:
            return int(found)
    raise ValueError(
        f"The group {show(label)} is unknown: the data have {listed(sample.groups)}. For another "
        "group, give its observations to apply first."
    )


def stacked(parts: Mapping[Any, Sample], like: Sample) -> Sample:
    """The panel of these groups, with the clock and names of ``like``."""
    samples, sizes = list(parts.values()), [part.nobs for part in parts.values()]
    groups = pd.Index(list(parts), name=like.index.names[0], tupleize_cols=False).repeat(sizes)
    times = samples[0].index.append([part.index for part in samples[1:]])
    columns: Any = {
        name: np.concatenate([getattr(part, name) for part in samples])
        for name in _columns_of(like)
    }
    gaps = np.concatenate([np.append(np.inf, part.gaps) for part in samples])[1:]
    return replace(like, **columns, gaps=gaps, index=panel_index(groups, times))
