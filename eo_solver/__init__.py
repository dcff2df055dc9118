"""Minority games with finite score memory, and their kin, in the limit of infinitely many agents.

>>> import eo_solver as eo
>>> print(eo.solve(eo.GCMG(ns=4, lam=0.01), steps=500).summary())  # doctest: +SKIP
"""

from typing import TYPE_CHECKING

from ._core import lazy
from ._core.errors import InputError, Interrupted, RunError
from ._models import GCMG, MG, SK, Kuramoto, LotkaVolterra, Network
from ._models.continuous import Flow, Gaussian, Map, Spectrum
from ._models.two_state import Model, Moments, Present, Step
from ._version import __version__

if TYPE_CHECKING:
    from . import plots, theory
    from ._report.points import Sweep
    from ._report.summary import Summary
    from ._solve import load, load_sweep, resume, solve, sweep
    from ._solver.result import Result
    from ._statistics.estimates import Estimate

__getattr__ = lazy.loader(
    __name__,
    {
        **dict.fromkeys(("load", "load_sweep", "resume", "solve", "sweep"), "_solve"),
        "Estimate": "_statistics.estimates",
        "Summary": "_report.summary",
        "Result": "_solver.result",
        "Sweep": "_report.points",
        "plots": "plots",
        "theory": "theory",
    },
)

__all__ = [
    "GCMG",
    "MG",
    "SK",
    "Estimate",
    "Flow",
    "Gaussian",
    "InputError",
    "Interrupted",
    "Kuramoto",
    "LotkaVolterra",
    "Map",
    "Model",
    "Moments",
    "Network",
    "Present",
    "Result",
    "RunError",
    "Spectrum",
    "Step",
    "Summary",
    "Sweep",
    "__version__",
    "load",
    "load_sweep",
    "plots",
    "resume",
    "solve",
    "sweep",
    "theory",
]


def __dir__() -> list[str]:
    return __all__
