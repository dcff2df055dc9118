"""What defines a solver run."""

from dataclasses import dataclass
from typing import Any

COPIES, STEPS, REPLICAS, MAX_STEPS = 250_000, 500, 4, 4000
SPECTRAL_REPLICAS, SPECTRAL_MAX_STEPS = 16, 100_000
MAX_REPLICAS = 1000
METHODS = ("eo", "spectral")
MODES = ("batch", "online")
ESTIMATORS = ("matched", "plain")
BACKENDS = ("auto", "cpu", "gpu", "numpy")


@dataclass(frozen=True)
class Settings:
    method: str
    model_name: str
    parameters: dict[str, float]
    copies: int
    steps: int
    replicas: int
    seed: int
    estimator: str | None
    max_steps: int | None = None
    """The limit of a run that goes on until it is stationary, and None for any other."""
    mode: str = "batch"
    interval: float = 0.0
    """θ of an on-line game, or 0 for the limit."""
    tolerance: float | None = None
    """The relative error that replicas are added for. The other two are None without it."""
    max_replicas: int | None = None
    window: tuple[int, int] | None = None
    """Where the tolerance applies, if not in the last quarter."""

    @property
    def online(self) -> bool:
        return self.mode == "online"

    def fixed(self) -> dict[str, Any]:
        """What can never change in a run, beside the parameters."""
        own: dict[str, Any] = {
            "copies": self.copies,
            "seed": self.seed,
            "estimator": self.estimator,
        }
        if self.method == "spectral":
            own |= {"mode": self.mode, "interval": self.interval if self.online else None}
        return {"method": self.method, "model": self.model_name, **own}

    def sizes(self) -> dict[str, int]:
        """What can grow."""
        return {"steps": self.steps, "replicas": self.replicas}
