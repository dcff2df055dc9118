"""What a replica watches as it runs, and what a summary says of that. Each file is one subject."""

from .between import Between
from .bias import Bias
from .crowding import Crowding
from .jumps import Jumps
from .ranges import Ranges
from .soundness import Contract, Finite
from .stability import Stability
from .stiffness import Stiffness
from .walls import Walls

CHECKS = (Contract, Finite, Jumps, Ranges, Stability, Walls, Between, Crowding, Bias, Stiffness)
"""In the order in which they look and judge."""
