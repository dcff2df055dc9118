"""The methods of solution. A family's first is its default. Importing them is quick."""

from ._continuous.method.method import ContinuousDirect, ContinuousEo, ContinuousSpectral
from ._eo.method import EissfellerOpper
from ._solver.method import Methods
from ._spectral.method import Spectral

METHODS = Methods(
    [EissfellerOpper(), Spectral(), ContinuousSpectral(), ContinuousEo(), ContinuousDirect()]
)
