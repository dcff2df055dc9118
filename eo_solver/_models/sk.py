"""The Sherrington-Kirkpatrick model."""

from dataclasses import dataclass
from typing import ClassVar

from .._core import checks
from .._core.arrays import Array
from .._core.errors import InputError
from .parameters import option, optional, parameter
from .two_state import Model, Moments, Present, Step


@dataclass(frozen=True)
class SK(Model):
    """The Sherrington-Kirkpatrick spin glass, with parallel updates::

        s(0) = 1,    s(t+1) = sign(z(t) + η Σ G(t,r) s(r) + κ s(t)),    ⟨z zᵀ⟩ = C = ⟨s sᵀ⟩

    Its series are the `magnetisation` and, for symmetric couplings, the `energy`.

    Args:
        kappa: κ, the field that it takes to flip a spin.
        eta: η, the symmetry of the couplings, from -1 to 1.
        temperature: With T > 0, s(t+1) = 1 with the probability 1/(1 + exp(-2h/T)), for the
            field h in the bracket above.

    Example:
        >>> result = eo.solve(eo.SK(kappa=0.2), copies=100_000, steps=1)
        >>> print(result.energy[1].round(1))
        -0.1
    """

    name: ClassVar[str] = "sk"
    _ensemble: ClassVar[str] = "gaussian"

    kappa: float = parameter("the field that it takes to flip a spin", 0.0)
    eta: float = parameter("the symmetry of the couplings, from -1 to 1", 1.0)
    temperature: float = optional("the temperature of the spin flips", "$T$")

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.real("temperature", option(self, "temperature"), minimum=0)
        if abs(self.eta) > 1:
            raise InputError(f"eta is a correlation and must lie in [-1, 1], not {self.eta:g}")

    def step(self, now: Present) -> Step:
        memory = self.eta * now.solve(now.overlap)
        memory[now.t] += self.kappa
        return Step(noise=now.factor, memory=memory)

    def observe(self, moments: Moments) -> dict[str, Array]:
        series = {"magnetisation": moments.mean}
        if self.eta == 1:
            series["energy"] = 0.0 - (moments.G * moments.C).sum(axis=1)
        return series

    def initial_score(self) -> float:
        return 40 * self.decision_noise()  # No noise flips that, so s(0) = 1.

    def decision_noise(self) -> float:
        return option(self, "temperature") / 2

    def allows_matched(self) -> bool:
        return self.eta == 1
