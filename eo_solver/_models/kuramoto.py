"""Kuramoto oscillators with random couplings."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from .continuous import Flow, Gaussian


@dataclass(frozen=True)
class Kuramoto(Flow):
    """dθ_i/dt = ω_i + Σ_j J_ij sin(θ_j - θ_i), from θ = 0 and with unit Gaussian ω.

    The state has the rows θ and ω. `r` is the order parameter |⟨exp(iθ)⟩|.
    """

    name: ClassVar[str] = "kuramoto"

    spread: float = field(metadata={"help": "the spread of the couplings"})
    mean: float = field(default=0.0, metadata={"help": "the mean of the couplings, times N"})
    gamma: float = field(default=1.0, metadata={"help": "their symmetry, from -1 to 1"})

    def couplings(self) -> Gaussian:
        return Gaussian(self.spread, self.gamma, self.mean)

    def start(self, random: Any, copies: int) -> Any:
        return np.array([np.zeros(copies), random.standard_normal(copies)])

    def output(self, x: Any) -> Any:
        return np.stack([np.sin(x[0]), np.cos(x[0])])

    def drift(self, x: Any, h: Any) -> Any:
        phase, frequency = x
        return np.stack([frequency + h[0] * np.cos(phase) - h[1] * np.sin(phase), 0 * frequency])

    def observe(self, x: Any, h: Any) -> dict[str, Any]:
        return {"r": np.hypot(np.sin(x[0]).mean(), np.cos(x[0]).mean())}

    def time_step(self) -> float:
        return 1 / (3 + 2 * self.spread + abs(self.mean))
