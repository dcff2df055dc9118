"""Kuramoto oscillators with random couplings."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from .continuous import Flow, Gaussian


@dataclass(frozen=True)
class Kuramoto(Flow):
    """Kuramoto oscillators with random couplings: dθ_i/dt = ω_i + Σ_j J_ij sin(θ_j - θ_i).

    They start at θ = 0, and ω is a unit Gaussian. The state has the rows θ and ω. The series `r`
    is the order parameter, the size of ⟨exp(iθ)⟩.

    Args:
        spread: The spread of the couplings.
        mean: Their mean, times the number of oscillators.
        gamma: Their symmetry, from -1 to 1.

    Example:
        >>> print(eo.solve(eo.Kuramoto(spread=0), time=1).r.round(1))
        [1.  0.6]
    """

    name: ClassVar[str] = "kuramoto"

    spread: float = field(metadata={"help": "the spread of the couplings"})
    mean: float = field(default=0.0, metadata={"help": "the mean of the couplings, times N"})
    gamma: float = field(default=1.0, metadata={"help": "the couplings' symmetry, -1 to 1"})

    def couplings(self) -> Gaussian:
        return Gaussian(self.spread, self.gamma, self.mean)

    def start(self, random: Any, copies: int) -> Any:
        return np.array([np.zeros(copies), random.standard_normal(copies)])

    def output(self, x: Any) -> Any:
        output = np.empty_like(x[:2], np.result_type(x.dtype, np.float32))
        np.sin(x[:1], out=output[:1])  # In place, since np.stack would copy them.
        np.cos(x[:1], out=output[1:])
        return output

    def drift(self, x: Any, h: Any) -> Any:
        phase, frequency = x
        return np.stack([frequency + h[0] * np.cos(phase) - h[1] * np.sin(phase), 0 * frequency])

    def _drift_from_output(self, x: Any, h: Any, output: Any) -> Any:
        """The same bits as `drift`. The solver calls this, since it has the output already."""
        rate = h * output[::-1]
        rate[0] += x[1]
        rate[0] -= rate[1]
        np.multiply(x[1], 0, out=rate[1])
        return rate

    def observe(self, x: Any, h: Any) -> dict[str, Any]:
        return {"r": np.hypot(np.sin(x[0]).mean(), np.cos(x[0]).mean())}

    def time_step(self) -> float:
        return 1 / (3 + 2 * self.spread + abs(self.mean))
