"""Minority games with finite score memory, and their kin, in the limit of infinitely many agents.

>>> import eo_solver as eo
>>> print(eo.solve(eo.GCMG(ns=4, lam=0.01), steps=500).summary())  # doctest: +SKIP
"""

from typing import TYPE_CHECKING

from ._models import GCMG, MG, SK
from ._models.base import Model, Moments, Present, Step
from ._runtime import lazy
from ._runtime.errors import InputError, Interrupted, RunError
from ._version import __version__

if TYPE_CHECKING:
    from . import plots, theory
    from ._report.summary import Estimate, Summary
    from ._report.sweeps import Sweep
    from ._solve import load, resume, solve, sweep
    from ._solver.result import Result

__getattr__ = lazy.loader(
    __name__,
    {
        **dict.fromkeys(("load", "resume", "solve", "sweep"), "_solve"),
        **dict.fromkeys(("Estimate", "Summary"), "_report.summary"),
        "Result": "_solver.result",
        "Sweep": "_report.sweeps",
        "plots": "plots",
        "theory": "theory",
    },
)

__all__ = [
    "GCMG",
    "MG",
    "SK",
    "Estimate",
    "InputError",
    "Interrupted",
    "Model",
    "Moments",
    "Present",
    "Result",
    "RunError",
    "Step",
    "Summary",
    "Sweep",
    "__version__",
    "load",
    "plots",
    "resume",
    "solve",
    "sweep",
    "theory",
]


def __dir__() -> list[str]:
    return __all__
