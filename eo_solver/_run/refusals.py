"""When a file does not hold the run that was asked for, and what its user can do about that."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from .._core import advice, checks
from .._core.errors import FileRefused, InputError
from .._files.paths import shortest
from .._models.parameters import with_unset
from .job import Stored

IS_RESUMING = ContextVar("resuming", default=False)
"""Whether the user has asked for the run in a file, and not for one by its parameters."""


class Outgrown(FileRefused):
    """The file's run is larger than the request."""

    sizes: Mapping[str, int] = {}
    """What the request must be raised to, to be that run."""


def _differences(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> dict[str, str]:
    return {
        key: f"{key} = {shortest(stored[key])}, not {shortest(value)}"
        for key, value in asked.items()
        if stored.get(key) is not None and value is not None and stored[key] != value
    }


def refuse_differences(
    path: Path,
    parameters: tuple[Mapping[str, Any], Mapping[str, Any]],
    settings: tuple[Mapping[str, Any], Mapping[str, Any]],
) -> None:
    """Each is a pair: the file's, and the request's."""
    differences = [
        f"the model's {text}" if key in settings[1] else text
        for key, text in _differences(*with_unset(parameters)).items()
    ]
    if differences := [*differences, *_differences(*settings).values()]:
        raise FileRefused(f"{path} holds a run with other parameters ({'; '.join(differences)})")


def refuse_shrinking(path: Path, stored: Stored, asked: Mapping[str, int]) -> None:
    """A target can be lowered only as far as the work that is done."""
    if not (short := [key for key in asked if asked[key] < stored.reached[key]]):
        return
    reached = " and ".join(f"{key} = {stored.reached[key]}" for key in short)
    flags = advice.options(**{key: stored.reached[key] for key in short})
    refusal = Outgrown(
        f"{path} holds a run with {reached}, which can grow but not shrink. "
        f"Ask for at least {flags}"
    )
    refusal.sizes = {key: stored.settings.sizes()[key] for key in short}
    if stored.earlier and all(stored.earlier.reached[key] >= asked[key] for key in asked):
        refusal.sizes = stored.earlier.reached if stored.earlier.reached != asked else refusal.sizes
    raise refusal


@contextmanager
def advising(new_run: str) -> Iterator[None]:
    """How to get a new run instead depends on the caller, and the outermost knows best."""
    try:
        yield
    except FileRefused as refusal:
        refusal.advice = advice.worded(f"For a new run, {new_run}")
        raise


@contextmanager
def resuming(options: Mapping[str, Any]) -> Iterator[None]:
    if checks.switch("overwrite", options.get("overwrite")) or "out" in options:
        raise InputError("a resumed run goes on in its own file: leave out «out» and «overwrite»")
    token = IS_RESUMING.set(True)
    try:
        with advising(f"give its parameters without {advice.either('--resume', 'resume')}"):
            yield
    finally:
        IS_RESUMING.reset(token)
