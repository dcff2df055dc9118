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
    """A `Method`. Its module imports this one, which therefore cannot name that type."""
    model_name: str
    parameters: dict[str, float]
    copies: int
    last_record: int
    replicas: int
    seed: int
    options: dict[str, Any]
    """The values of the method's flags."""
    max_record: int | None = None
    """The limit of a run that goes on until it is stationary, and None for any other."""
    tolerance: float | None = None
    """The relative error that replicas are added for. The next two are None without it."""
    max_replicas: int | None = None
    window: tuple[float, float] | None = None
    """The times at which the tolerance applies, if not in the last quarter."""
    code: Code = field(default_factory=dict, compare=False)
    """The record of a user's model."""
    legacy: bool = False
    """Whether the run began with numerics that have since been mended. It keeps them."""
    controls: bool | None = field(default=None, compare=False)
    """Whether it makes control runs. None if its method, or its file's release, has none."""

    @property
    def grid(self) -> TimeGrid:
        return self.method.grid(self.options)

    @property
    def furthest_record(self) -> int:
        """The last that the run may come to."""
        return self.max_record or self.last_record

    @property
    def may_grow(self) -> bool:
        return bool(self.max_record or self.max_replicas)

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
        return {"steps": self.grid.time(self.last_record), "replicas": self.replicas}

    def continuing(self, had: "Settings", reached: Mapping[str, int]) -> "Settings":
        """Take the sizes that are left to the run from a file, within their limits."""
        changes: dict[str, Any] = {"legacy": had.legacy}
        for size, most, done in (
            ("last_record", "max_record", self.grid.first_from(reached["steps"])),
            ("replicas", "max_replicas", reached["replicas"]),
        ):
            if limit := getattr(self, most):
                changes[size] = max(getattr(self, size), min(getattr(had, size), limit), done)
                changes[most] = max(limit, changes[size])
        return dataclasses.replace(self, **changes)
