"""The sentences under a summary. docs/notes.md explains each code."""

from typing import Any

from . import advice

DOUBTS = (
    *("size", "step", "rounding", "drift", "creep", "cycle", "records", "groups", "twin", "range"),
    *("push", "method", "failed", "couplings", "estimator", "interval", "ergodicity", "bias"),
)
"""The codes of the notes which say that a number may be wrong beyond its error bar."""
REMARKS = (
    *("unchecked", "unfinished", "tolerance", "one_replica", "died", "stiff", "window"),
    *("dead_steps", "oscillation", "fit", "agents"),
)


class Note(str):
    """A sentence on what limits the numbers of a summary. It is a `str`, with a `code`.

    Args:
        text: The sentence.
        code: A word for its subject, such as "size" or "drift". The manual's page on notes explains
            each.

    Example:
        >>> notes = eo.solve(eo.SK(), copies=2000, steps=8, replicas=1).summary().notes
        >>> notes[-1].code
        'one_replica'
    """

    code: str

    def __new__(cls, text: str, code: str) -> "Note":
        note = super().__new__(cls, advice.worded(text))
        note.code = code
        return note

    def __getnewargs__(self) -> Any:
        return str(self), self.code


class Fault(Note):
    """A note on an error that may be of any size, and that would hide from a check by halves."""
