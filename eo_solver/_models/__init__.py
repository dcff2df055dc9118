"""One file a model: its parameters, their checks and its equations."""

from .base import Model
from .gcmg import GCMG
from .mg import MG
from .sk import SK

BUILT_IN: dict[str, type[Model]] = {model.name: model for model in (GCMG, MG, SK)}
