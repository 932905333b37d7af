"""Nested arrays, tuples and dataclasses as builtin values."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np

from ctarmodels.data import array_from_record, array_to_record


def plain(value: Any) -> Any:
    """``value`` in builtin types; a dataclass or named tuple becomes a dict of its fields."""
    if isinstance(value, np.ndarray):
        return {"array": array_to_record(value)}
    if isinstance(value, np.generic):
        return value.item()
    if hasattr(value, "__dataclass_fields__"):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {"dict": {key: plain(item) for key, item in value.items()}}
    return tuple(map(plain, value)) if isinstance(value, tuple) else value


def thawed(value: Any) -> Any:
    """The inverse of `plain`, but for the classes."""
    if isinstance(value, dict):
        if "array" in value:
            return array_from_record(value["array"])
        return {key: thawed(item) for key, item in value["dict"].items()}
    return tuple(map(thawed, value)) if isinstance(value, tuple) else value
