"""The dynamics of infinitely many randomly coupled agents, with error bars.

Make a model, such as the minority game `GCMG` or a `System` of your own, and give it to `solve`.
Every example in this package takes the import below for granted.

Example:
    >>> import eo_solver as eo
    >>> result = eo.solve(eo.GCMG(ns=2, lam=0.1), method="spectral", steps=100)
    >>> round(result.summary()["sigma2"].mean, 1)
    0.5
"""

from typing import TYPE_CHECKING

from ._core import lazy
from ._core.errors import InputError, Interrupted, RunError
from ._core.notes import Note
from ._models import GCMG, MG, SK, Kuramoto, LotkaVolterra, Network, PSpin
from ._models.continuous import Flow, Gaussian, Map, Spectrum
from ._models.system import System
from ._models.two_state import Model, Moments, Present, Step
from ._version import __version__

if TYPE_CHECKING:
    from . import plots, theory
    from ._continuous.operators.outer import outer
    from ._report.points import Sweep
    from ._report.summary import Summary
    from ._solve import load, load_sweep, resume, solve, sweep
    from ._solver.result import Result
    from ._statistics.estimates import Curve, Estimate
    from ._statistics.surfaces import Surface

__all__ = [
    "GCMG",
    "MG",
    "SK",
    "Curve",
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
    "Note",
    "PSpin",
    "Present",
    "Result",
    "RunError",
    "Spectrum",
    "Step",
    "Summary",
    "Surface",
    "Sweep",
    "System",
    "__version__",
    "load",
    "load_sweep",
    "outer",
    "plots",
    "resume",
    "solve",
    "sweep",
    "theory",
]

__getattr__, __dir__ = lazy.hooks(
    __name__,
    __all__,
    {
        **dict.fromkeys(("load", "load_sweep", "resume", "solve", "sweep"), "_solve"),
        **dict.fromkeys(("Curve", "Estimate"), "_statistics.estimates"),
        "Surface": "_statistics.surfaces",
        "Summary": "_report.summary",
        "Result": "_solver.result",
        "Sweep": "_report.points",
        "outer": "_continuous.operators.outer",
        "plots": "plots",
        "theory": "theory",
    },
)
