"""The saved form of every public object.

A pickle holds one call of `restore` on a record of builtin values: no array, frame or class of any
package. For old files to load, `restore` must keep its name and module. After any change to a
record, raise `FORMAT`, add a step to `_MIGRATIONS`, and store new fixtures beside the old ones.
"""

from __future__ import annotations

import copyreg
from collections.abc import Callable
from typing import Any

from ctarmodels._version import __version__
from ctarmodels.results import Results
from ctarmodels.results.panel import PanelResults
from ctarmodels.storage import fits, legacy, vector
from ctarmodels.storage.objects import CODECS

FORMAT = 3
_ALL_CODECS = CODECS | vector.CODECS

#: For each older format, the function that turns its record into one of the next.
_MIGRATIONS: dict[int, Callable[[dict], dict]] = {1: fits.from_format_1, 2: fits.from_format_2}


def restore(record: dict[str, Any]) -> Any:
    """The object that ``record`` describes, from this release or an earlier one."""
    if record["format"] > FORMAT:
        raise ValueError(
            f"This file was saved by ctarmodels {record['version']}, in format {record['format']}. "
            f"Version {__version__} reads formats up to {FORMAT}; upgrade the package."
        )
    for older in range(record["format"], FORMAT):
        record = _MIGRATIONS[older](record)
    if "object" not in record:
        return fits.restore_fit(record)
    codec = next(codec for kind, codec in _ALL_CODECS.items() if kind.__name__ == record["object"])
    return codec.read(record["state"])


def _reduce(saved: Any) -> tuple:
    kind = type(saved)
    if kind in _ALL_CODECS:
        record = {"object": kind.__name__, "state": _ALL_CODECS[kind].write(saved)}
    elif isinstance(saved, Results):
        record = fits.results_record(saved)
    else:
        record = fits.model_record(saved)
    return restore, ({"format": FORMAT, "version": __version__} | record,)


_kind: Any
for _kind in (*fits.MODELS.values(), Results):
    _kind.__copy__ = _kind.__deepcopy__ = fits.copy_fit
for _kind in (*fits.MODELS.values(), Results, PanelResults, *_ALL_CODECS):
    copyreg.pickle(_kind, _reduce)
legacy.register_old_paths()
