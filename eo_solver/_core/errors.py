"""The ways in which a run can end without a result."""

import signal
import sysconfig
import traceback
from pathlib import Path

from . import advice


class _Worded(Exception):
    def __init__(self, *args: object) -> None:
        super().__init__(*(advice.worded(each) if type(each) is str else each for each in args))


class InputError(_Worded, ValueError):
    """A parameter or a file was refused. The commands exit with status 2.

    Example:
        >>> try:
        ...     eo.GCMG(ns=-1)
        ... except eo.InputError as error:
        ...     print(error)
        ns must be greater than 0, not -1
    """


class NoRoom(InputError):
    """The run needs more memory or disk space than there is."""


class FileRefused(InputError):
    """A file does not hold the run that was asked for."""

    advice = ""

    def __str__(self) -> str:
        return ". ".join(filter(None, (super().__str__(), self.advice)))


class BrokenContract(InputError):
    """A rule does what none may do, in whatever state it is. Its latest steps may be wrong."""


class UnknownName(InputError, KeyError):
    """A result or a sweep has nothing of that name."""

    __str__ = InputError.__str__  # A KeyError would put its message in quotes.


class RunError(_Worded, RuntimeError):
    """A run could not go on. Its last checkpoint is whole. The commands exit with status 1.

    Example:
        >>> try:
        ...     eo.solve(eo.LotkaVolterra(mu=-2, sigma=0), copies=256)
        ... except eo.RunError as error:
        ...     print("own growth" in str(error))
        True
    """


class BlownUp(RunError):
    """One replica's numbers are no longer finite. The others' are whole, and can be saved."""

    sound_until: int | None = None
    """The last finite record, if the replica has gone beyond it."""


class Halted(RunError):
    """The machine cannot take the next step, but what has been computed can still be saved."""


class Interrupted(KeyboardInterrupt):
    """A signal, such as Ctrl-C, has stopped a run. It is raised once the run has been saved.

    Args:
        signum: The number of the signal.
        path: The file that the run was saved to, if any.

    Example:
        >>> print(eo.Interrupted(2, "run.h5"))
        stopped by SIGINT; saved to run.h5
    """

    def __init__(self, signum: int, path: str | None = None) -> None:
        super().__init__(signum, path)
        self.signum, self.path = signum, path
        self.advice = ""
        """How a command can go on."""

    def __str__(self) -> str:
        saved = f"; saved to {self.path}" if self.path else ""
        return f"stopped by {signal.Signals(self.signum).name}{saved}"


def described(error: BaseException) -> str:
    """An exception of a user's code, in one line, with the last place in that code."""
    libraries = (str(Path(__file__).parents[1]), *map(sysconfig.get_path, ("stdlib", "platlib")))
    frames = traceback.extract_tb(error.__traceback__)
    places = [
        f"{Path(each.filename).name}, line {each.lineno}: "
        for each in frames
        if not each.filename.startswith((*libraries, "<"))
    ]
    text = ". ".join([str(error), *getattr(error, "__notes__", ())])
    return f"{''.join(places[-1:])}{type(error).__name__}: {' '.join(text.split())}"


def add_sentence(error: Exception, sentence: str) -> None:
    """To the message of one of ours. Any other stays as it is, and its traceback gains a note."""
    if isinstance(error, InputError | RunError):
        error.args = (f"{error}. {sentence}",)
    else:
        vars(error).setdefault("__notes__", []).append(sentence)
