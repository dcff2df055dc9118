"""The spherical mixed p-spin glass."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._core import checks
from .._core.errors import InputError
from .parameters import parameter
from .system import System


def _weight(order: int) -> Any:
    return parameter(
        f"the weight of q^{order} in the energy's covariance", 0.0, symbol=f"$a_{order}$"
    )


@dataclass(frozen=True)
class PSpin(System):
    """The spherical mixed p-spin glass, after a quench from a random state.

    The energy H of n spins with ⟨x²⟩ = 1 is Gaussian. For two states of the overlap q, it has the
    covariance n·f(q), with f(q) = a2·q² + a3·q³ + … + a6·q⁶. The spins follow::

        dx = (-∂H/∂x + field - μx) dt + √(2T) dW

    The multiplier μ keeps them on the sphere. The constant `field` is 0, and is there for a
    response. The series is the `energy`, H/n. `eo.theory.quench` solves its closed equations.

    Args:
        a2: The weight of the couplings of pairs.
        a3: That of triples. The pure model of the literature has a3 = 1/2.
        a4: That of four spins.
        a5: That of five. With it or the next, the method is "eo".
        a6: That of six.
        temperature: T.

    Example:
        >>> print(eo.solve(eo.PSpin(a3=1), time=1, copies=2048).energy[-1].round(1))
        -1.2
    """

    name: ClassVar[str] = "p-spin"

    a2: float = _weight(2)
    a3: float = _weight(3)
    a4: float = _weight(4)
    a5: float = _weight(5)
    a6: float = _weight(6)
    temperature: float = parameter("the temperature of the noise", 0.0, symbol="$T$")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("a2", "a3", "a4", "a5", "a6", "temperature"):
            checks.real(name, getattr(self, name), minimum=0)
        if not weights_of(self):
            raise InputError("a p-spin glass needs one of the weights a2 to a6, such as a3 = 0.5")

    def start(self, random: Any, n: int) -> dict[str, Any]:
        couplings = []
        for p, weight in weights_of(self).items():
            J = random.tensor(*[n] * p, symmetric=True) if p > 2 else random.matrix(n, n, 1)
            couplings.append(
                math.sqrt(p * weight / math.factorial(p - 1) / float(n) ** (p - 1)) * J
            )
        return {"J": couplings, "field": np.zeros(n), **self.after_step(random.standard_normal(n))}

    def drift(self, J: Any, field: Any, x: Any) -> dict[str, Any]:
        h = sum((_contracted(each, x) for each in J), field)
        return {"x": h - ((x * h).mean() + self.temperature) * x}

    def noise(self) -> dict[str, float]:
        return {"x": math.sqrt(2 * self.temperature)}

    def after_step(self, x: Any) -> dict[str, Any]:
        return {"x": x / (x * x).mean() ** 0.5}

    def observe(self, J: Any, x: Any) -> dict[str, Any]:  # type: ignore[override]
        return {"energy": -sum((x * _contracted(each, x)).mean() / each.ndim for each in J)}

    def time_step(self) -> float:
        """With noise the integrator is of second order, and not of fourth."""
        return (0.25 if self.temperature else 1.5) / fastest_rate(self)


def _contracted(couplings: Any, x: Any) -> Any:
    for _ in range(couplings.ndim - 1):
        couplings = couplings @ x
    return couplings


def weights_of(model: PSpin) -> dict[int, float]:
    """Those that are not 0, by their order."""
    return {p: weight for p in range(2, 7) if (weight := getattr(model, f"a{p}"))}


def fastest_rate(model: PSpin) -> float:
    """The width of the Hessian's spectrum is 4√f″(1)."""
    curvature = sum(p * (p - 1) * weight for p, weight in weights_of(model).items())
    return 4 * math.sqrt(curvature) + model.temperature
