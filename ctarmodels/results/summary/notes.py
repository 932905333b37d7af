"""Which of a fit's notes the summary prints: all but those that only say how it was made."""

from __future__ import annotations

from collections.abc import Sequence

_ORIGINS = {
    "given": "The parameters were given, not estimated; the standard errors are those at them.",
    "other data": "The estimates and their errors are those of the original fit, to other data.",
}

#: How each such note opens, and the word that stands for it after the name of the method. A saved
#: fit has only the text of its notes. One that is reworded is printed again, so none is lost.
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
    """In a word each, how the other notes say that the method was varied."""
    return [
        word
        for opening, word in _OF_METHOD.items()
        if word and any(note.startswith(opening) for note in notes)
    ]
