"""Which of a fit's notes the summary prints in full, and which it shortens to a word."""

from __future__ import annotations

from collections.abc import Sequence

_ORIGINS = {
    "given": "The parameters were given, not estimated; the standard errors are those at them.",
    "other data": "The estimates and their errors are those of the original fit, to other data.",
}

#: The opening of each note that only describes a variant of the method, and the word that replaces
#: it. Notes are matched by text, as a saved fit has no more. One that does not match is printed.
_OF_METHOD = {
    "Entity effects bias the rates upward": "restricted",
    "The estimates are corrected for the bias": "bias-corrected",
    "The ends of the series distort": "Burg",
    "The weights went round": "mean weights",
}


def cautions(notes: Sequence[str], origin: str) -> list[str]:
    """The notes that call for action or for care."""
    first = [_ORIGINS[origin]] if origin in _ORIGINS else []
    return first + [note for note in notes if not note.startswith(tuple(_OF_METHOD))]


def variants(notes: Sequence[str]) -> list[str]:
    """A word for each variant of the method that ``notes`` mention."""
    return [
        word
        for opening, word in _OF_METHOD.items()
        if any(note.startswith(opening) for note in notes)
    ]
