"""The Eissfeller-Opper method for minority games with finite score memory, and their kin.

>>> import eo_solver as eo
>>> print(eo.solve(eo.GCMG(ns=4, lam=0.01), steps=500).summary())  # doctest: +SKIP
"""

from typing import TYPE_CHECKING

from . import _lazy
from ._errors import InputError, Interrupted, RunError
from ._models import GCMG, MG, SK
from ._models.base import Model, Moments, Present, Step
from ._version import __version__

if TYPE_CHECKING:
    from . import plots, theory
    from ._result import Result
    from ._solve import load, resume, solve, sweep
    from ._summary import Estimate, Summary
    from ._sweep import Sweep

__getattr__ = _lazy.loader(
    __name__,
    {
        **dict.fromkeys(("load", "resume", "solve", "sweep"), "_solve"),
        **dict.fromkeys(("Estimate", "Summary"), "_summary"),
        "Result": "_result",
        "Sweep": "_sweep",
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
