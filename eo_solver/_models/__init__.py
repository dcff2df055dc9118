"""One file a model: its parameters, their checks and its equations."""

from .base import ModelBase
from .gcmg import GCMG
from .kuramoto import Kuramoto
from .lotka_volterra import LotkaVolterra
from .mg import MG
from .minority import MinorityGame
from .network import Network
from .p_spin import PSpin
from .sk import SK

BUILT_IN: dict[str, type[ModelBase]] = {
    model.name: model for model in (GCMG, MG, SK, LotkaVolterra, Network, Kuramoto, PSpin)
}
GAMES = {name: model for name, model in BUILT_IN.items() if issubclass(model, MinorityGame)}
"""The models that also have a theory and a simulator."""
