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
    """The Sherrington-Kirkpatrick model with parallel updates.

        s(0) = 1,    s(t+1) = sign(z(t) + η Σ G(t,r) s(r) + κ s(t)),    ⟨z zᵀ⟩ = C = ⟨s sᵀ⟩.

    With a `temperature` T, s(t+1) = 1 with the probability 1/(1 + exp(-2h/T)) for that field h.
    It reports the magnetisation and, for symmetric couplings, the energy -Σ G(t,r) C(t,r).
    """

    name: ClassVar[str] = "sk"
    _ensemble: ClassVar[str] = "gaussian"

    kappa: float = parameter("the field that it takes to flip a spin", 0.0)
    eta: float = parameter("the symmetry of the couplings, from -1 to 1", 1.0)
    temperature: float = optional("that of the Glauber dynamics", "$T$")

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
