"""The random network of rate neurons."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from .._core.errors import InputError
from .continuous import Flow, Gaussian


@dataclass(frozen=True)
class Network(Flow):
    """The random network of rate neurons: dx = (h - x) dt + √(2T) dW, with the output tanh x.

    It starts from unit Gaussians. Its series is `second_moment`, the mean of x².

    Args:
        gain: The spread of the couplings. Without symmetry or noise, it is chaotic above 1.
        gamma: Their symmetry, from -1 to 1.
        temperature: T.

    Example:
        >>> print(eo.solve(eo.Network(gain=0.5), time=10, copies=1024).second_moment[-1].round(3))
        0.0
    """

    name: ClassVar[str] = "network"

    gain: float = field(metadata={"help": "the spread of the couplings"})
    gamma: float = field(default=0.0, metadata={"help": "the couplings' symmetry, -1 to 1"})
    temperature: float = field(default=0.0, metadata={"help": "the temperature of the noise"})

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.temperature < 0:
            raise InputError(f"temperature must be at least 0, not {self.temperature:g}")

    def couplings(self) -> Gaussian:
        return Gaussian(self.gain, self.gamma)

    def start(self, random: Any, copies: int) -> Any:
        return random.standard_normal(copies)

    def output(self, x: Any) -> Any:
        return np.tanh(x)

    def drift(self, x: Any, h: Any) -> Any:
        return h - x

    def noise(self, x: Any) -> float:
        return (2 * self.temperature) ** 0.5

    def observe(self, x: Any, h: Any) -> dict[str, Any]:
        return {"second_moment": (x * x).mean()}

    def time_step(self) -> float:
        # With noise the integrator is of second order, and not of fourth.
        return (0.25 if self.temperature else 1.5) / (1 + self.gain * (1 + abs(self.gamma)))
