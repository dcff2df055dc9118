"""One file a model: its parameters, their checks and its equations."""

from .gcmg import GCMG
from .mg import MG
from .minority import MinorityGame
from .sk import SK
from .two_state import Model

BUILT_IN: dict[str, type[Model]] = {model.name: model for model in (GCMG, MG, SK)}
GAMES = {name: model for name, model in BUILT_IN.items() if issubclass(model, MinorityGame)}
"""The models that also have a theory."""
