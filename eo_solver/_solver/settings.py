"""What defines a solver run."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .._code.record import Code
from .._core.time_grid import TimeGrid

STEPS, MAX_REPLICAS = 500, 1000
BACKENDS = ("auto", "cpu", "gpu", "numpy")


@dataclass(frozen=True)
class Settings:
    method: Any
    """A `Method`."""
    model_name: str
    parameters: dict[str, float]
    copies: int
    steps: int
    """The number of the last record."""
    replicas: int
    seed: int
    options: dict[str, Any]
    """The method's own."""
    max_steps: int | None = None
    """The limit of a run that goes on until it is stationary, and None for any other."""
    tolerance: float | None = None
    """The relative error that replicas are added for. The other two are None without it."""
    max_replicas: int | None = None
    window: tuple[float, float] | None = None
    """The times at which the tolerance applies, if not in the last quarter."""
    code: Code = field(default_factory=dict, compare=False)
    """The record of a user's model."""
    legacy: bool = False
    """Whether the run began with numerics that have since been mended. It keeps them."""

    @property
    def grid(self) -> TimeGrid:
        return self.method.grid(self.options)

    @property
    def may_grow(self) -> bool:
        return bool(self.max_steps or self.max_replicas)

    def fixed(self) -> dict[str, Any]:
        """What can never change in a run, beside the parameters."""
        own = {"copies": self.copies, "seed": self.seed, **self.options}
        for name in self.extras:
            value = own.get(name, self.method.flags[name].unset)
            own[name] = "on" if value is True else value
        return {"method": self.method.name, "model": self.model_name, **own}

    @property
    def extras(self) -> list[str]:
        """The method's options that a run need not have, whether they are set or not."""
        return [name for name, flag in self.method.flags.items() if flag.extra]

    def sizes(self) -> dict[str, int]:
        """What can grow, as a user gives it."""
        return {"steps": self.grid.time(self.steps), "replicas": self.replicas}

    def continuing(self, had: "Settings", reached: Mapping[str, int]) -> "Settings":
        """With the sizes that are left to the run taken from a file, within their limits."""
        changes: dict[str, Any] = {"legacy": had.legacy}
        done = {**reached, "steps": self.grid.first_from(reached["steps"])}
        for size, asked in (("steps", self.steps), ("replicas", self.replicas)):
            if limit := getattr(self, f"max_{size}"):
                changes[size] = max(asked, min(getattr(had, size), limit), done[size])
                changes[f"max_{size}"] = max(limit, changes[size])
        return dataclasses.replace(self, **changes)
